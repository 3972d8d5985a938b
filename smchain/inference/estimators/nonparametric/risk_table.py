"""The table of the product-limit estimate: who was at risk, and who jumped where, at each age of each state.

h_j(a) = d_j(a) / Y(a), the jumps to j at age a over the sojourns at risk, and q_j(a) = S(a − 1) h_j(a) with
S(a) = Π (1 − Σ_j h_j(b)) over b ≤ a (Aalen and Johansen's form of the product-limit estimator).

All states are worked out together, because on a small log the cost is in the number of NumPy calls.
"""

from __future__ import annotations

import itertools

import numpy as np

from smchain.inference.counts import Counts
from smchain.trajectories.sojourns import CENSORED


class RiskTable:
    """The table of counts whose ages are all known. Its entries are of three kinds, each sorted by state first.

    A span is a run of ages over which the number at risk stays the same. Jumps can only be at its last age.
    An edge is a transition that was seen. A cell is an edge and an age that saw a jump.

    Attributes:
        span_end, span_at_risk, span_leaving, span_survival: By span, its last age, Y, the jumps at that age, and S
            at the age before.
        sources, targets: By edge.
        edge, span, age, jumps, at_risk, hazard, survival: By cell.
        first_span, first_edge: Where each state's entries begin, and the last one's end.
        first_cell: The same for each edge's cells.
        sojourns, first_entry, has_late_entry, outlasting: By state. `first_entry` is the youngest age at which a
            sojourn came under observation, and `outlasting` the estimated share that last beyond the oldest age.
    """

    def __init__(self, counts: Counts) -> None:
        size, late = len(counts.states), counts.entry_age.nonzero()[0]
        self.sojourns = np.bincount(counts.state, counts.count, size)
        self.first_entry, self.has_late_entry = _late_entries(counts) if len(late) else ([0] * size, [False] * size)

        state, next_state, age, count = _exits(counts, late)
        ages, age_rank = _ranked(age)
        spans, span = _ranked(state * len(ages) + age_rank)
        span_state, age_rank = np.divmod(spans, len(ages) or 1)
        first_span = span_state.searchsorted(np.arange(size + 1))
        self.span_end, self.first_span = ages[age_rank], first_span.tolist()

        done = (next_state != CENSORED).nonzero()[0]
        cells, cell = _ranked(((state * size + next_state) * len(spans) + span)[done])
        self.jumps = np.bincount(cell, count[done])
        pair, self.span = np.divmod(cells, len(spans) or 1)
        pairs, self.edge = _ranked(pair)
        self.sources, self.targets = np.divmod(pairs, size)
        self.first_edge = self.sources.searchsorted(np.arange(size + 1)).tolist()
        self.first_cell = self.edge.searchsorted(np.arange(len(pairs) + 1))

        gone_before = np.bincount(span + 1, count, 1).cumsum()
        self.span_at_risk = gone_before[first_span[1:]][span_state] - gone_before[:-1]
        self.span_leaving = np.bincount(self.span, self.jumps, len(spans))
        self.span_survival, self.outlasting = self._survival()

        self.age, self.at_risk = self.span_end[self.span], self.span_at_risk[self.span]
        self.hazard, self.survival = self.jumps / self.at_risk, self.span_survival[self.span]

    def _survival(self) -> tuple[np.ndarray, list[float]]:
        at_risk = np.maximum(self.span_at_risk, 1.0)
        staying, survival, outlasting = (at_risk - self.span_leaving) / at_risk, np.ones(len(at_risk)), []
        for begin, end in itertools.pairwise(self.first_span):
            if begin == end:
                outlasting.append(1.0)
                continue
            np.multiply.accumulate(staying[begin : end - 1], out=survival[begin + 1 : end])
            outlasting.append(survival.item(end - 1) * staying.item(end - 1))
        return survival, outlasting


def _late_entries(counts: Counts) -> tuple[list[int], list[bool]]:
    """For each state, the youngest age of entry, and whether any is above 0."""
    latest = np.zeros(len(counts.states), dtype=np.int64)
    np.maximum.at(latest, counts.state, counts.entry_age)
    first = latest.copy()
    np.minimum.at(first, counts.state, counts.entry_age)
    return first.tolist(), (latest > 0).tolist()


def _exits(counts: Counts, late: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The state, next state, age and count of the sojourns that leave observation.

    Those at risk at an age are the ones that leave then or later, so a `late` row enters by a negative exit.
    """
    state, next_state, count = counts.state.astype(np.int64, copy=False), counts.next_state, counts.count
    age = counts.entry_age + counts.duration
    if not len(late):
        return state, next_state, age, count
    return (
        np.append(state, state[late]),
        np.append(next_state, np.full(len(late), CENSORED)),
        np.append(age, counts.entry_age[late]),
        np.append(count, -count[late]),
    )


def _ranked(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in order, and the position of each value among them. It beats np.unique on few."""
    if len(values) > 200:
        return np.unique(values, return_inverse=True)
    distinct = np.array(sorted(set(values.tolist())), dtype=np.int64)
    return distinct, distinct.searchsorted(values)
