"""The probabilities of an Open-PSA file: constants, arithmetic, parameters and laws of time."""

from __future__ import annotations

import functools
import math
import operator
import statistics
from collections.abc import Callable

import numpy as np

from smchain.errors import SmchainError
from smchain.laws.scipy_laws import Law
from smchain.storage.laws import located
from smchain.storage.open_psa.document import Element, Names
from smchain.systems.trees.components import BasicEvent, Component


def _folded(operation: Callable[[float, float], float]) -> Callable[..., float]:
    return lambda *values: functools.reduce(operation, values)


# Each operation, with the numbers of arguments that it takes: none listed means any.
_ARITHMETIC: dict[str, tuple[Callable[..., float], tuple[int, ...]]] = {
    "add": (_folded(operator.add), ()),
    "sub": (_folded(operator.sub), ()),
    "mul": (_folded(operator.mul), ()),
    "div": (_folded(operator.truediv), ()),
    "min": (_folded(min), ()),
    "max": (_folded(max), ()),
    "mean": (lambda *values: statistics.fmean(values), ()),
    "neg": (operator.neg, (1,)),
    "abs": (abs, (1,)),
    "pow": (math.pow, (2,)),
    "pi": (lambda: math.pi, (0,)),
    **{name: (getattr(math, name), (1,)) for name in ("exp", "log", "log10", "sqrt", "ceil", "floor")},
}
# The mean of each law of uncertainty. A lognormal has (mean, error factor, level), or (μ, σ).
_MEANS: dict[str, tuple[Callable[..., float], tuple[int, ...]]] = {
    "uniform-deviate": (lambda low, high: (low + high) / 2, (2,)),
    "normal-deviate": (lambda mean, _: mean, (2,)),
    "lognormal-deviate": (lambda first, second, *level: first if level else math.exp(first + second**2 / 2), (2, 3)),
    "gamma-deviate": (operator.mul, (2,)),
    "beta-deviate": (lambda alpha, beta: alpha / (alpha + beta), (2,)),
}
_LAWS = {"exponential": 2, "GLM": 4, "Weibull": 4}  # the numbers of arguments, of which the last is the time
_MISSION_TIME = ("system-mission-time", "mission-time")
_HOURLY = ("hours", "hours-1", "bool", "int", "float", "demands")


class Expressions:
    """Evaluates a file's expressions. `uncertain` holds the laws of uncertainty that were replaced by their means."""

    def __init__(self, parameters: Names) -> None:
        self._parameters = parameters
        self._values: dict[Element, float] = {}
        self.uncertain: set[Element] = set()

    def leaf(self, expression: Element) -> BasicEvent | Law:
        """A law of time if the expression is one at a multiple of the mission time, or else a constant probability."""
        expression = self._followed(expression)
        if expression.tag in _LAWS:
            time = expression.arguments(_LAWS[expression.tag])[-1]
            if (pace := self._pace(time)) is not None:
                return self._law(expression, pace)
        value = self.value(expression)
        with located(f"Line {expression.line}"):
            return BasicEvent(value)

    def value(self, expression: Element) -> float:
        """The number that an expression stands for."""
        expression = self._followed(expression)
        if expression not in self._values:
            self._values[expression] = math.nan
            try:
                self._values[expression] = float(self._worked_out(expression))
            except SmchainError:
                raise
            except (ArithmeticError, ValueError) as error:
                raise expression.error(f"<{expression.tag}> gives no number: {error}.") from None
        if not math.isfinite(self._values[expression]):
            raise expression.error(f"<{expression.tag}> gives no finite number, or is defined through itself.")
        return self._values[expression]

    def _pace(self, time: Element) -> float | None:
        """The factor by which `time` multiplies the mission time, if that is what it does."""
        time = self._followed(time)
        if time.tag in _MISSION_TIME:
            return 1.0
        factors = time.children if time.tag == "mul" else []
        constants = [factor for factor in factors if self._followed(factor).tag not in _MISSION_TIME]
        if len(constants) != len(factors) - 1:
            return None
        if not (pace := math.prod(map(self.value, constants))) > 0:
            raise time.error("The mission time can only be multiplied by a positive number.")
        return pace

    def _followed(self, expression: Element) -> Element:
        """What a reference to a parameter leads to."""
        seen = set()
        while True:
            _check_unit(expression)
            if expression.tag != "parameter":
                return expression
            name = self._parameters.resolve(expression)
            if name in seen:
                raise expression.error(f"The parameter {name!r} is defined through itself.")
            seen.add(name)
            _check_unit(self._parameters.defined[name])
            (expression,) = self._parameters.defined[name].arguments(1)

    def _worked_out(self, expression: Element) -> float:
        tag = expression.tag
        if tag in ("float", "int"):
            return float(expression.required("value"))
        if tag in ("bool", "constant"):
            return expression.truth()
        if tag in _LAWS:
            time = self.value(expression.arguments(_LAWS[tag])[-1])
            if time < 0:
                raise expression.error(f"The time in <{tag}> is negative.")
            return Component(self._law(expression), tag, None).state(np.array([time]))[0, 0]
        if tag in _MEANS or tag == "histogram":
            self.uncertain.add(expression)
        if tag == "histogram":
            return self._histogram_mean(expression)
        if known := _ARITHMETIC.get(tag) or _MEANS.get(tag):
            return known[0](*map(self.value, expression.arguments(*known[1])))
        raise expression.unsupported(
            "Give a number, arithmetic on numbers and parameters, or <exponential>, <GLM> or <Weibull>. The mission "
            "time, or a <mul> of it, can only be the last argument of such a law, as a basic event's whole probability."
        )

    def _histogram_mean(self, histogram: Element) -> float:
        start, *bins = histogram.arguments()
        ends, weights = zip(*(map(self.value, each.arguments(2)) for each in bins), strict=True)
        edges = np.array([self.value(start), *ends])
        return float(np.average((edges[:-1] + edges[1:]) / 2, weights=weights))

    def _law(self, law: Element, pace: float = 1.0) -> BasicEvent | Law:
        values = [self.value(argument) for argument in law.children[:-1]]
        if law.tag == "Weibull":
            from scipy import stats

            scale, shape, shift = values
            if min(scale, shape) <= 0 or shift < 0:
                raise law.error("<Weibull> needs a positive scale and shape, and a shift that is not negative.")
            return stats.weibull_min(shape, loc=shift / pace, scale=scale / pace)
        initial, rate, repair_rate = values if law.tag == "GLM" else (0.0, values[0], 0.0)
        with located(f"Line {law.line}"):
            return BasicEvent(initial, rate * pace, repair_rate * pace)


def _check_unit(element: Element) -> None:
    if (unit := element.attributes.get("unit", "hours")) not in _HOURLY:
        raise element.error(f'unit="{unit}" is not converted. Give times in hours and rates in hours-1.')
