"""What a fit of inspections is made of."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from smchain.base.labels import listing
from smchain.base.states import StateSpace
from smchain.errors import SmchainError
from smchain.inference.counts import Counts
from smchain.inference.estimators.clusters import Clusters
from smchain.inference.estimators.inspections.solution import clusters_of
from smchain.inference.parts import Ages, FitParts, KernelParts, ages_by_unit
from smchain.inference.settings import Settings
from smchain.trajectories.core import Trajectories
from smchain.trajectories.inspections import Inspections
from smchain.trajectories.sojourns import CENSORED, Sojourns


def inspected_parts(log: Trajectories, settings: Settings, first_age: Ages | None = None) -> FitParts:
    """As `FitParts.of`. The counts are only those of `apparent_counts`."""
    if not isinstance(log, Inspections):
        raise SmchainError("This fit is of inspections, and the log has exact times. Fit it with smchain.fit.")
    if settings.censoring != "product-limit":
        raise SmchainError("censoring='drop' does not apply to inspections, in which no stay is seen whole.")
    down = log.down if settings.down is None else settings.down
    absorbing = () if settings.absorbing is None else settings.absorbing
    if log.repairs == "never" and StateSpace(log.states).chosen(StateSpace(log.states).mask(down, "down")) != log.down:
        raise SmchainError(f"These are lives, whose down state is {listing(log.down)}. Leave out down=.")
    settings = replace(settings, down=down, absorbing=absorbing, log_notes=log.note_records)
    ages = np.where((log.ages == 0) & (settings.first_sojourn == "ongoing"), np.nan, log.ages)
    for unit, age in ages_by_unit(first_age, log.units):
        ages[unit] = log.clock.numbers(age, "first_age")[0]
    return FitParts(apparent_counts(log), settings, log.changed(ages=ages))


def apparent_counts(log: Inspections) -> Counts:
    """The runs of visits that found one state, as if each began at its first visit.

    They say how far the log reaches and which changes it shows. No estimate may rest on them.
    """
    records = log.records.take((log.records.seen < len(log.states)) | log.records.is_first)
    state, steps = log.possible.argmax(axis=1)[records.seen], np.rint(records.elapsed / log.clock.step_number)
    opens = np.flatnonzero(records.is_first | (state != np.roll(state, 1)))
    unit, start = records.unit[opens], steps[opens].astype(np.int64)
    following = np.append(opens[1:], len(records))
    jumps = ~np.append(records.is_first, True)[following]
    duration = np.maximum(steps[following - 1 + jumps].astype(np.int64) - start, jumps)
    next_state = np.where(jumps, np.roll(state[opens], -1), CENSORED)
    age = np.rint(np.nan_to_num(log.ages) / log.clock.step_number).astype(np.int64)[unit] * records.is_first[opens]
    runs = Sojourns(unit, state[opens], next_state, duration, start, age)
    return Counts.of(Trajectories(runs, log.states, log.units, log.clock, weights=log.weights))


@dataclass(frozen=True, eq=False)
class InspectedKernelParts(KernelParts):
    """`kind` gives each unit's place among the kinds of observation that the estimator counts."""

    kind: np.ndarray

    @functools.cached_property
    def clusters(self) -> Clusters:
        assert isinstance(self.paths, Inspections)
        return clusters_of(self.paths, self.kind)
