"""The difference between two fits, in any measure."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from smchain.errors import SmchainError, UndefinedError, warn_caller
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.estimators.frailty.estimator import NamedUnit
from smchain.inference.estimators.likelihood.estimator import LikelihoodEstimator
from smchain.inference.intervals import bands
from smchain.inference.intervals.estimation import clusters_for
from smchain.inference.intervals.options import Request
from smchain.inference.parts import HasParts, KernelParts
from smchain.inference.shared_units import share_units
from smchain.models.measures.dispatch import Dispatcher
from smchain.models.measures.interface import MeasuresOf
from smchain.models.measures.keywords import FIT_KEYWORDS
from smchain.models.measures.question import MEASURES, WHOLE_STEPS_ONLY, Question
from smchain.models.query import Layout, Query


class _Comparable(HasParts, Protocol):
    """What a difference needs of a fit, apart from its measures."""

    def offers(self, measure: str) -> bool: ...


class Difference(MeasuresOf[Estimate], keywords=FIT_KEYWORDS):
    """One fit less another. It has a fit's measures, with the same options, and answers with an `Estimate`.

    The interval is recovered from the two fits' own (Newcombe's method, and Zou and Donner's in general), so it keeps
    their skew and their bounds for what was never observed. The fits must be of different units, or come from
    one regression.
    """

    def __init__(self, first: _Comparable, second: _Comparable) -> None:
        one, other = first.parts.clock, second.parts.clock
        if one.has_timestamps != other.has_timestamps:
            raise SmchainError("One fit counts time in timestamps and the other in plain numbers.")
        if len({one.unit, other.unit} - {None}) > 1:
            raise SmchainError(f"One fit counts time in {one.unit} and the other in {other.unit}.")
        self._fits = first, second
        self._kernel_parts = [fit.parts for fit in self._fits if isinstance(fit.parts, KernelParts)]
        maxima = [
            each.estimator.maxima for each in self._kernel_parts if isinstance(each.estimator, LikelihoodEstimator)
        ]
        self._joint = first is not second and len(maxima) == 2 and maxima[0] is maxima[1]
        if self._joint and any(isinstance(each.estimator, NamedUnit) for each in self._kernel_parts):
            raise SmchainError(
                "A named unit's interval is mostly the error of its own factor, which a difference cannot carry. Lay "
                "the estimates side by side, or compare the rows of frailty.factors()."
            )
        if not self._joint and share_units(first.parts, second.parts):
            raise SmchainError(
                "The two fits share units of the same log, so their errors are not independent and the interval would "
                "be wrong. Compare a group with the rest of the fleet, or lay the estimates side by side."
            )

    def offers(self, measure: str) -> bool:
        return all(fit.offers(measure) for fit in self._fits) and MEASURES[measure].quantity is not None

    def __repr__(self) -> str:
        return f"<Difference: {self._fits[0]!r} less {self._fits[1]!r}>"

    def _evaluate(self, question: Question) -> Estimate:
        if question.quantity is None:
            raise UndefinedError(f"The {question.title} are not numbers, so they have no difference.")
        if question.name in WHOLE_STEPS_ONLY and len({fit.parts.clock.step for fit in self._fits}) > 1:
            raise UndefinedError(
                f"The {question.title} is a chance for one step, and the two fits' steps differ. Compare their "
                f"{WHOLE_STEPS_ONLY[question.name]}, or read both logs with the same step=."
            )
        name, arguments, options = question.name, question.arguments, dict[str, Any](question.options)
        level, band, correlation = options.get("level", 0.95), options.get("band", "pointwise"), np.zeros(1)
        has_gradients = name != "life_quantile" and len(self._kernel_parts) == 2 and self.offers(name)
        if has_gradients and (self._joint or band == "simultaneous"):
            asked = [self._query_of(fit, question) for fit in self._fits]
            _check_labels(*(query.layout for query, _ in asked))
            pointwise, correlation = self._dependence(asked)
            options = {**options, "level": pointwise, "band": "pointwise"}
        first, second = (getattr(fit, name)(**arguments, **options) for fit in self._fits)
        _check_labels(first.layout, second.layout)
        if name == "life_quantile" and self._joint:
            correlation = self._quantile_correlation(first, second, options)
        layout = replace(first.layout, name=f"difference in {first.name}")
        _check_finite(first, second)
        numbers = _subtracted(first.numbers, second.numbers, correlation)
        return Estimate(layout, numbers, level, first.method, band, first.cluster and second.cluster)

    def _query_of(self, fit: _Comparable, question: Question) -> tuple[Query, Request]:
        """What a fit of a kernel would ask of that kernel, and of the interval."""
        assert isinstance(fit, Dispatcher)
        return self._put_to(fit, replace(question, options={**question.options, "unanswered": True}))

    def _dependence(self, asked: list[tuple[Query, Request]]) -> tuple[float, np.ndarray]:
        """The level for each value's interval, and the correlation `[time, label]` between the two estimates."""
        pairs = zip(*self._factors(asked), strict=True)
        shape, request, correlations = asked[0][0].layout.shape, asked[0][1], []

        def combined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            correlations.append(_correlation(first, second) if self._joint else np.zeros(len(first)))
            return first - second if self._joint else np.hstack([first, second])

        level = bands.pointwise_level((combined(*pair) for pair in pairs), request.level)
        correlation = np.hstack(correlations).reshape(shape[::-1]).T
        return level if request.band == "simultaneous" else request.level, correlation

    def _factors(self, asked: list[tuple[Query, Request]]) -> list[Iterator[np.ndarray]]:
        width = max(len(parts.estimator.counts.count) for parts in self._kernel_parts)
        factors: list[Iterator[np.ndarray]] = []
        for parts, (query, request) in zip(self._kernel_parts, asked, strict=True):
            answers = query.evaluate(parts.estimator.kernel)
            blocks = bands.error_factors(parts.estimator, answers, clusters_for(parts, request), width)
            factors.append(map(functools.partial(np.multiply, query.layout.step_factor), blocks))
        return factors

    def _quantile_correlation(self, first: Estimate, second: Estimate, options: dict[str, Any]) -> np.ndarray:
        """That of the two unreliabilities, each at its own quantile."""
        asked = []
        for fit, quantiles in zip(self._fits, (first, second), strict=True):
            times = fit.parts.clock.durations(np.nan_to_num(quantiles.numbers.estimate[0], posinf=0))
            asked.append(self._query_of(fit, Question("unreliability", {"times": times}, options)))
        return self._dependence(asked)[1].T


