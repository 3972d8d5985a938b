"""Where each unit of a log stands at its end."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smchain.base.clock import Clock
from smchain.base.types import Length
from smchain.errors import SmchainError
from smchain.inference.forecasting.expectations import Starts
from smchain.inference.parts import KernelParts
from smchain.models.semi_markov.query_builder import one_length
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE

# A unit has left if it was last seen earlier than the log's end by more than this share of the log.
_LEFT_EARLY = 0.01
FEWEST_FAILURES = 10  # from which to learn how a rate moves


def horizon_steps(clock: Clock, horizon: Length) -> int:
    if not (steps := one_length(clock, horizon, "horizon")):
        raise SmchainError(f"horizon must be at least one step ({clock.step}), not {horizon!r}.")
    return steps


@dataclass(frozen=True, eq=False)
class LastSeen:
    """An entry for each unit of `paths` that has a sojourn. `starts` has the fit's codes for the states.

    `unit` is its position in the log, `weight` the units that it stands for, `time` the step at which its record
    ends, and `gone` whether it left observation early. `now` is the step at which the log ends.
    """

    paths: Trajectories
    unit: np.ndarray
    weight: np.ndarray
    starts: Starts
    time: np.ndarray
    gone: np.ndarray
    now: int

    @classmethod
    def of(cls, parts: KernelParts, paths: Trajectories | None = None) -> LastSeen:
        paths = _log(parts, paths)
        last = paths.arrays.take(np.roll(paths.arrays.is_first, -1))
        ongoing = last.next_state == CENSORED
        # A repair that takes no time leaves the unit in the one up state.
        entered = last.state if paths.repairs == "instant" else last.next_state
        found, position = np.unique(np.where(ongoing, last.state, entered), return_inverse=True)
        state = np.array([parts.space.code(paths.states[code], "paths") for code in found])[position]
        age = ongoing * (np.maximum(last.entry_age, 0).astype(np.int64) + last.duration)
        known = ~ongoing | (last.entry_age != UNKNOWN_AGE)
        if parts.settings.first_sojourn == "ongoing" and paths is not parts.paths:
            # Another log is taken to begin mid-sojourn, like the fitted one.
            only = np.bincount(paths.arrays.unit)[last.unit] == 1
            known &= ~(ongoing & only & (last.entry_age == 0))
        time = last.start.astype(np.int64) + last.duration
        early = _ends_early(paths, last.unit, time)
        # A record that ends in an absorbing state still says where the unit is now.
        gone = early & ~parts.estimator.declared[state]
        now = int(np.median(time[~early]))
        return cls(paths, last.unit, paths.weights_of(last), Starts(state, age, known), time, gone, now)


def _log(parts: KernelParts, paths: Trajectories | None) -> Trajectories:
    if paths is None and parts.paths is None:
        raise SmchainError("This fit holds only counts. Give the log of the units to forecast, as paths=.")
    paths = parts.paths if paths is None else paths
    if not isinstance(paths, Trajectories):
        raise SmchainError(f"paths must be Trajectories, not {type(paths).__name__}.")
    if paths.clock.step != parts.clock.step:
        raise SmchainError(
            f"paths has a step of {paths.clock.step}, and the fit {parts.clock.step}. Read it with that step=."
        )
    return paths


def _ends_early(paths: Trajectories, units: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Which units were last seen clearly before the log's end. A table of lifetimes has no calendar, and so none.

    A unit's clock adds up rounded sojourns. It drifts either way, and gains on each one rounded up to a single step.
    """
    if paths.repairs == "never":
        return np.zeros(len(units), dtype=bool)
    rows = paths.arrays
    drift = np.sqrt(np.bincount(rows.unit)[units])
    end = (seen - drift - np.bincount(rows.unit, rows.duration == 1)[units]).max()
    return end - (seen + drift) > _LEFT_EARLY * (seen.max() - rows.start.min())
