"""A log's failures and up time, tabulated by state, band of age and calendar period."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smchain.inference.observed.history import count_between, time_between
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE, Sojourns

_FEWEST_PERIODS, _MOST_PERIODS = 16, 100
_PERIODS_IN_A_HORIZON = 3
_BAND_RATIO = 1.3


@dataclass(frozen=True, eq=False)
class FleetPast:
    """A fleet's sojourns up to the step `now`, as a forecast over `horizon` steps sees them.

    `down` is a mask of the log's states, and `weights` says how many units each of the log's stands for.
    """

    rows: Sojourns
    down: np.ndarray
    weights: np.ndarray
    now: int
    horizon: int

    @functools.cached_property
    def failed(self) -> np.ndarray:
        """Which sojourns end in a failure."""
        rows = self.rows
        return (rows.next_state != CENSORED) & ~self.down[rows.state] & self.down[rows.next_state]

    @functools.cached_property
    def failures(self) -> float:
        return float(self.weights[self.rows.unit[self.failed]].sum())

    @functools.cached_property
    def ends(self) -> np.ndarray:
        return self.rows.start.astype(np.int64) + self.rows.duration

    @property
    def length(self) -> int:
        return max(self.now - int(self.rows.start.min()), 1)

    @functools.cached_property
    def width(self) -> int:
        """The steps in a period. It follows the horizon, within limits set by the length of the log."""
        periods = np.clip(_PERIODS_IN_A_HORIZON * self.length / self.horizon, _FEWEST_PERIODS, _MOST_PERIODS)
        return max(round(self.length / periods), 1)

    @functools.cached_property
    def edges(self) -> np.ndarray:
        """The bounds of the periods. The last also takes what rounding has pushed past `now`."""
        starts = self.now - self.width * np.arange(-(-self.length // self.width), 0, -1)
        return np.append(starts, max(self.now, self.ends.max()))

    @functools.cached_property
    def bands(self) -> np.ndarray:
        """The bounds of widening bands of age. One more band, the last, stands for an unknown age."""
        oldest = int((self.rows.duration + np.maximum(self.rows.entry_age, 0)).max()) + 1
        count = int(np.log(oldest) / np.log(_BAND_RATIO)) + 2
        return np.unique(np.r_[0, np.rint(np.geomspace(1, oldest, count))]).astype(np.int64)

    def pieces(self) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """For each band of age: the up sojourns that pass through it, and when they enter and leave it."""
        rows = self.rows
        up, unknown = ~self.down[rows.state] & (rows.duration > 0), rows.entry_age == UNKNOWN_AGE
        own, born = np.flatnonzero(up & ~unknown), rows.start.astype(np.int64) - rows.entry_age
        for band, (young, old) in enumerate(zip(self.bands[:-1], self.bands[1:], strict=True)):
            own = own[self.ends[own] - born[own] > young]
            inside = own[rows.entry_age[own] < old]
            start = np.maximum(rows.start[inside], born[inside] + young)
            yield band, inside, start, np.minimum(self.ends[inside], born[inside] + old)
        own = np.flatnonzero(up & unknown)
        yield len(self.bands) - 1, own, rows.start[own], self.ends[own]

    @functools.cached_property
    def table(self) -> np.ndarray:
        """`[2, state, band, period]`: the failures, and the steps spent up."""
        edges, states = self.edges, len(self.down)
        table = np.zeros((2, states, len(self.bands), len(edges) - 1))
        for band, pieces, starts, ends in self.pieces():
            for state in np.flatnonzero(~self.down):
                here = self.rows.state[pieces] == state
                own, start, end = pieces[here], starts[here], ends[here]
                weight, fails = self.weights[self.rows.unit[own]] * 1.0, self.failed[own] & (end == self.ends[own])
                # A failure on an edge belongs to the period that it ends.
                table[0, state, band] = count_between(end[fails] - 1, weight[fails], edges)
                table[1, state, band] = time_between(start, end, weight, edges)
        return table

    def hazards(self, time: np.ndarray | None = None) -> np.ndarray:
        """`[state, band]`: the failures a step of up time, or of a `time` that is weighted by other factors.

        They are smooth in age. Free ones would copy the calendar wherever units began together.
        """
        failures, time = self.table[0].sum(axis=2), (self.table[1] if time is None else time).sum(axis=2)
        ages = np.log((self.bands[:-1] + self.bands[1:]) / 2)
        return np.array([_smoothed(*row, ages) for row in zip(failures, time, strict=True)])

    def cleared_hazards(
        self, time: np.ndarray | None = None, periods: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `hazards` cleared of the calendar, and the factor on each period, refined from a guess `periods`."""
        time = self.table[1] if time is None else time
        for _ in range(3):
            hazards = self.hazards(time * periods)
            periods = (self.counts + 2) / (np.tensordot(hazards, time) + 2)
        return hazards, np.asarray(periods)

    @property
    def counts(self) -> np.ndarray:
        """The failures in each period."""
        return self.table[0].sum(axis=(0, 1))

    @property
    def up_time(self) -> np.ndarray:
        """The steps spent up in each period."""
        return self.table[1].sum(axis=(0, 1))

    def expected(self, hazards: np.ndarray) -> np.ndarray:
        """The failures to expect in each period at these `hazards`."""
        return np.tensordot(hazards, self.table[1])


def _smoothed(failures: np.ndarray, time: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Rates whose logarithm is a parabola in that of the age, by Poisson regression with a mild ridge."""
    if not failures.any():
        return np.zeros(len(time))
    weights = failures[:-1] + 1e-9
    centred = ages - np.average(ages, weights=weights)
    scaled = centred / np.sqrt(np.average(centred**2, weights=weights) + 0.1)
    design = np.zeros((len(time), 4))
    design[:, 0], design[:-1, 1], design[:-1, 2], design[-1, 3] = 1, scaled, scaled**2, 1
    ridge, terms = np.diag([0, 0.2, 10, 1]), np.array([np.log(failures.sum() / time.sum()), 0, 0, 0])
    # Ages that no sojourn in this state has reached take the rate of the nearest that one has.
    if len(seen := np.flatnonzero(time[:-1])):
        design[:-1] = design[np.clip(np.arange(len(ages)), seen[0], seen[-1])]
    for _ in range(100):
        means = time * np.exp(design @ terms)
        step = np.linalg.solve((design.T * means) @ design + ridge, design.T @ (failures - means) - ridge @ terms)
        change = np.abs(design @ step).max()
        terms += step / max(change, 1)
        if change < 1e-6:
            break
    return np.exp(design @ terms)
