"""Prediction limits for a fleet's total, from its mean and its variance."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


def count_limits(mean: float, variance: float, level: float, most: float = math.inf) -> tuple[float, float]:
    """Limits for a count, from the binomial, Poisson or negative binomial law with these two moments."""
    from scipy import stats

    if mean > most / 2:
        low, high = count_limits(most - mean, variance, level)
        return max(most - high, 0), most - low
    if mean <= 0 or variance <= 1e-9 * mean:
        return round(mean), round(mean)
    tails = [(1 - level) / 2, (1 + level) / 2]
    if abs(variance - mean) < 1e-6 * mean:
        low, high = stats.poisson.ppf(tails, mean)
    elif variance > mean:
        low, high = stats.nbinom.ppf(tails, mean**2 / (variance - mean), mean / variance)
    else:
        trials = math.ceil(mean**2 / (mean - variance) - 1e-9)
        low, high = stats.binom.ppf(tails, trials, min(mean / trials, 1))
    return float(low), float(min(high, most))


def amount_limits(mean: float, variance: float, level: float, least: float, most: float) -> tuple[float, float]:
    """Limits for a whole number of steps between `least` and `most`, from the beta law with these two moments."""
    room = (mean - least) * (most - mean)
    if room <= 0 or variance <= 1e-12 * room:
        return mean, mean
    if variance >= room:
        return least, most
    size, share = room / variance - 1, (mean - least) / (most - least)
    low, high = special.betaincinv(size * share, size * (1 - share), np.array([1 - level, 1 + level]) / 2)
    return math.floor(least + low * (most - least)), math.ceil(least + high * (most - least))


@dataclass(frozen=True, eq=False)
class Cases:
    """A mixture: with each of some `chances`, a total has such a mean and such a variance."""

    chances: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, *groups: tuple[ArrayLike, ArrayLike, ArrayLike]) -> Cases:
        """From groups of chances, means and variances, each broadcast together."""
        chances, means, variances = np.hstack([np.reshape(np.broadcast_arrays(*group), (3, -1)) for group in groups])
        return cls(chances / chances.sum(), np.maximum(means, 1e-12), variances)

    @classmethod
    def single(cls, mean: float, variance: float) -> Cases | None:
        """One case, or None if the variance makes no law."""
        return cls.of((1.0, mean, variance)) if 0 < variance < math.inf else None

    @property
    def mean(self) -> float:
        return float(self.chances @ self.means)

    @property
    def variance(self) -> float:
        return float(self.chances @ (self.variances + (self.means - self.mean) ** 2))

    def count_quantile(self, share: float) -> float:
        """The least count that is not exceeded with this chance, each case being binomial or negative binomial."""
        chances, means, variances = self._likely()
        ratio = np.maximum(variances / means, 1e-9)
        ratio = np.where(np.abs(ratio - 1) < 1e-6, 1 + 1e-6, ratio)
        size, is_wide = means / np.abs(ratio - 1), ratio > 1
        size = np.where(is_wide, size, np.ceil(size - 1e-9).clip(min=1))
        miss = np.where(is_wide, 1 / ratio, np.maximum(1 - means / size, 0))
        low, high = -1, math.ceil(self._bound(share))
        while high - low > 1:
            count = (low + high) // 2
            first = np.where(is_wide, size, size - count)
            within = np.where(first > 0, special.betainc(np.maximum(first, 1e-300), count + 1, miss), 1)
            low, high = (low, count) if chances @ within >= share else (count, high)
        return float(high)

    def amount_quantile(self, share: float) -> float:
        """The amount that is not exceeded with this chance, each case being a gamma law."""
        chances, means, variances = self._likely()
        scales = np.maximum(variances / means, 1e-9 * means)
        low, high = 0.0, self._bound(share)
        for _ in range(30):
            amount = (low + high) / 2
            is_enough = chances @ special.gammainc(means / scales, amount / scales) >= share
            low, high = (low, amount) if is_enough else (amount, high)
        return low

    def _likely(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Without the many cases that are too unlikely to move a quantile."""
        kept = self.chances > 1e-7
        return self.chances[kept] / self.chances[kept].sum(), self.means[kept], self.variances[kept]

    def _bound(self, share: float) -> float:
        """Cantelli's bound on the quantile."""
        return self.mean + math.sqrt(self.variance * share / (1 - share))
