"""The families that can be fitted. Each is worked on in logarithms, so the size of a step does not matter."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smchain.laws import log_forms
from smchain.laws.base import SojournLaw
from smchain.laws.discretised import Discretised
from smchain.laws.families import DiscreteWeibull, Geometric, NegativeBinomial, Poisson, Uniform

# Working values, as logarithms of steps, for "always one step" and "longer than any log".
_NO_EXCESS, _ENDLESS = -25.0, 60.0
# Finite differences move a parameter by this share of the distance over which the law changes.
_NUDGE = 1e-3
# A law of less `width` can change too fast for an integral to stand for a sum.
_NARROW = 0.05


@dataclass(frozen=True)
class Parameter:
    """A reported parameter: `link` (see `likelihood.tables`) of a linear combination of the working ones."""

    name: str
    weights: tuple[float, ...]
    link: str = "log"
    is_length: bool = False

    def factor(self, step: float) -> float:
        """What takes it from steps of this length to the log's units."""
        return step if self.is_length else 1.0


@dataclass(frozen=True)
class Family:
    """A family in its working parameters θ. `mean` is a rough mean of the data, in steps."""

    name: str
    working: tuple[str, ...]
    reported: tuple[Parameter, ...]
    form: Callable[..., log_forms.LogForm]  # of the entries of θ
    law: Callable[..., SojournLaw]  # of the length of a step and the entries of θ
    start: Callable[[float], list[float]]  # of `mean`
    bounds: Callable[[float], list[tuple[float, float]]]  # of `mean`
    width: Callable[..., float] = lambda *theta: 1.0  # about the coefficient of variation, of the entries of θ
    whole: bool = False
    # Whether the first parameter stays regular when the second runs to its limit.
    keeps_mean: bool = False
    rounded: bool = False  # whether this is the form that `family_of` keeps for rounded times
    summed: bool = False  # whether `law` finds its mean by a long sum, and `form` by an integral

    def __reduce__(self) -> tuple[object, ...]:
        return family_of, (self.name, self.rounded)

    def quick_law(self, step: float, *theta: float) -> SojournLaw:
        """The values of `law`, from something quicker to build and to average."""
        if self.summed and self.width(*theta) > _NARROW:
            return log_forms.LawOfForm(self.form(*theta))
        return self.law(step, *theta)

    def nudges(self, theta: np.ndarray) -> np.ndarray:
        """The step of a finite difference in each parameter."""
        return _NUDGE * np.array([min(self.width(*theta), 1.0), 1.0][: len(theta)])


def _log_excess(mean: float) -> float:
    return math.log(max(mean - 1, 0.01))


def _excess(log_excess: float) -> float:
    return math.exp(log_excess) if log_excess > _NO_EXCESS + 5 else 0.0


def _lognormal(step: float, log_median: float, log_sigma: float) -> SojournLaw:
    from scipy import stats

    return Discretised(stats.lognorm(math.exp(log_sigma), scale=math.exp(log_median) * step), step)


def _weibull(rounding: str) -> Family:
    return Family(
        "weibull",
        ("log scale", "log beta"),
        (Parameter("scale", (1, 0), is_length=True), Parameter("beta", (0, 1))),
        form=lambda scale, beta: log_forms.LogWeibull(scale, np.exp(beta), rounding),
        law=lambda step, scale, beta: DiscreteWeibull(scale=math.exp(scale), beta=math.exp(beta), rounding=rounding),
        start=lambda mean: [math.log(mean), 0.0],
        bounds=lambda mean: [(_NO_EXCESS, _ENDLESS), (math.log(0.05), math.log(100 * mean))],
        width=lambda scale, beta: math.exp(-beta),
        rounded=rounding == "nearest",
        summed=True,
    )


FAMILIES = {
    family.name: family
    for family in (
        Family(
            "geometric",
            ("log(mean - 1)",),
            (Parameter("p", (-1,), "logit"),),
            form=lambda excess: log_forms.LogGeometric(np.exp(excess)),
            law=lambda step, excess: Geometric(1 / (1 + _excess(excess))),
            start=lambda mean: [_log_excess(mean)],
            bounds=lambda mean: [(_NO_EXCESS, _ENDLESS)],
        ),
        _weibull("up"),
        Family(
            "poisson",
            ("log lam",),
            (Parameter("lam", (1,)),),
            form=lambda excess: log_forms.LogPoisson(np.exp(excess)),
            law=lambda step, excess: Poisson(_excess(excess)),
            start=lambda mean: [_log_excess(mean)],
            bounds=lambda mean: [(_NO_EXCESS, math.log(1e4 * mean))],
            width=lambda excess: math.exp(-excess / 2),
        ),
        Family(
            "negative_binomial",
            ("log(mean - 1)", "log n"),
            (Parameter("n", (0, 1)), Parameter("p", (-1, 1), "logit")),
            form=lambda excess, n: log_forms.LogNegativeBinomial(np.exp(excess), np.exp(excess - n)),
            law=lambda step, excess, n: NegativeBinomial(math.exp(n), 1 / (1 + _excess(excess) / math.exp(n))),
            start=lambda mean: [_log_excess(mean), 0.0],
            bounds=lambda mean: [(_NO_EXCESS, math.log(1e4 * mean)), (math.log(1e-4), math.log(1e4 * mean))],
            width=lambda excess, n: math.sqrt(math.exp(-excess) + math.exp(-n)),
            keeps_mean=True,
        ),
        Family(
            "uniform",
            ("high",),
            (Parameter("high", (1,), "identity", is_length=True),),
            form=log_forms.LogUniform,
            law=lambda step, high: Uniform(int(high)),
            start=lambda mean: [math.ceil(2 * mean)],
            bounds=lambda mean: [(1, 2.0**50)],
            whole=True,
        ),
        Family(
            "lognormal",
            ("log median", "log sigma"),
            (Parameter("median", (1, 0), is_length=True), Parameter("sigma", (0, 1))),
            form=lambda median, sigma: log_forms.LogLognormal(median, np.exp(sigma)),
            law=_lognormal,
            start=lambda mean: [math.log(mean) - 0.5, 0.0],
            bounds=lambda mean: [(_NO_EXCESS, _ENDLESS), (-math.log(100 * mean), math.log(15))],
            width=lambda median, sigma: math.exp(sigma),
            summed=True,
        ),
    )
}


_FOR_ROUNDED_TIMES = {**FAMILIES, "weibull": _weibull("nearest")}


def family_of(name: str, rounded: bool) -> Family:
    """The family for times that were `rounded` to the nearest step (see `Clock`), or for true counts of steps.

    Only the Weibull has two forms. The lognormal is always rounded to the nearest, and the rest are laws of counts.
    """
    return (_FOR_ROUNDED_TIMES if rounded else FAMILIES)[name]
