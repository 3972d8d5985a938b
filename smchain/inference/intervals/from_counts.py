"""What the fits of a Markov chain and of a Markov process share: intervals from their counts of transitions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from smchain.inference.estimate import Estimate

_NUDGE = 2e-4  # of a log count, for central differences


def standard_errors(
    measure: Callable[[np.ndarray], np.ndarray], counts: np.ndarray, varied: np.ndarray, value: np.ndarray
) -> np.ndarray:
    """The delta method for `value` = `measure(counts)`: the square root of Σ (∂θ / ∂ log count)² / count.

    The sum runs over the mask `varied`. An infinite value gets 0.
    """
    se = np.zeros(value.shape)
    for cell in map(tuple, np.argwhere(varied)):
        sides = []
        for nudge in (_NUDGE, -_NUDGE):
            nudged = counts.astype(float)
            nudged[cell] *= np.exp(nudge)
            sides.append(np.where(np.isfinite(value), measure(nudged), 0))
        se = np.hypot(se, (sides[0] - sides[1]) / (2 * _NUDGE * np.sqrt(counts[cell])))
    return np.where(np.isnan(value), np.nan, se)


def stretched(estimate: Estimate, others: Iterable[np.ndarray]) -> Estimate:
    """The estimate with its interval stretched over `others`, which are NaN where they do not apply."""
    numbers = estimate.numbers
    lower, upper = numbers.lower, numbers.upper
    for other in others:
        other = np.where(np.isnan(numbers.estimate), np.nan, other.reshape(lower.shape))
        lower, upper = np.fmin(lower, other), np.fmax(upper, other)
    se = np.where(np.isinf(upper) & (lower < upper) & (numbers.se == 0), np.inf, numbers.se)
    return replace(estimate, numbers=replace(numbers, se=se, lower=lower, upper=upper))
