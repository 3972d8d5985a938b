"""Intervals for life quantiles, by inverting those of the unreliability.

The method is Brookmeyer and Crowley's ("A confidence interval for the median survival time").
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from smchain.inference import formulas as intervals
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.estimators.base import Estimator
from smchain.inference.intervals.options import Request
from smchain.models.semi_markov.solvers.quantiles import longest_search

AtSteps = Callable[[np.ndarray], Numbers]

_GRID = 24
# In continuous time, the ends are found to one part in this many of the estimate.
_TICKS = 10_000
# An end is given as infinite if it lies beyond both this many steps and twice the estimate.
_FURTHEST = 2**20
# It is also infinite if not found by the time that the error of a dying reliability is this small. Soon after, the
# variance underflows, and the unreliability would pass for certain.
_VANISHING = 1e-100


def quantile_level(request: Request, fractions: int) -> float:
    """The level of each interval. For a handful of quantiles, Bonferroni's rule loses little."""
    return 1 - (1 - request.level) / fractions if request.band == "simultaneous" else request.level


def kernel_quantiles(
    estimator: Estimator, direct: Estimate, wanted: np.ndarray, unreliability: AtSteps, request: Request
) -> Estimate:
    """`direct`, which holds the quantiles themselves and any bootstrap of them, with their intervals."""
    numbers, step, level = direct.numbers, direct.layout.clock.step_number, direct.level
    steps = np.rint(numbers.estimate[0] / step)
    reached = np.isfinite(steps)
    # A fraction that is never reached is bounded from below within the ages that the log shows, and some way on.
    scale = np.where(reached, steps, max(estimator.oldest.max(), 1))
    limit = min(max(_FURTHEST, 2 * scale.max()), longest_search(estimator.kernel))
    lower, upper = step * _crossings(unreliability, wanted, scale, reached, limit)[:, None]
    se = _implied_error(lower, upper, level)
    if request.method == "bootstrap":
        # The resamples decide, unless they all agree or an irregular parameter misleads them.
        varied = reached & (numbers.se > 0) & (not estimator.alternatives(level))
        se, lower, upper = np.where(varied, [numbers.se, numbers.lower, numbers.upper], [se, lower, upper])
    marked = np.where(
        reached, unreliability(np.minimum(scale, limit).astype(np.int64)).extrapolated[:, 0], lower < np.inf
    )
    result = Numbers.of(numbers.estimate, se, lower, upper, marked)
    return replace(direct, numbers=result, level=request.level, band=request.band)


def markov_quantiles(
    values: np.ndarray,
    wanted: np.ndarray,
    unreliability: Callable[[np.ndarray], Numbers],
    level: float,
    watched: float,
    step: float | None,
) -> Numbers:
    """The quantiles `values` of a Markov fit, with their intervals. `unreliability` takes plain numbers.

    `watched` is the time that the log covers, and `step` is None in continuous time.
    """
    ends = []
    for value, fraction in zip(values, wanted, strict=True):
        if np.isnan(value):
            ends.append([np.nan, np.nan])
            continue
        size = value if 0 < value < np.inf else watched
        tick = step or size / _TICKS

        def at_ticks(ticks: np.ndarray, tick: float = tick) -> Numbers:
            numbers = unreliability(ticks * tick)
            return replace(numbers, extrapolated=numbers.lower < numbers.upper)

        scale = np.rint([(value if value < np.inf else size) / tick])
        limit = max(_FURTHEST, 2 * scale[0])
        lower, upper = _crossings(at_ticks, np.array([fraction]), scale, np.isfinite([value]), limit)[:, 0]
        if step is None:  # The true crossing lies within the tick before.
            lower = max(lower - 1, 0)
        ends.append([min(lower * tick, value), max(upper * tick, value)])
    lower, upper = np.transpose(ends)[:, None]
    se = _implied_error(lower, upper, level)
    return Numbers.of(values[None], se, lower, upper)


def _implied_error(lower: np.ndarray, upper: np.ndarray, level: float) -> np.ndarray:
    """The standard error that a normal interval of this width would have."""
    width = np.where(lower == upper, 0.0, upper - np.where(np.isinf(lower), 0, lower))
    return width / (2 * intervals.normal_quantile(level))


def _crossings(
    unreliability: AtSteps,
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
