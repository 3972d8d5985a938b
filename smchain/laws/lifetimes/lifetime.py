"""One view of a time to failure, whether a law or a model gives it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smchain.base.clock import Clock
from smchain.base.types import Start, Times
from smchain.errors import LimitError, ModelError, SmchainError, warn_caller
from smchain.laws.scipy_laws import Law, Survival, as_frozen, is_scipy_density, lacks_parameters, lowest_value, moment
from smchain.numerics import quadrature

MOST_STEPS = 20_000_000
_NEGLIGIBLE = 1e-14


def checked_integral(rule: quadrature.PanelRule, edges: np.ndarray) -> np.ndarray:
    """`quadrature.integrate`, with a warning when it does not settle."""
    values, errors = quadrature.integrate(rule, edges)
    if np.any(errors > 1e-6 * values):
        worst = np.max(errors[values > 0] / values[values > 0])
        message = f"A numerical integral did not settle: its relative error is about {worst:.1g}."
        warn_caller(message)
    return values


class HasReliability(Protocol):
    """A model, whose time to first failure serves as a lifetime."""

    def reliability(self, times: Any, /) -> Any:
        """R(t)."""


LawOrModel: TypeAlias = Law | HasReliability


def offers(source: object, measure: str) -> bool:
    """Whether a law or a model answers this measure. A model has every measure as a method, if only to say why not."""
    answers = getattr(source, "offers", None)
    return answers(measure) if answers else hasattr(source, measure)


class Lifetime:
    """A law (it has `sf`) or a model (it has `reliability`), with times as plain numbers.

    `step` is the spacing of a discrete lifetime's values, and 0 for a continuous one.
    """

    resolution = 1e-13  # the relative precision to which a time is worth locating

    def __init__(self, source: Any, name: str, start: Start | None = None) -> None:
        self.source = source = as_frozen(source)
        self.is_model = not hasattr(source, "sf")
        if isinstance(source, type) or (self.is_model and not hasattr(source, "reliability")):
            raise ModelError(
                f"{name} must be a law with `sf`, such as scipy.stats.expon(scale=100), or a model with "
                f"`reliability`, not {source!r}."
            )
        if lacks_parameters(source):
            raise ModelError(f"{name} needs its parameters, as in scipy.stats.weibull_min(2, scale=100).")
        if start is not None and not self.is_model:
            raise SmchainError("start is for models: a law has no states.")
        self.options = {} if start is None else {"start": start}
        self.clock = getattr(source, "clock", None)
        if getattr(source, "is_discrete", hasattr(source, "pmf") or offers(source, "holding_pmf")):
            self.step = self.clock.step_number if self.clock else 1.0
        else:
            self.step = getattr(source, "common_step", 0.0)
        self._sf = source.reliability if self.is_model else Survival(source) if is_scipy_density(source) else source.sf
        self._cdf = getattr(source, "unreliability" if self.is_model else "cdf", None)
        # Models keep the relative accuracy of tiny probabilities; a law may get them by subtraction.
        self.absolute_error = 1e-290 if self.is_model and self._cdf else 4e-15

    def numbers(self, times: Times, name: str = "times") -> np.ndarray:
        """The user's times, checked, as a 1-d array."""
        return (self.clock or Clock(unit="the lifetime's own unit of time")).numbers(times, name)

    def durations(self, numbers: Any) -> Any:
        """Plain numbers in the user's form of time."""
        return self.clock.durations(numbers) if self.clock else numbers

    def index(self, numbers: np.ndarray) -> pd.Index:
        return pd.Index(self.durations(numbers), name="time")

    def on_steps(self, times: Any) -> Any:
        """Times rounded down to whole steps, if the lifetime is discrete."""
        return np.floor(times / self.step * (1 + 1e-14) + 1e-9) * self.step if self.step else times

    def sf(self, times: ArrayLike) -> np.ndarray:
        return self._probabilities(self._sf, times)

    def cdf(self, times: ArrayLike) -> np.ndarray:
        return self._probabilities(self._cdf, times) if self._cdf else 1 - self.sf(times)

    def _probabilities(self, function: Callable[..., Any], times: ArrayLike) -> np.ndarray:
        times = np.asarray(times, dtype=float)
        if not times.size:
            return times
        flat = times.ravel() if self.is_model else self.on_steps(times.ravel())
        with np.errstate(all="ignore"):
            answer = function(self.durations(flat), **self.options)
        if hasattr(answer, "se"):
            raise SmchainError(
                "A fit's curves hold sampling noise, which would pass for ageing. To study the estimated "
                "model as if it were exact, pass `fit.model`."
            )
        if hasattr(answer, "lower"):
            raise SmchainError(
                f"A {type(self.source).__name__} gives bounds, not one curve. Use a SemiMarkovChain with the "
                "same laws and a small step."
            )
        values = np.asarray(answer, dtype=float)
        if values.shape != flat.shape or not np.all((values > -1e-9) & (values < 1 + 1e-9)):
            raise ModelError(f"{self.source!r} does not give one probability for each time. Check its parameters.")
        return values.clip(0, 1).reshape(times.shape)

    def cumulative_hazard(self, times: ArrayLike) -> np.ndarray:
        """H = -log R, accurate whether R is near 0 or near 1."""
        times = np.array(times, dtype=float, ndmin=1)
        failed = self.cdf(times)
        late = failed > 0.5
        hazard = -np.log1p(-np.minimum(failed, 0.5))
        with np.errstate(divide="ignore"):
            hazard[late] = -np.log(self.sf(times[late]))
        return hazard

    def hazard_range(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """H, and the lowest and highest values that it could have but for rounding."""
        hazard = self.cumulative_hazard(times)
        return hazard, hazard, hazard

    @functools.cached_property
    def mean(self) -> float:
        """The area under the reliability curve."""
        name = "mttf" if self.is_model else "mean"
        if offers(self.source, name) and not lowest_value(self.source) < 0:
            mean = getattr(self.source, name)
            with np.errstate(all="ignore"):
                if not callable(mean):
                    value = mean
                else:
                    value = mean(**self.options) if self.is_model else moment(self.source, 1)
            value = value / pd.Timedelta(days=1) if isinstance(value, pd.Timedelta) else float(value)
            if not math.isnan(value):
                return value
        return area_beyond(self.sf, 0.0, self.step)

    def landmarks(self) -> np.ndarray:
        """Quantiles from one tail to the other, between which the curve holds no surprise."""
        levels = np.array([1e-12, 1e-6, 1e-3, 0.1, 0.7, 2.5, 7, 15, 35])
        high = self.mean if 0 < self.mean < math.inf else 1.0
        for _ in range(100):
            if self.cumulative_hazard(high)[0] >= levels[-1]:
                break
            high *= 2
        below, above = np.full(len(levels), math.log(high) - 200), np.full(len(levels), math.log(high))
        for _ in range(50):
            middle = (below + above) / 2
            passed = self.cumulative_hazard(np.exp(middle)) >= levels
            below, above = np.where(passed, below, middle), np.where(passed, middle, above)
        return np.exp(above)

    def quantiles(self, fractions: np.ndarray) -> np.ndarray:
        """The first time by which each fraction has failed, by bisection. It is infinite if there is none."""
        # The margin keeps a fraction that is met exactly on a step from being missed by rounding.
        levels = -np.log1p(-fractions) * (1 - 1e-14)
        below, above = np.zeros(len(levels)), np.where(self.cumulative_hazard(0.0) >= levels, 0.0, self.step or 1.0)
        while (short := (self.cumulative_hazard(above) < levels) & (above < 1e300)).any():
            below[short], above[short] = above[short], 4 * above[short]
        never = self.cumulative_hazard(above) < levels
        while (above - below > np.maximum(self.resolution * above, self.step / 2 or 1e-300)).any():
            middle = (below + above) / 2
            passed = self.cumulative_hazard(middle) >= levels
            below, above = np.where(passed, below, middle), np.where(passed, middle, above)
        return np.where(never, np.inf, self.on_steps(above))

    def mean_residual_life(self, ages: np.ndarray) -> np.ndarray:
        """E[T - age | T > age], for ages that can be reached."""
        if offers(self.source, "mean_residual_life"):
            life = self.source.mean_residual_life(self.durations(ages), **self.options)
            return np.asarray(life / pd.Timedelta(days=1) if life.dtype.kind == "m" else life, dtype=float)
        return self.integrated_residual_life(ages)

    def integrated_residual_life(self, ages: np.ndarray) -> np.ndarray:
        """The mean residual life from the reliability curve alone."""
        if math.isinf(self.mean):
            return np.full(len(ages), math.inf)
        ticks, position = np.unique(self.on_steps(ages), return_inverse=True)
        areas = areas_between(self.sf, np.concatenate([[0], ticks]), self.step)
        remaining = self.mean - np.cumsum(areas)
        cancelled = remaining < 1e-3 * self.mean
        if cancelled.any():
            tail = area_beyond(self.sf, ticks[-1], self.step)
            remaining[cancelled] = np.cumsum(np.append(areas[1:], tail)[::-1])[::-1][cancelled]
        return (remaining / self.sf(ticks))[position] - (ages - ticks[position])


def areas_between(curve: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, step: float) -> np.ndarray:
    """The area under a falling curve between consecutive edges; a staircase if `step` is not 0."""
    if step:
        ticks = np.rint(edges / step).astype(np.int64)
        if ticks[-1] - ticks[0] > MOST_STEPS:
            raise LimitError(f"This needs a sum over more than {MOST_STEPS:,} steps. Use a coarser step.")
        heights = np.append(curve(np.arange(ticks[0], ticks[-1]) * step), 0.0)
        return np.add.reduceat(heights, ticks - ticks[0])[:-1] * step * (np.diff(ticks) > 0)

    def rule(_: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return curve(quadrature.nodes(left, right)) @ quadrature.WEIGHTS * (right - left)

    return checked_integral(rule, np.column_stack([edges[:-1], edges[1:]]))


def area_beyond(curve: Callable[[np.ndarray], np.ndarray], time: float, step: float) -> float:
    """The area under a falling curve from `time` on; infinite if it is still growing at 1e300."""
    area, left, reach = 0.0, time, 64 * step or time or 1.0
    while reach < 1e300:
        area += areas_between(curve, np.array([left, time + reach]), step)[0]
        left = time + reach
        if curve(np.array([left]))[0] * reach <= _NEGLIGIBLE * area:
            return float(area)
        reach *= 2 if step else 8
    return math.inf
