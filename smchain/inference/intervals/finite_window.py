"""What a finite window does to the long-run measures of units that differ.

The sojourns that the window cuts off belong mostly to the best units. A pooled law continues them as it would any
other, so its mean outgrows the fleet's time per jump, which is what the fleet's long-run averages rest on. With
identical units it is the time per jump that errs. So a clustered interval reaches towards the value from the fleet's
totals, as far as the log shows that the units differ.
"""

from __future__ import annotations

import numpy as np

from smchain.errors import UndefinedError
from smchain.inference.counts import Counts
from smchain.inference.estimators.shared_laws import seen_edges
from smchain.inference.intervals.alternatives import from_scale, to_scale
from smchain.inference.intervals.columns import Column
from smchain.laws.families import Geometric
from smchain.models.query import Query
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer

LONG_RUN = (
    "steady-state availability",
    "steady-state unavailability",
    "stationary probability",
    "mean up time",
    "mean down time",
    "MTBF",
    "failure frequency",
)


def from_totals(query: Query, counts: Counts) -> list[Answer] | None:
    """A long-run measure when each mean sojourn is the time in its state over the jumps out of it."""
    size, done = len(counts.states), counts.completed
    sources, targets = seen_edges(counts)
    jumps = np.zeros((size, size))
    np.add.at(jumps, (counts.state[done], counts.next_state[done]), counts.count[done])
    exits, time = jumps.sum(axis=1), np.bincount(counts.state, counts.duration * counts.count.astype(float), size)
    laws = [Geometric(exits[state] / time[state]) for state in sources]
    try:
        return query.evaluate(Kernel(size, sources, targets, jumps[sources, targets] / exits[sources], laws))
    except UndefinedError:
        return None


@np.errstate(all="ignore")
def reaching(column: Column, answer: Answer, totals: Answer, weight: np.ndarray) -> Column:
    """Extend the interval to hold itself moved `weight` of the way to the value from the totals."""
    shift = weight * (to_scale(answer, totals.value) - to_scale(answer, answer.value))
    ends = from_scale(answer, to_scale(answer, np.array([column.lower, column.upper])) + shift)
    ends[:, ~np.isfinite(shift)] = np.nan
    return column._replace(lower=np.fmin(column.lower, ends[0]), upper=np.fmax(column.upper, ends[1]))
