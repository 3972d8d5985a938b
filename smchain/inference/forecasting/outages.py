"""What outages add to the downtime within the horizon, and how far repair times move together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smchain.inference.forecasting.history import FleetPast
from smchain.trajectories.sojourns import CENSORED

_TAIL_SHARES = (np.arange(50) + 0.5) / 50


@dataclass(frozen=True, eq=False)
class LongOutages:
    """Outages longer than any that has ended, to which a fitted law gives too little chance or none.

    Of k outages that reached some age and one more that has, each is as likely to be the longest. It is then longer by
    one of the equally likely `ratios`. `lengths` are those of the ended outages in rising order, and `longer[i]` is
    how many of them there are from the ith on.
    """

    lengths: np.ndarray
    longer: np.ndarray
    ratios: np.ndarray

    @classmethod
    def of(cls, lengths: np.ndarray, repaired: np.ndarray, weights: np.ndarray) -> LongOutages:
        """The ratios are Pareto. Its index is Hill's on the longest sqrt(n) outages, with an exponential prior."""
        order = np.lexsort((~repaired, lengths))
        lengths, repaired, weights = np.maximum(lengths[order], 1), repaired[order], weights[order]
        above = weights.sum() - weights.cumsum()
        in_tail = np.clip(np.floor(np.sqrt(weights.sum())) - above, 0, weights)
        threshold = lengths[np.flatnonzero(in_tail < weights)[-1]]
        shape, rate = 1 + in_tail @ repaired, 1 + in_tail @ np.log(lengths / threshold)
        ratios = np.exp(np.minimum(rate * (_TAIL_SHARES ** (-1 / shape) - 1), 50))
        return cls(lengths[repaired], np.append(weights[repaired][::-1].cumsum()[::-1], 0), ratios)

    def left(
        self, ages: np.ndarray, mean: np.ndarray, variance: np.ndarray, horizon: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of what is left of outages of these ages, from those that the fit gives."""
        chance = 1 / (1 + self.longer[np.searchsorted(self.lengths, ages, "right")])
        left = np.minimum(np.maximum(ages, self.lengths[-1])[:, None] * self.ratios - ages[:, None], horizon)
        mixed = (1 - chance) * mean + chance * left.mean(axis=1)
        square = (1 - chance) * (variance + mean**2) + chance * (left**2).mean(axis=1)
        return mixed, np.maximum(square - mixed**2, 0)


@dataclass(frozen=True, eq=False)
class Outages:
    """The `mean` and `variance` of the steps that a failure at a random moment spends down before the horizon ends.

    `common_variance` is that of the logarithm of a factor on all of a period's repair times, and `error_variance`
    that of the logarithm of `mean`. That factor gives outages of one period their `correlation`.
    """

    mean: float = 0.0
    variance: float = 0.0
    common_variance: float = 0.0
    error_variance: float = 0.0
    correlation: float = 0.0
    long: LongOutages | None = None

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
        logs = _completed_logs(lengths, repaired, weights)
        common = _between_groups(logs, period, weights)
        correlation = min(common / (float(np.cov(logs, aweights=weights, bias=True)) + 1e-9), 1.0)
        error = np.log1p(variance / mean**2 / history.failures)
        return cls(mean, variance, common, error, correlation, LongOutages.of(lengths, repaired, weights))

    def variance_of_sum(self, weights: np.ndarray, variances: np.ndarray) -> float:
        """That of so many of each of some outages in progress."""
        together = (weights @ np.sqrt(np.maximum(variances, 0))) ** 2
        return float((1 - self.correlation) * weights @ variances + self.correlation * together)


def _completed_logs(lengths: np.ndarray, repaired: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The logarithms of the lengths. An outage in progress gets the mean of those that it may still match.

    Left out, such outages would leave only the short repairs in the last period, which would seem to differ.
    """
    logs = np.log(np.maximum(lengths, 1))
    order = np.lexsort((~repaired, lengths))[::-1]
    of_ended, of_others = (logs * weights * repaired)[order].cumsum(), 0.0
    longer = weights[order].cumsum() - weights[order]
    for place in np.flatnonzero(~repaired[order]):
        if place:
            logs[order[place]] = (of_ended[place] + of_others) / longer[place]
        of_others += weights[order[place]] * logs[order[place]]
    return logs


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
