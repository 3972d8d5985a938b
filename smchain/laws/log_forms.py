"""Logarithms of the sojourn laws, which stay finite where the probabilities underflow.

Parameters may be arrays that broadcast against the lengths, so one call serves several parameter values.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from smchain.laws.base import Residual, SojournLaw
from smchain.laws.discretised import Discretised, rounding_offset
from smchain.laws.families import DiscreteWeibull, Geometric, NegativeBinomial, Poisson, Uniform
from smchain.laws.scipy_laws import Law, family_name, lowest_value

# Tail sums are added term by term up to here, and taken from an integral beyond.
_DIRECT_TERMS = 512
_TINY = 1e-250
Values = float | np.ndarray


class LogForm(ABC):
    """Functions of a 1-d array of whole lengths. Call them with NumPy's floating-point warnings off."""

    @abstractmethod
    def pmf(self, k: np.ndarray) -> np.ndarray:
        """ln P(L = k), for k ≥ 1."""

    @abstractmethod
    def sf(self, k: np.ndarray) -> np.ndarray:
        """ln P(L > k), for k ≥ 0."""

    @abstractmethod
    def overshoot(self, k: np.ndarray) -> np.ndarray:
        """ln of the mean of max(L − k, 0), for k ≥ 0."""


@dataclass(frozen=True)
class LogOfAny(LogForm):
    law: SojournLaw

    def pmf(self, k: np.ndarray) -> np.ndarray:
        return np.log(self.law.pmf(k))

    def sf(self, k: np.ndarray) -> np.ndarray:
        return np.log(self.law.sf(k))

    def overshoot(self, k: np.ndarray) -> np.ndarray:
        distinct, position = np.unique(k, return_inverse=True)
        return np.log([self.law.overshoot(after) for after in distinct])[position]


@dataclass(frozen=True)
class LogGeometric(LogForm):
    excess: Values  # the mean less one step

    def pmf(self, k: np.ndarray) -> np.ndarray:
        return self.sf(k - 1) - np.log1p(self.excess)

    def sf(self, k: np.ndarray) -> np.ndarray:
        return -k * np.log1p(1 / self.excess)

    def overshoot(self, k: np.ndarray) -> np.ndarray:
        return self.sf(k) + np.log1p(self.excess)


@dataclass(frozen=True)
class LogUniform(LogForm):
    high: Values

    def pmf(self, k: np.ndarray) -> np.ndarray:
        return np.log((k <= self.high) / self.high)

    def sf(self, k: np.ndarray) -> np.ndarray:
        return np.log1p(-np.minimum(k / self.high, 1))

    def overshoot(self, k: np.ndarray) -> np.ndarray:
        left = np.maximum(self.high - k, 0)
        return np.log(left * (left + 1) / (2 * self.high))


class _LogSmooth(LogForm):
    """A law whose survival function is smooth between whole lengths, with a known integral."""

    @abstractmethod
    def _integral(self, k: np.ndarray) -> np.ndarray:
        """ln of the survival function's integral from k − 1/2 on."""

    def _far_overshoot(self, k: np.ndarray) -> np.ndarray:
        # Euler and Maclaurin's first correction, in the form that is exact for a geometric tail.
        integral = self._integral(k)
        density = np.log(np.maximum(self.sf(k - 1) - self.sf(k), 0)) + self.sf(k - 0.5)
        rate = np.exp(np.clip((density - integral) / 2, -300, 5))
        return integral - np.log(np.sinh(rate / 2) / (rate / 2))

    def overshoot(self, k: np.ndarray) -> np.ndarray:
        far = self._far_overshoot(np.append(np.maximum(k, _DIRECT_TERMS), _DIRECT_TERMS))
        backwards = np.concatenate([far[..., -1:], self.sf(np.arange(_DIRECT_TERMS - 1.0, -1, -1))], axis=-1)
        near = np.logaddexp.accumulate(backwards, axis=-1)[..., np.maximum(_DIRECT_TERMS - k, 0).astype(int)]
        return np.where(k < _DIRECT_TERMS, near, far[..., :-1])


