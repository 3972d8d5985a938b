"""Intervals for life quantiles, by inverting those of the unreliability.

The method is Brookmeyer and Crowley's ("A confidence interval for the median survival time").
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.inference import formulas as intervals
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.intervals.options import Request
from smchain.models.semi_markov.quantiles import life_quantile, longest_search, read_fractions

if TYPE_CHECKING:
    from smchain.inference.fits.semi_markov import Fit

_GRID = 24
# An end is given as infinite if it lies beyond both this many steps and twice the estimate.
_FURTHEST = 2**20
# It is also infinite if not found by the time that the error of a dying reliability is this small. Soon after, the
# variance underflows, and the unreliability would pass for certain.
_VANISHING = 1e-100


def estimate_quantiles(fit: Fit, fractions: Any, options: dict[str, Any]) -> Estimate:
    place = {name: options[name] for name in ("start", "age") if name in options}
    request = Request.of({name: options[name] for name in options.keys() - place.keys()}, fit._settings.cluster)
    wanted = read_fractions(fractions)
    # For a handful of quantiles, Bonferroni's rule loses little.
    level = 1 - (1 - request.level) / len(wanted) if request.band == "simultaneous" else request.level
    direct = life_quantile(fit, fractions, {**options, "level": level, "band": "pointwise"})
    method = "auto" if request.method == "bootstrap" else request.method

    def unreliability(steps: np.ndarray) -> Numbers:
        times = fit.clock.from_steps(steps)
        return fit.unreliability(times, level=level, method=method, cluster=direct.cluster, **place).numbers

    numbers, step = direct.numbers, fit.clock.step_number
    steps = np.rint(numbers.estimate[0] / step)
    reached = np.isfinite(steps)
    # A fraction that is never reached is bounded from below within the ages that the log shows, and some way on.
    scale = np.where(reached, steps, max(fit._estimator.oldest.max(), 1))
    limit = min(max(_FURTHEST, 2 * scale.max()), longest_search(fit._estimator.kernel))
    lower, upper = step * _crossings(unreliability, wanted, scale, reached, limit)[:, None]
    se = np.where(lower == upper, 0.0, upper - np.where(np.isinf(lower), 0, lower)) / (
        2 * intervals.normal_quantile(level)
    )
    if request.method == "bootstrap":
        # The resamples decide, unless they all agree or an irregular parameter misleads them.
        varied = reached & (numbers.se > 0) & (not fit._estimator.alternatives(level))
        se, lower, upper = np.where(varied, [numbers.se, numbers.lower, numbers.upper], [se, lower, upper])
    marked = np.where(
        reached, unreliability(np.minimum(scale, limit).astype(np.int64)).extrapolated[:, 0], lower < np.inf
    )
    result = Numbers(numbers.estimate, se, lower, upper, marked, np.zeros(se.shape))
    return replace(direct, numbers=result, level=request.level, band=request.band)


def _crossings(
    unreliability: Callable[[np.ndarray], Numbers],
    wanted: np.ndarray,
    scale: np.ndarray,
    reached: np.ndarray,
    limit: float,
) -> np.ndarray:
    """`[end, fraction]`: the first step at which the upper bound reaches each fraction, and the lower bound.

    Each search keeps a step known to fall short and one known to reach, and tries a grid between them.
    """
    short = np.stack([np.full(len(wanted), -1.0), np.where(reached, scale - 1, np.inf)])
    enough = np.stack([np.where(reached, scale, np.inf), np.full(len(wanted), np.inf)])
    while len(searches := np.argwhere((short < limit) & (short + 1 < enough))):
        for end, index in searches:
            low, high = short[end, index] + 1, enough[end, index] - 1
            high = high if high < np.inf else min(2 * max(low, scale[index]) + _GRID, limit)
            grid = np.unique(np.rint(np.linspace(low, high, _GRID))).astype(np.int64)
            numbers = unreliability(grid)
            bound = (numbers.upper, numbers.lower)[end][:, 0]
            first = int(np.append(bound >= wanted[index] * (1 - 1e-12), True).argmax())
            vanished = (numbers.estimate > 0.5) & (numbers.se > 0) & (numbers.se < _VANISHING)
            if end and np.isinf(enough[end, index]) and vanished[:first].any():
                short[end, index] = np.inf
                continue
            if first:
                short[end, index] = grid[first - 1]
            if first < len(grid):
                enough[end, index] = grid[first]
    # Where the search for a lower end gave up, the last step tried still bounds it, unless the value is certain.
    for index in np.flatnonzero(np.isinf(enough[0])):
        last = unreliability(short[:1, index].astype(np.int64))
        enough[0, index] = short[0, index] if last.extrapolated.item() else np.inf
    return enough
