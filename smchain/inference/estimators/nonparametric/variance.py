"""From a measure's derivatives in one state's kernel to those in its hazards, and to the variance that they imply."""

from __future__ import annotations

import numpy as np

from smchain.numerics.jit import compiled, is_spared
from smchain.numerics.uncompiled import recurrence


def to_hazards(values: np.ndarray, tail_mean: np.ndarray, tail_slopes: np.ndarray, *cells: np.ndarray) -> np.ndarray:
    """Turn `values[cell, output]` from derivatives in q into those in the hazards, in place. Returns the variances.

    `tail_slopes` is `[branch, output]`, and `cells` are the rest of the arguments of `_to_hazards`.
    """
    spared = is_spared(lambda: 1e-4 + 3e-8 * values.size)
    return (_to_hazards_uncompiled if spared else _to_hazards)(values, tail_mean, tail_slopes, *cells)


@compiled
def _to_hazards(
    values: np.ndarray,
    tail_mean: np.ndarray,
    tail_slopes: np.ndarray,
    oldest_first: np.ndarray,
    age: np.ndarray,
    branch: np.ndarray,
    hazard: np.ndarray,
    survival: np.ndarray,
    at_risk: np.ndarray,
    tail_weight: np.ndarray,
) -> np.ndarray:
    # The outputs are the innermost loop, which then vectorises.
    outputs = values.shape[1]
    variance, drift, mean = np.zeros(outputs), np.zeros(outputs), np.zeros(outputs)
    later = tail_mean.copy()  # the mean gradient among the sojourns that outlast this age
    begin = 0
    while begin < len(age):
        first, end, leaving = oldest_first[begin], begin, 0.0
        while end < len(age) and age[oldest_first[end]] == age[first]:
            cell = oldest_first[end]
            own, of_tail = values[cell], tail_slopes[branch[cell]]
            chance, reaching, weight = hazard[cell], survival[cell], tail_weight[cell]
            for output in range(outputs):
                gain = own[output] - later[output]
                own[output] = slope = reaching * gain + weight * of_tail[output]
                drift[output] += chance * gain
                mean[output] += chance * slope
            leaving += chance
            end += 1
        # The multinomial variance, as a sum of squares so that it cannot be negative.
        for position in range(begin, end):
            own, weight = values[oldest_first[position]], hazard[oldest_first[position]] / at_risk[first]
            for output in range(outputs):
                variance[output] += weight * (own[output] - mean[output]) ** 2
        staying = (1 - leaving) / at_risk[first]
        for output in range(outputs):
            if leaving < 1 - 1e-14:
                variance[output] += staying * mean[output] ** 2
            later[output] += drift[output]
            drift[output] = mean[output] = 0.0
        begin = end
    return variance


def _to_hazards_uncompiled(
    values: np.ndarray, tail_mean: np.ndarray, tail_slopes: np.ndarray, oldest_first: np.ndarray, *cells: np.ndarray
) -> np.ndarray:
    """The same in NumPy."""
    age, branch, hazard, survival, at_risk, tail_weight = (each[oldest_first] for each in cells)
    is_first = np.diff(age, prepend=-1) != 0
    firsts, of_age = np.flatnonzero(is_first), is_first.cumsum() - 1
    own = values[oldest_first]
    with np.errstate(all="ignore"):
        leaving, ending = np.add.reduceat(hazard, firsts), np.add.reduceat(hazard[:, None] * own, firsts)
        later = recurrence(np.append(0.0, 1 - leaving)[:, None], np.vstack([tail_mean, ending]))
        slopes = survival[:, None] * (own - later[of_age]) + tail_weight[:, None] * tail_slopes[branch]
        values[oldest_first] = slopes
        mean, stays = np.add.reduceat(hazard[:, None] * slopes, firsts), leaving < 1 - 1e-14
        staying = ((1 - leaving) / at_risk[firsts])[stays] @ mean[stays] ** 2
        return staying + (hazard / at_risk) @ (slopes - mean[of_age]) ** 2