@dataclass(frozen=True)
class LogWeibull(_LogSmooth):
    log_scale: Values
    beta: Values
    rounding: str = "up"  # as in DiscreteWeibull

    def _time(self, k: np.ndarray) -> np.ndarray:
        """The time that a sojourn of more than k steps outlasts."""
        return k + rounding_offset("LogWeibull", self.rounding) * (k > 0)

    def _log_cumulative_hazard(self, k: np.ndarray) -> np.ndarray:
        return np.minimum(self.beta * (np.log(self._time(k)) - self.log_scale), 250)

    def pmf(self, k: np.ndarray) -> np.ndarray:
        last_step = np.where(k > 1, 1 / self._time(k), 1.0)
        gained = self._log_cumulative_hazard(k) + np.log(-np.expm1(self.beta * np.log1p(-last_step)))
        return self.sf(k - 1) + np.where(gained < -40, gained, log_one_minus_exp(-np.exp(gained)))

    def sf(self, k: np.ndarray) -> np.ndarray:
        return -np.exp(self._log_cumulative_hazard(k))

    def _integral(self, k: np.ndarray) -> np.ndarray:
        shape, time, hazard = 1 / self.beta, self._time(k - 0.5), -self.sf(k - 0.5)
        mean = self.log_scale + special.gammaln(1 + shape)
        series = (shape - 1) / hazard * (1 + (shape - 2) / hazard * (1 + (shape - 3) / hazard))
        late = np.log(shape * time / hazard) - hazard + np.log1p(series)
        middle = mean + np.log(special.gammaincc(shape, hazard))
        return np.where(hazard < 1e-15, np.log(np.exp(mean) - time), np.where(hazard < 600, middle, late))


@dataclass(frozen=True)
class LogLognormal(_LogSmooth):
    """Rounded to the nearest step, and to at least one."""

    log_median: Values
    sigma: Values

    def _score(self, time: np.ndarray) -> np.ndarray:
        return (np.log(time) - self.log_median) / self.sigma

    def pmf(self, k: np.ndarray) -> np.ndarray:
        low, high = self._score(np.where(k > 1, k - 0.5, 0)), self._score(k + 0.5)
        width = np.log1p(1 / (k - 0.5)) / self.sigma
        middle = (low + high) / 2
        larger = special.log_ndtr(np.where(middle > 0, -low, high))
        smaller = special.log_ndtr(np.where(middle > 0, -high, low))
        # A narrow step is integrated by its midpoint: the two ends would cancel.
        narrow = np.log(width / np.sqrt(2 * np.pi)) - middle**2 / 2 + np.log1p(width**2 * (middle**2 - 1) / 24)
        return np.where(width * (1 + abs(middle)) < 3e-3, narrow, larger + log_one_minus_exp(smaller - larger))

    def sf(self, k: np.ndarray) -> np.ndarray:
        return special.log_ndtr(-self._score(np.where(k > 0, k + 0.5, 0)))

    def _integral(self, k: np.ndarray) -> np.ndarray:
        score = self._score(k)
        whole = self.log_median + self.sigma**2 / 2 + special.log_ndtr(self.sigma - score)
        return whole + log_one_minus_exp(np.minimum(np.log(k) + special.log_ndtr(-score) - whole, -1e-300))


class _LogCount(LogForm):
    """One step plus a count X with the mean `excess` and the variance `excess * (1 + dispersion)`."""

    excess: Values
    dispersion: Values

    @abstractmethod
    def _side(self, k: np.ndarray, upper: bool) -> np.ndarray:
        """P(X ≥ k) or its complement, for k ≥ 1."""

    def sf(self, k: np.ndarray) -> np.ndarray:
        early, from_one = k < np.min(self.excess) / (1 + np.max(self.dispersion)), np.maximum(k, 1)
        values = np.empty(np.broadcast_shapes(np.shape(self.excess), k.shape))
        values[..., early] = np.log1p(-self._side(from_one[early], False))
        values[..., ~early] = np.log(self._side(from_one[~early], True))
        if (deep := (values < np.log(_TINY)).reshape(-1, len(k)).any(axis=0)).any():
            values[..., deep] = self.pmf(from_one[deep] + 1) - np.log(self._fraction(from_one[deep]))
        return np.where(k > 0, values, 0.0)

    def _fraction(self, k: np.ndarray) -> np.ndarray:
        """P(X = k) / P(X ≥ k), by the incomplete beta function's continued fraction. Far out, a few terms do."""
        ratio, rate = self.dispersion / (1 + self.dispersion), self.excess / (1 + self.dispersion)
        rest = np.ones(len(k))
        for m in range(8, -1, -1):
            rest = 1 - (k + m) * (rate + (k + m) * ratio) / ((k + 2 * m) * (k + 2 * m + 1)) / rest
            if m:
                rest = 1 + m * (rate - m * ratio) / ((k + 2 * m - 1) * (k + 2 * m)) / rest
        return rest

    def overshoot(self, k: np.ndarray) -> np.ndarray:
        before = np.maximum(k - 1, 0)
        reached = self.sf(before)
        edge = before * (1 + self.dispersion) * np.exp(self.pmf(before + 1) - reached)
        return reached + np.log(np.maximum(self.excess - (k - 1) + edge, _TINY))


