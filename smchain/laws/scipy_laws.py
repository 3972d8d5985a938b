"""The adapter for scipy.stats laws. It knows them by their methods, as importing scipy.stats is slow."""

from __future__ import annotations

import functools
import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike


class Law(Protocol):
    """The law of a time: a frozen scipy.stats law, one of this package's, or any object with these methods."""

    def sf(self, times: ArrayLike, /) -> Any:
        """P(T > t)."""

    def cdf(self, times: ArrayLike, /) -> Any:
        """P(T ≤ t)."""


class RandomVariable:
    """One of SciPy's newer distribution objects, under the method names of a frozen law."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable
        self.sf, self.cdf, self.logsf = variable.ccdf, variable.cdf, variable.logccdf
        self.isf, self.ppf = variable.iccdf, variable.icdf
        self.mean, self.var, self.support = variable.mean, variable.variance, variable.support
        # Such objects have both a density and a mass function, one of which is of no use.
        if any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__):
            self.pmf = variable.pmf
        else:
            self.pdf, self.logpdf = variable.pdf, variable.logpdf

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        return self.variable.sample(() if size is None else size, rng=np.random.default_rng(random_state))

    def __repr__(self) -> str:
        return repr(self.variable)


def as_frozen(law: Any) -> Any:
    """A law with the methods of a frozen one. Only SciPy's newer objects, and a histogram, need a change."""
    if isinstance(law, type):
        return law
    if hasattr(law, "iccdf") and not hasattr(law, "sf"):
        return RandomVariable(law)
    is_complete = type(law).__name__ in ("rv_histogram", "rv_sample")
    return law.freeze() if is_complete else law


def is_scipy_density(law: object) -> bool:
    """Whether this is a continuous law of SciPy's, of either generation."""
    return hasattr(law, "logpdf") and (bool(family_name(law)) or isinstance(law, RandomVariable))


def _tail_exponent(law: Any, times: np.ndarray) -> np.ndarray:
    """The a for which the survival function falls as t^-a at these times, by the density; NaN where none does."""
    near, middle, far = law.logpdf(np.outer([1, 2, 4], times))
    return np.where(abs(near - 2 * middle + far) < 1e-6, (near - middle) / math.log(2) - 1, np.nan)


class Survival:
    """A law's `sf`. Some scipy laws compute 1 − cdf, which cuts a heavy tail off at 1e-16 and shortens the mean."""

    def __init__(self, law: Any) -> None:
        self.law = law

    def __call__(self, times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            survival = np.array(self.law.sf(times), dtype=float)
            far = survival < 1e-8
            if far.any() and self._loses_its_tail:
                tail = self._power_tail(np.asarray(times)[far])
                survival[far] = np.where(abs(tail - survival[far]) < 1e-15, tail, survival[far])
        return survival

    @functools.cached_property
    def _loses_its_tail(self) -> bool:
        times = self.law.isf(0.5) * 10.0 ** np.arange(40)
        tail = self._power_tail(times)
        return bool(np.any((tail > 1e-200) & (abs(self.law.sf(times) - tail) > 0.01 * tail)))

    def _power_tail(self, times: np.ndarray) -> np.ndarray:
        return np.exp(self.law.logpdf(times) + np.log(times)) / _tail_exponent(self.law, times)


def moment(law: Any, order: int) -> float:
    """The mean (order 1) or the variance (order 2) of a positive law; NaN if the law does not know it.

    For some families SciPy continues a formula past where the moment exists, as with 2.36 for the mean of
    `invweibull(0.4)`. So a density that falls as a power is asked whether it falls quickly enough.
    """
    with np.errstate(all="ignore"):
        value = float(law.mean() if order == 1 else law.var())
        if math.isinf(value) or not is_scipy_density(law):
            return value
        far = np.array([1e15, 1e60]) * (abs(value) if abs(value) > 0 else 1)
        diverges = (_tail_exponent(law, far) < order + 1e-6).any()
    return math.inf if diverges else value


def lacks_parameters(law: object) -> bool:
    """Whether this is a family, such as `weibull_min`, where a law such as `weibull_min(2)` was meant."""
    return hasattr(law, "freeze")


def is_frozen(law: object, *methods: str) -> bool:
    """Whether this is a law with its parameters set, and with all these methods."""
    return not lacks_parameters(law) and not isinstance(law, type) and all(hasattr(law, name) for name in methods)


def family_name(law: object) -> str:
    """The name of a frozen law's family, such as "lognorm". It is empty for a law that is not scipy's."""
    return getattr(getattr(law, "dist", None), "name", "")


def lowest_value(law: object) -> float:
    """Where the law's support starts: NaN if its parameters are not valid, and 0 if it does not say."""
    support = getattr(law, "support", None)
    return support()[0] if callable(support) else 0.0


def law_text(law: Any) -> str:
    """A law as it was written, such as "gamma(2, scale=10)"."""
    if not family_name(law):
        return repr(law)
    arguments = [*map(str, law.args), *(f"{name}={value}" for name, value in sorted(law.kwds.items()))]
    return f"{family_name(law)}({', '.join(arguments)})"


def continuous_families() -> dict[str, Any]:
    """The continuous families of scipy.stats, by name."""
    from scipy import stats

    return {name: item for name, item in vars(stats).items() if isinstance(item, stats.rv_continuous)}


def shape_names(family: Any) -> list[str]:
    """A family's parameters other than `loc` and `scale`."""
    return (family.shapes or "").replace(",", " ").split()


def named_parameters(law: Any) -> dict[str, float] | None:
    """The keywords that freeze this law again, or None unless its family is one of `continuous_families`."""
    family = continuous_families().get(family_name(law))
    if family is None or type(law.dist) is not type(family):
        return None
    given = {**dict(zip([*shape_names(family), "loc", "scale"], law.args, strict=False)), **law.kwds}
    return {key: np.asarray(value).item() for key, value in given.items()}
