"""What a failure within the horizon adds to the downtime, and how far repair times move together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smchain.inference.forecasting.history import FleetPast
from smchain.trajectories.sojourns import CENSORED


@dataclass(frozen=True)
class Outages:
    """The `mean` and `variance` of the steps that a failure at a random moment spends down before the horizon ends.

    `common_variance` is that of the logarithm of a factor on all of a period's repair times, and `error_variance`
    that of the logarithm of `mean`.
    """

    mean: float = 0.0
    variance: float = 0.0
    common_variance: float = 0.0
    error_variance: float = 0.0

    @classmethod
    def of(cls, history: FleetPast) -> Outages:
        rows, first, horizon = history.rows, np.flatnonzero(history.failed), history.horizon
        # An outage may pass through several down states.
        jumps = rows.next_state != CENSORED
        stops = np.flatnonzero(~(jumps & history.down[rows.next_state]) | np.roll(rows.is_first, -1))
        last = stops[np.searchsorted(stops, first)]
        began, weights = history.ends[first], history.weights[rows.unit[first]]
        lengths, repaired = history.ends[last] - began, jumps[last] & ~history.down[rows.next_state[last]]

        # The product-limit chance of still being down, from each length to the next.
        times, position = np.unique(np.minimum(lengths, horizon), return_inverse=True)
        at_risk = np.bincount(position, weights)[::-1].cumsum()[::-1]
        lasting = np.append(1, np.cumprod(1 - np.bincount(position, weights * repaired) / at_risk))
        bounds = np.r_[0, times, horizon].astype(float)
        mean = lasting @ np.diff(bounds - bounds**2 / (2 * horizon))
        variance = max(lasting @ np.diff(bounds**2 - 2 * bounds**3 / (3 * horizon)) - mean**2, 0)
        if not repaired.any() or not mean:
            return cls(mean, variance)
        period = (history.now - np.minimum(began, history.now)) // min(3 * history.width, history.length // 4 + 1)
        common = _between_groups(np.log(np.maximum(lengths[repaired], 1)), period[repaired], weights[repaired])
        return cls(mean, variance, common, np.log1p(variance / mean**2 / history.failures))


def _between_groups(values: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> float:
    """The variance of a group's own effect, by a one-way analysis of variance."""
    groups = np.unique(groups, return_inverse=True)[1]
    sizes, total = np.bincount(groups, weights), weights.sum()
    if len(sizes) < 2 or total <= len(sizes):
        return 0.0
    means = np.bincount(groups, weights * values) / sizes
    within = weights @ (values - means[groups]) ** 2 / (total - len(sizes))
    between = sizes @ (means - sizes @ means / total) ** 2 - (len(sizes) - 1) * within
    return max(between / (total - sizes @ sizes / total), 0.0)
