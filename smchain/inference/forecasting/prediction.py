"""Prediction limits for a fleet's total, from its mean and its variance."""

from __future__ import annotations

import math

import numpy as np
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
