"""The named families of sojourn laws. All start at one step."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from smchain.errors import ModelError
from smchain.laws.base import SojournLaw, checked
from smchain.laws.discretised import rounding_offset


class Geometric(SojournLaw):
    """P(L = k) = p (1 − p)^(k − 1).

    Args:
        p: The probability that the sojourn ends, at every step.
    """

    def __init__(self, p: float) -> None:
        self.p = checked("Geometric", "p", p, lambda p: 0 < p <= 1, "above 0 and at most 1")

    @property
    def parameters(self) -> dict[str, Any]:
        return {"p": self.p}

    def _log_sf(self, k: float | np.ndarray) -> float | np.ndarray:
        return k * math.log1p(-self.p) if self.p < 1 else np.where(k > 0, -np.inf, 0.0)

    def _sf(self, k: np.ndarray) -> np.ndarray:
        return np.exp(self._log_sf(k))

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        return -np.expm1(self._log_sf(k))

    def _pmf(self, k: np.ndarray) -> np.ndarray:
        return self.p * self._sf(k - 1)

    def _overshoot(self, after: int, order: int) -> float:
        return math.exp(self._log_sf(after)) / self.p * (1 if order == 1 else (2 - self.p) / self.p)

    def _draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return np.floor(rng.standard_exponential(size) / -self._log_sf(1)) + 1


class DiscreteWeibull(SojournLaw):
    """P(L > k) = q^(k^beta) (Nakagawa and Osaki, "The discrete Weibull distribution").

    For long sojourns q rounds to 1, so give `scale` instead: P(L > k) = exp(−(k / scale)^beta).

    Args:
        q: The probability of lasting more than one step.
        beta: The shape. Above 1, the hazard rises with age.
        scale: In place of `q`, the length that is outlasted with probability 1/e.
        rounding: "up" is the law above, a Weibull time rounded up. "nearest" rounds it to the nearest step and to
            one at least, as a log's durations are: k + 1/2 takes the place of k.

    >>> round(DiscreteWeibull(scale=100, beta=2).mean(), 1)
    89.1
    """

    def __init__(
        self, q: float | None = None, beta: float | None = None, *, scale: float | None = None, rounding: str = "up"
    ) -> None:
        self.rounding, self._offset = rounding, rounding_offset("DiscreteWeibull", rounding)
        self.beta = checked("DiscreteWeibull", "beta", beta, lambda beta: beta > 0, "above 0")
        if (q is None) == (scale is None):
            raise ModelError("DiscreteWeibull: give either q or scale.")
        if scale is None:
            self.q = checked("DiscreteWeibull", "q", q, lambda q: 0 < q < 1, "between 0 and 1")
            self._given = {"q": self.q}
            self._log_rate = math.log(-math.log(self.q))
        else:
            self._given = {"scale": checked("DiscreteWeibull", "scale", scale, lambda s: s > 0, "above 0")}
            self._log_rate = -self.beta * math.log(scale)
            self.q = math.exp(-math.exp(min(self._log_rate, 700)))

    @property
    def scale(self) -> float:
        """The length at which the chance of lasting longer has fallen to 1/e."""
        return self._given.get("scale") or math.exp(-self._log_rate / self.beta)

    @property
    def parameters(self) -> dict[str, Any]:
        return {**self._given, "beta": self.beta, **({"rounding": self.rounding} if self._offset else {})}

    def _cumulative_hazard(self, k: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.exp(np.minimum(self.beta * np.log(k + self._offset * (k > 0)) + self._log_rate, 700))

    def _sf(self, k: np.ndarray) -> np.ndarray:
        return np.exp(-self._cumulative_hazard(k))

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        return -np.expm1(-self._cumulative_hazard(k))

    def _pmf(self, k: np.ndarray) -> np.ndarray:
        # The last step's share of the cumulative hazard, found without subtracting close numbers.
        with np.errstate(divide="ignore"):
            share = -np.expm1(self.beta * np.log1p(-1 / (k + self._offset * (k > 1))))
        total = self._cumulative_hazard(k)
        return np.exp((share - 1) * total) * -np.expm1(-share * total)

    def _draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        with np.errstate(divide="ignore"):
            times = np.exp((np.log(rng.standard_exponential(size)) - self._log_rate) / self.beta)
        return np.maximum(np.floor(times - self._offset) + 1, 1)


class Poisson(SojournLaw):
    """One step plus a Poisson number of steps.

    Args:
        lam: The mean of that number.
    """

    def __init__(self, lam: float) -> None:
        self.lam = checked("Poisson", "lam", lam, lambda lam: lam >= 0, "at least 0")

    @property
    def parameters(self) -> dict[str, Any]:
        return {"lam": self.lam}

    def _sf(self, k: np.ndarray) -> np.ndarray:
        return np.where(k > 0, special.gammainc(k, self.lam), 1.0)

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        return np.where(k > 0, special.gammaincc(k, self.lam), 0.0)

    def mean(self) -> float:
        return 1 + self.lam

    def var(self) -> float:
        return self.lam

    def _draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return 1 + rng.poisson(self.lam, size)


class NegativeBinomial(SojournLaw):
    """One step plus the failures before a given number of successes.

    Args:
        n: That number. It need not be whole, and 1 gives the geometric law.
        p: The probability that a trial succeeds.
    """

    def __init__(self, n: float, p: float) -> None:
        self.n = checked("NegativeBinomial", "n", n, lambda n: n > 0, "above 0")
        self.p = checked("NegativeBinomial", "p", p, lambda p: 0 < p <= 1, "above 0 and at most 1")

    @property
    def parameters(self) -> dict[str, Any]:
        return {"n": self.n, "p": self.p}

    def _sf(self, k: np.ndarray) -> np.ndarray:
        return np.where(k > 0, special.betaincc(self.n, k, self.p), 1.0)

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        return np.where(k > 0, special.betainc(self.n, k, self.p), 0.0)

    def mean(self) -> float:
        return 1 + self.n * (1 - self.p) / self.p

    def var(self) -> float:
        return self.n * (1 - self.p) / self.p**2

    def _draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return 1 + rng.negative_binomial(self.n, self.p, size)


class Uniform(SojournLaw):
    """Equally likely lengths. `Uniform(n)` is 1 to n.

    Args:
        low, high: The shortest and the longest, in steps.
    """

    def __init__(self, low: int | None = None, high: int | None = None) -> None:
        if high is None:
            low, high = None, low
        low = 1 if low is None else low
        self.low = int(checked("Uniform", "low", low, lambda n: n >= 1 and n % 1 == 0, "a whole number from 1"))
        wanted = f"a whole number from {self.low}"
        self.high = int(checked("Uniform", "high", high, lambda n: n >= self.low and n % 1 == 0, wanted))
        self._count = self.high - self.low + 1

    @property
    def parameters(self) -> dict[str, Any]:
        return {"low": self.low, "high": self.high}

    def _sf(self, k: np.ndarray) -> np.ndarray:
        return np.clip((self.high - k) / self._count, 0, 1)

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        return np.clip((k - self.low + 1) / self._count, 0, 1)

    def _pmf(self, k: np.ndarray) -> np.ndarray:
        return ((k >= self.low) & (k <= self.high)) / self._count

    def _overshoot(self, after: int, order: int) -> float:
        def power_sum(last: int) -> int:
            n = max(last - after, 0)
            return n * (n + 1) // 2 if order == 1 else n * (n + 1) * (2 * n + 1) // 6

        return (power_sum(self.high) - power_sum(self.low - 1)) / self._count

    def _draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.integers(self.low, self.high + 1, size)
