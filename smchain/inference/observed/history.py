"""A log seen as up time, down time and failures, by unit and along the calendar."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smchain.base.clock import Clock
from smchain.errors import UndefinedError
from smchain.inference.parts import FitParts
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE

NO_DOWN_STATE = (
    "No state is down, so there is no reliability or availability. Name the failed states with down= (--down)."
)


@dataclass(frozen=True, eq=False)
class Totals:
    """What each unit, outage or period holds, with time in steps. An entry stands for `copies` like it."""

    failures: np.ndarray
    repairs: np.ndarray
    up: np.ndarray
    down: np.ndarray
    copies: np.ndarray

    @property
    def time(self) -> np.ndarray:
        return self.up + self.down


def time_between(start: np.ndarray, end: np.ndarray, weight: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The weighted time that the stretches from `start` to `end` spend between successive `edges`."""

    def time_before(times: np.ndarray) -> np.ndarray:
        times = np.clip(times, edges[0], edges[-1])
        cell = np.searchsorted(edges, times, side="right") - 1
        later = np.cumsum(np.bincount(cell, weight, len(edges))[::-1])[::-1][1:]
        return later * np.diff(edges) + np.bincount(cell, weight * (times - edges[cell]), len(edges))[:-1]

    return np.maximum(time_before(end) - time_before(start), 0)


def count_between(times: np.ndarray, weight: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The weight of the times from each edge to the next. The last edge belongs to the last cell."""
    cell = np.clip(np.searchsorted(edges, times, side="right") - 1, 0, len(edges) - 2)
    return np.bincount(cell, weight, len(edges) - 1)


def moment_text(clock: Clock, steps: int) -> str:
    """A time of the log, written so that `window=` takes it back."""
    if isinstance(clock.origin, pd.Timestamp):
        return (clock.origin + clock.step * int(steps)).isoformat().removesuffix("T00:00:00")
    if clock.has_timestamps:
        return f"{steps * clock.step_number:.10g}d"
    decimals = max(6 - math.floor(math.log10(clock.step_number)), 0)
    return f"{round(clock.origin + steps * clock.step_number, decimals):.15g}"


def is_never_repaired(parts: FitParts) -> bool:
    """Whether a failure ends a unit's life: the log holds lifetimes, or every down state is declared absorbing."""
    if parts.repairs != "timed":
        return parts.repairs == "never"
    return bool(parts.down.any() and parts.space.mask(parts.settings.absorbing or (), "absorbing")[parts.down].all())


class History:
    """The sojourns of a log, each marked as up or down and as ending in a failure, a repair or neither.

    `copies` has the number of like units that each unit stands for, and `weight` the same for each sojourn.
    """

    def __init__(self, parts: FitParts) -> None:
        if not parts.down.any():
            raise UndefinedError(NO_DOWN_STATE)
        if parts.paths is None:
            raise UndefinedError("This fit holds only counts, so it cannot tell units or periods apart.")
        self.parts, self.clock, self.rows = parts, parts.clock, parts.log.arrays
        rows, weights = self.rows, parts.log.weights
        self.copies = np.ones(len(parts.log.units)) if weights is None else 1.0 * weights
        self.weight = self.copies[rows.unit]
        self.start = rows.start.astype(np.int64)
        self.end = self.start + rows.duration
        self.is_down = parts.down[rows.state]
        self.fails = ~self.is_down & np.append(parts.down, False)[rows.next_state]
        self.is_repaired = self.is_down & np.append(~parts.down, False)[rows.next_state]
        # A history that opens with an outage shows no up time before it, though the chain needs a step for the failure.
        self.is_token = self.fails & (rows.entry_age == UNKNOWN_AGE) & (rows.duration == 1) & self.clock.rounded
        self.is_token &= np.diff(rows.unit, prepend=-1) != 0
        self.start += self.is_token
        self.never_repaired = is_never_repaired(parts)

    @property
    def has_calendar(self) -> bool:
        """Whether periods mean anything. The undated times of units that fail only once are ages."""
        is_dated = isinstance(self.clock.origin, pd.Timestamp) and self.parts.repairs != "never"
        return (is_dated or not self.never_repaired) and self.end.max() > self.start.min()

    @property
    def last_step(self) -> int:
        """When observation ended. Rounding scatters the units' ends around a common one, which their median finds."""
        ends = self.end[np.roll(self.rows.is_first, -1)]
        return int(np.median(ends[ends >= ends.max() - 0.02 * (ends.max() - self.start.min())]))

    @property
    def untimed_repairs(self) -> float:
        """The failures after which a unit is next seen up, with nothing known of the time in between."""
        unseen = self.is_down & (self.rows.duration == 0) & (self.rows.next_state == CENSORED)
        return float(self.weight[:-1] @ (unseen[:-1] & ~self.rows.is_first[1:]))

    @functools.cached_property
    def opens_run(self) -> np.ndarray:
        """Which sojourns begin an unbroken stretch of up time, or of down time."""
        opens = self.rows.is_first
        opens[1:] |= (self.is_down[1:] != self.is_down[:-1]) | (self.rows.next_state[:-1] != self.rows.state[1:])
        opens[1:] |= self.fails[:-1]
        return opens

    @functools.cached_property
    def by_unit(self) -> Totals:
        return self._totals(self.rows.unit, self.copies)

    @property
    def by_run(self) -> Totals:
        return self._totals(np.cumsum(self.opens_run) - 1, self.weight[self.opens_run])

    def _totals(self, group: np.ndarray, copies: np.ndarray) -> Totals:
        duration = self.end - self.start
        columns = self.fails, self.is_repaired, duration * ~self.is_down, duration * self.is_down
        failures, repairs, up, down = (np.bincount(group, column, len(copies)) for column in columns)
        return Totals(failures, repairs, up, down, copies)

    def by_period(self, edges: np.ndarray) -> Totals:
        """The totals between successive steps of `edges`, which span the log."""
        failures, repairs = (
            count_between(self.end[rows], self.weight[rows], edges) for rows in (self.fails, self.is_repaired)
        )
        up, down = (
            time_between(self.start[rows], self.end[rows], self.weight[rows], edges)
            for rows in (~self.is_down, self.is_down)
        )
        return Totals(failures, repairs, up, down, np.ones(len(up)))

    def even_periods(self, most: int) -> np.ndarray:
        """The edges of at most so many periods, which hold about equal observed time."""
        grid = np.unique(np.linspace(self.start.min(), self.end.max(), 1001).astype(np.int64))
        watched = np.append(0, time_between(self.start, self.end, self.weight, grid).cumsum())
        inner = grid[np.searchsorted(watched, watched[-1] * np.arange(1, most) / most)]
        return np.unique([grid[0], *inner, grid[-1]])
