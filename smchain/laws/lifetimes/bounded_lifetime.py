"""The lifetime of a model whose curves are known only within guaranteed bounds."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from smchain.base.types import Start
from smchain.errors import LimitError, SmchainWarning, UndefinedError, warn_caller
from smchain.laws.lifetimes.lifetime import LawOrModel, Lifetime

_POINTS = 200
_WIDEST = 0.05


class BoundedLifetime(Lifetime):
    """Values are the midpoints of the bounds, and a counter-example must hold wherever the truth lies in them."""

    resolution = 1e-5

    def __init__(self, model: LawOrModel, name: str, start: Start | None = None) -> None:
        super().__init__(model, name, start)
        self._sf = lambda times, **_: self._bounds("reliability", times).midpoint
        self._cdf = lambda times, **_: self._bounds("unreliability", times).midpoint

    def _bounds(self, measure: str, times: np.ndarray) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SmchainWarning)  # Their width is judged here, by what it hides.
            return getattr(self.source, measure)(times, **self.options)

    def hazard_range(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not len(times):
            return times, times, times
        failed = self._bounds("unreliability", times)
        with np.errstate(divide="ignore"):
            value, low, high = (-np.log1p(-each.to_numpy()) for each in (failed.midpoint, failed.lower, failed.upper))
        return value, low, high

    def even_grid(self) -> np.ndarray:
        """Times until the reliability is about 1e-3, beyond which the bounds say little."""
        if math.isinf(self.mean):
            raise UndefinedError("The MTTF is infinite, so there is no natural grid. Give one with times=.")
        times = np.linspace(0, 20 * self.mean, _POINTS + 1)
        return np.linspace(0, np.append(times[self.cdf(times) > 0.999], times[-1])[0], _POINTS + 1)

    def blur(self, grid: np.ndarray) -> float:
        """The typical relative width of the cumulative hazard's bounds, which must be small enough to judge by."""
        value, low, high = self.hazard_range(grid)
        seen = (value > 0) & np.isfinite(high)
        width = float(np.median((high[seen] - low[seen]) / value[seen])) if seen.any() else math.inf
        if width > _WIDEST:
            raise LimitError(
                f"The bounds on this process are too wide ({width:.2g} of the hazard) to show how it ages. Give "
                "earlier times with times=, or use a SemiMarkovChain with the same laws and a small step."
            )
        return width

    def mean_residual_life(self, ages: np.ndarray) -> np.ndarray:
        if math.isinf(self.mean):
            return np.full(len(ages), math.inf)
        times = np.union1d(np.linspace(0, ages.max(), 20_001), ages)
        bounds = self._bounds("reliability", times)
        lower, upper, at = bounds.lower.to_numpy(), bounds.upper.to_numpy(), np.searchsorted(times, ages)
        least, most = (np.append(0, np.cumsum(np.diff(times) * side))[at] for side in (lower[1:], upper[:-1]))
        with np.errstate(divide="ignore"):
            shortest, longest = (self.mean - most).clip(0) / upper[at], (self.mean - least) / lower[at]
        if not np.all(longest <= 1.02 * shortest):
            worst = np.argmax(longest - shortest)
            warn_caller(
                f"The mean residual life at {ages[worst]:g} is only known to lie between {shortest[worst]:.4g} and "
                f"{longest[worst]:.4g}."
            )
        return (shortest + longest) / 2
