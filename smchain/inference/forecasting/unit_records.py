"""What each unit's own past says of it: its age, and a gamma factor learnt from its failures."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from smchain.inference.forecasting.expectations import Starts
from smchain.inference.forecasting.history import FleetPast

_VARIANCES = np.array([1e-6, 0.05, 0.15, 0.4, 1, 2.5, 6])  # of the factor between units
_PRIOR = np.array([0.7, *[0.05] * 6])
_MOST_ROUNDS = 8
_MEMORY = 0.5  # A failure's weight falls by e over this share of the log.


@dataclass(frozen=True, eq=False)
class UnitRecords:
    """For each of a log's units, the mean of the `factor` on its hazard and its `relative_variance`.

    `hazards`, by state and band of age, are cleared of the calendar's ups and downs, and of these factors. `pooled`
    ones take the units as alike, as a fit does.
    """

    bands: np.ndarray
    hazards: np.ndarray
    pooled: np.ndarray
    factor: np.ndarray
    relative_variance: np.ndarray

    @classmethod
    def of(cls, history: FleetPast) -> UnitRecords:
        periods, factor, shapes = np.ones(len(history.counts)), np.ones(len(history.weights)), 1 / _VARIANCES[:, None]
        # Ages, periods and units are fitted in turn. Alone, ages would take units that fail often for young ones.
        pooled = history.cleared_hazards()[0]
        for _ in range(_MOST_ROUNDS):
            time = replace(history, weights=history.weights * factor).table[1]
            hazards, periods = history.cleared_hazards(time, periods)
            failures, expected = _record(history, hazards, periods, np.ones(len(periods)))
            gammas = special.gammaln(failures + shapes) - special.gammaln(shapes)
            fits = gammas - failures * np.log(shapes + expected) - shapes * np.log1p(expected / shapes)
            chances = special.softmax(fits @ history.weights + np.log(_PRIOR))
            before, factor = factor, chances @ ((shapes + failures) / (shapes + expected))
            if np.allclose(factor, before, rtol=0.03):
                break

        fading = np.exp(-np.arange(len(periods))[::-1] / (_MEMORY * len(periods)))
        failures, expected = _record(history, hazards, periods, fading)
        means = (shapes + failures) / (shapes + expected)
        factor, square = chances @ means, chances @ (means**2 + means / (shapes + expected))
        return cls(history.bands, hazards, pooled, factor, square / factor**2 - 1)

    def hazard_ahead(self, hazards: np.ndarray, starts: Starts, is_up: np.ndarray, horizon: int) -> np.ndarray:
        """One state's `hazards` added up over the horizon, from each start's age, or from 0 if it is not up."""
        ages = starts.age * is_up
        bounds = np.append(self.bands, self.bands[-1] + ages.max() + horizon)
        total = np.append(0, np.cumsum(np.append(hazards[:-1], hazards[-2]) * np.diff(bounds)))
        ahead = np.interp(ages + horizon, bounds, total) - np.interp(ages, bounds, total)
        return np.where(starts.known | ~is_up, ahead, hazards[-1] * horizon)


def _record(
    history: FleetPast, hazards: np.ndarray, periods: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's failures, and those that an average unit would have had in its place, with periods weighted."""
    rows, size, edges = history.rows, len(history.weights), history.edges
    when = np.maximum(np.searchsorted(edges, history.ends[history.failed]) - 1, 0)
    failures, expected = np.bincount(rows.unit[history.failed], weights[when], size), np.zeros(size)
    elapsed = np.append(0, np.cumsum(periods * weights * np.diff(edges)))
    for band, own, start, end in history.pieces():
        time = np.interp(end, edges, elapsed) - np.interp(start, edges, elapsed)
        expected += np.bincount(rows.unit[own], hazards[rows.state[own], band] * time, size)
    return failures, expected