@dataclass(frozen=True)
class LogPoisson(_LogCount):
    excess: Values
    dispersion: Values = 0.0

    def pmf(self, k: np.ndarray) -> np.ndarray:
        # Centred on the count, so that what depends on the mean is small.
        count = np.maximum(k - 1, 1)
        peak = -np.log(2 * np.pi * count) / 2 - _stirling_error(count)
        return np.where(k > 1, peak + count * np.log(self.excess / count) - (self.excess - count), -self.excess)

    def _side(self, k: np.ndarray, upper: bool) -> np.ndarray:
        return (special.gammainc if upper else special.gammaincc)(k, self.excess)


@dataclass(frozen=True)
class LogNegativeBinomial(_LogCount):
    excess: Values
    dispersion: Values

    def pmf(self, k: np.ndarray) -> np.ndarray:
        # Loader's saddle-point form ("Fast and accurate computation of binomial probabilities").
        count, size = np.maximum(k - 1, 1), self.excess / self.dispersion
        errors = _stirling_error(size + count) - _stirling_error(size) - _stirling_error(count)
        peak = errors - (np.log(2 * np.pi * count) + np.log1p(count / size)) / 2
        gap = (count - self.excess) / (size + self.excess)
        lost = count * _log_ratio(self.excess * (size + count), count * (size + self.excess), -gap * size / count)
        kept = size * _log_ratio(size + count, size + self.excess, gap)
        return np.where(k > 1, peak + lost + kept, -size * np.log1p(self.dispersion))

    def _side(self, k: np.ndarray, upper: bool) -> np.ndarray:
        size, p = self.excess / self.dispersion, 1 / (1 + self.dispersion)
        return special.betainc(k, size, self.dispersion * p) if upper else special.betainc(size, k, p)


def _log_ratio(top: Values, bottom: Values, less_one: Values) -> np.ndarray:
    """ln(top / bottom), given also that ratio less one."""
    return np.where(np.abs(less_one) < 0.5, np.log1p(less_one), np.log(top / bottom))


def _stirling_error(x: Values) -> np.ndarray:
    """ln x! less Stirling's approximation."""
    square = 1 / x**2
    series = (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - square / 1188) * square) * square) * square) / x
    return np.where(x > 15, series, special.gammaln(x + 1) - (x + 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2)


def log_one_minus_exp(x: np.ndarray) -> np.ndarray:
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_form(law: SojournLaw) -> LogForm:
    """The logarithms of any law."""
    if isinstance(law, Geometric) and law.p < 1:
        return LogGeometric((1 - law.p) / law.p)
    if isinstance(law, DiscreteWeibull):
        return LogWeibull(np.log(law.scale), law.beta, law.rounding)
    if isinstance(law, Poisson) and law.lam:
        return LogPoisson(law.lam)
    if isinstance(law, NegativeBinomial) and law.p < 1:
        return LogNegativeBinomial(law.n * (1 - law.p) / law.p, (1 - law.p) / law.p)
    if isinstance(law, Uniform) and law.low == 1:
        return LogUniform(float(law.high))
    if isinstance(law, Discretised) and law.rounding == "nearest" and _is_lognormal(law.law):
        median = law.law.median()
        return LogLognormal(np.log(median / law.step), np.log(law.law.isf(special.ndtr(-1)) / median))
    return LogOfAny(law)


def _is_lognormal(law: Law) -> bool:
    return family_name(law) == "lognorm" and lowest_value(law) == 0


class LawOfForm(SojournLaw):
    """The law that a form with one value for each parameter describes."""

    def __init__(self, form: LogForm) -> None:
        self.form = form

    @property
    def parameters(self) -> dict[str, Any]:
        return {"form": self.form}

    @np.errstate(all="ignore")
    def _sf(self, k: np.ndarray) -> np.ndarray:
        return np.exp(self.form.sf(k))

    @np.errstate(all="ignore")
    def _cdf(self, k: np.ndarray) -> np.ndarray:
        return -np.expm1(self.form.sf(k))

    @np.errstate(all="ignore")
    def _pmf(self, k: np.ndarray) -> np.ndarray:
        return np.exp(self.form.pmf(k))

    @np.errstate(all="ignore")
    def _overshoot(self, after: int, order: int) -> float:
        if order > 1:
            return super()._overshoot(after, order)
        return float(np.exp(self.form.overshoot(np.array([float(after)]))[0]))


class QuickResidual(Residual):
    """A residual law whose overshoot comes from a closed form, if there is one. At age 0 it is the law itself."""

    def _overshoot(self, after: int, order: int) -> float:
        if order > 1:
            return super()._overshoot(after, order)
        return LawOfForm(log_form(self.law)).overshoot(after + self.age) / self.survival
