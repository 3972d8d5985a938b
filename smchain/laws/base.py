"""What every sojourn law offers."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from smchain.base.arguments import is_number, random_generator
from smchain.base.types import Seed
from smchain.errors import ModelError, SmchainError
from smchain.numerics.quadrature import infinite_sum

# Longer draws are returned as this, which lies past any horizon and leaves room to add to it.
LONGEST_DRAW = 2**61


class SojournLaw(ABC):
    """An immutable law on 1, 2, 3, ... steps.

    A new law needs `parameters` and `_sf`, which should also be smooth between whole numbers. The other
    private methods have general forms that it may replace with quicker or more accurate ones. Only the law
    itself calls those: other code uses `sf`, `cdf`, `pmf` and `rvs`, or in a hot loop their `unchecked_` forms.

    >>> import smchain as smc
    >>> law = smc.Geometric(0.25)
    >>> law.mean(), law.sf([0, 1, 2]).round(4).tolist()
    (4.0, [1.0, 0.75, 0.5625])
    """

    # No longer sojourn can occur, so tables need not be worked out beyond it.
    support_end: float = math.inf

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The keyword arguments that build this law again."""

    @abstractmethod
    def _sf(self, k: np.ndarray) -> np.ndarray:
        """P(L > k) for k ≥ 0."""

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        return 1 - self._sf(k)

    def _pmf(self, k: np.ndarray) -> np.ndarray:
        # Subtracting on the smaller side keeps both tails accurate.
        before = self._sf(k - 1)
        return np.maximum(np.where(before < 0.5, before - self._sf(k), self._cdf(k) - self._cdf(k - 1)), 0)

    def _overshoot(self, after: int, order: int) -> float:
        if order == 1:
            return infinite_sum(lambda k: self._sf(k + after))
        return infinite_sum(lambda k: (2 * k + 1) * self._sf(k + after))

    def _draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Inversion, by doubling and then bisection."""
        level = 1 - rng.random(size)
        low, high = np.zeros(size, dtype=np.int64), np.ones(size, dtype=np.int64)
        while (short := (self._sf(high.astype(float)) >= level) & (high < LONGEST_DRAW)).any():
            low[short], high[short] = high[short], 2 * high[short]
        while (high - low > 1).any():
            middle = (low + high) // 2
            short = self._sf(middle.astype(float)) >= level
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high

    def unchecked_sf(self, k: np.ndarray) -> np.ndarray:
        """P(L > k) for an array `k` of finite lengths from 0. It is smooth between whole numbers."""
        return self._sf(k)

    def unchecked_cdf(self, k: np.ndarray) -> np.ndarray:
        """P(L ≤ k) for an array `k` of finite lengths from 0."""
        return self._cdf(k)

    def unchecked_pmf(self, k: np.ndarray) -> np.ndarray:
        """P(L = k) for an array `k` of whole lengths from 1."""
        return self._pmf(k)

    def unchecked_rvs(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """`size` random lengths from the generator `rng`. They may be floats too large for an integer."""
        return self._draw(rng, size)

    @overload
    def pmf(self, k: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def pmf(self, k: ArrayLike) -> np.ndarray: ...
    def pmf(self, k: ArrayLike) -> float | np.ndarray:
        """P(L = k), for one number of steps `k` or an array of them. The result has the shape of `k`."""
        steps = np.asarray(k, dtype=float)
        return _on_support(self._pmf, np.where(steps == np.floor(steps), steps, np.minimum(steps, 0)), 0.0, 0.0)

    @overload
    def cdf(self, k: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def cdf(self, k: ArrayLike) -> np.ndarray: ...
    def cdf(self, k: ArrayLike) -> float | np.ndarray:
        """P(L ≤ k), for one number of steps `k` or an array of them. The result has the shape of `k`."""
        return _on_support(self._cdf, k, 0.0, 1.0)

    @overload
    def sf(self, k: float) -> float: ...  # type: ignore[overload-overlap]
    @overload
    def sf(self, k: ArrayLike) -> np.ndarray: ...
    def sf(self, k: ArrayLike) -> float | np.ndarray:
        """P(L > k), for one number of steps `k` or an array of them. The result has the shape of `k`."""
        return _on_support(self._sf, k, 1.0, 0.0)

    def overshoot(self, after: int, order: int = 1) -> float:
        """The mean of max(L − after, 0), or with `order=2` of its square. It may be infinite."""
        if order not in (1, 2) or after < 0:
            raise SmchainError(f"overshoot needs after ≥ 0 and order 1 or 2, not {after} and {order}.")
        with np.errstate(over="ignore"):
            return self._overshoot(int(after), order)

    def mean(self) -> float:
        """The mean in steps, which may be infinite."""
        return self._mean

    @functools.cached_property
    def _mean(self) -> float:
        return self.overshoot(0)

    def var(self) -> float:
        """The variance, which may be infinite."""
        second = self.overshoot(0, order=2)
        return second if math.isinf(second) else max(second - self.mean() ** 2, 0.0)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> int | np.ndarray:
        """Random lengths, in steps.

        Args:
            size: The shape of the result. Without it, the result is one integer.
            random_state: A seed or a NumPy generator, as in scipy.stats.
        """
        count = 1 if size is None else int(np.prod(size))
        with np.errstate(over="ignore"):
            draws = np.minimum(self._draw(random_generator(random_state), count), LONGEST_DRAW).astype(np.int64)
        return int(draws[0]) if size is None else draws.reshape(size)

    def __setattr__(self, name: str, value: object) -> None:
        # Each attribute is set once, by the constructor.
        if name in self.__dict__:
            raise AttributeError(f"A {type(self).__name__} law cannot be changed. Build another.")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.parameters == other.parameters  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash((type(self), self.pmf(1)))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({arguments})"


class Residual(SojournLaw):
    """What is left of a sojourn known to last more than `age` steps."""

    def __init__(self, law: SojournLaw, age: int) -> None:
        self.law, self.age, self.survival = law, age, float(law.sf(age))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"law": self.law, "age": self.age}

    def _sf(self, k: np.ndarray) -> np.ndarray:
        return self.law.unchecked_sf(k + self.age) / self.survival

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        if self.survival < 0.5:
            return 1 - self._sf(k)
        return (self.law.unchecked_cdf(k + self.age) - self.law.cdf(self.age)) / self.survival

    def _pmf(self, k: np.ndarray) -> np.ndarray:
        return self.law.unchecked_pmf(k + self.age) / self.survival

    def _overshoot(self, after: int, order: int) -> float:
        return self.law.overshoot(after + self.age, order) / self.survival


def _on_support(
    function: Callable[[np.ndarray], np.ndarray], k: ArrayLike, below: float, at_infinity: float
) -> np.ndarray:
    """Apply a function of whole steps from 1 on to a scalar or an array of any numbers."""
    steps = np.floor(np.asarray(k, dtype=float))
    inside = (steps >= 1) & (steps < np.inf)
    values = np.where(steps < 1, below, np.where(np.isnan(steps), np.nan, at_infinity))
    with np.errstate(over="ignore"):
        values[inside] = function(steps[inside])
    return values[()]


def checked(law: str, name: str, value: Any, holds: Callable[[Any], bool], wanted: str) -> float:
    """A law's parameter as a float, or an error that says what it must be."""
    if not is_number(value) or not math.isfinite(value) or not holds(value):
        raise ModelError(f"{law}: {name} must be {wanted}, not {value!r}.")
    return float(value)