def _check_labels(first: Layout, second: Layout) -> None:
    if first.labels is not None and not first.labels.equals(second.labels):
        raise SmchainError(
            f"The {first.name} has one value a state, so the two fits need the same states in the same order. "
            "Read both logs with the same states=, or split one log with groupby."
        )


def _check_finite(first: Estimate, second: Estimate) -> None:
    endless = np.isinf(first.numbers.estimate) & np.isinf(second.numbers.estimate)
    if endless.all():
        raise UndefinedError(f"The {first.name} is infinite in both fits, so it has no difference.")
    if endless.any():
        message = f"Part of the difference in {first.name} is NaN: both fits are infinite there."
        warn_caller(message)


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return np.clip((first * second).sum(axis=1) / np.where(sizes > 0, sizes, np.inf), -1, 1)


def _subtracted(first: Numbers, second: Numbers, correlation: np.ndarray) -> Numbers:
    def combined(one: np.ndarray, other: np.ndarray, unshared: np.ndarray) -> np.ndarray:
        """√(one² + other² − 2ρ one other), with `unshared` for one − other where the errors move together."""
        together = np.where((correlation > 0) & np.isfinite(unshared), unshared, one - other)
        squares = (1 - correlation) * (one**2 + other**2) + correlation * together**2
        return np.where(np.isinf(one) | np.isinf(other), np.inf, np.sqrt(np.maximum(squares, 0)))

    with np.errstate(invalid="ignore", over="ignore"):
        value = first.estimate - second.estimate
        # Errors that move together go to the same side, so the intervals' skew does not set them apart.
        unshared = ((first.upper - first.lower) - (second.upper - second.lower)) / 2
        lower = value - combined(first.estimate - first.lower, second.upper - second.estimate, unshared)
        upper = value + combined(first.upper - first.estimate, second.estimate - second.lower, unshared)
        # With an infinite estimate, only the ends themselves can be subtracted.
        lower = np.where(np.isfinite(value), lower, first.lower - second.upper)
        upper = np.where(np.isfinite(value), upper, first.upper - second.lower)
        se = combined(first.se, second.se, first.se - second.se)
    return Numbers.of(value, se, lower, upper, first.extrapolated | second.extrapolated)
