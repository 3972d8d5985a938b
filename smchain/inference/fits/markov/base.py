"""What the fits of a Markov chain and of a Markov process share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from smchain.errors import UndefinedError
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.fits.base import BaseFit
from smchain.inference.fits.parametric import ParametricFit
from smchain.inference.formulas import check_interval_options
from smchain.inference.intervals.first_step import within_first_step
from smchain.inference.intervals.quantiles import markov_quantiles
from smchain.inference.parts import FitParts, KernelParts
from smchain.models.chains.markov_chain import MarkovChain
from smchain.models.measures.keywords import MARKOV_FIT_KEYWORDS
from smchain.models.measures.question import Question
from smchain.models.processes.markov_process import MarkovProcess
from smchain.models.query import Layout
from smchain.models.semi_markov.solvers.quantiles import read_fractions
from smchain.trajectories.inspections import Inspections

BY_CLOSED_CLASS = ("absorption_probabilities", "absorption_times")
ROUNDING_NOISE = 1e-11  # of a value: a smaller standard error is the rounding in its central differences


class MarkovFit(BaseFit, keywords=MARKOV_FIT_KEYWORDS):
    """A fit that puts each question to its fitted model, and to nearby ones for the interval."""

    _in_whole_steps: bool
    _renews_at_once = False

    @property
    @abstractmethod
    def _fitted(self) -> MarkovChain | MarkovProcess:
        """The model at the estimates."""

    @abstractmethod
    def _value(self, question: Question) -> tuple[Layout, np.ndarray]:
        """The estimate alone, as `[time, label]`."""

    @abstractmethod
    def _estimate(self, question: Question, level: float, method: str) -> Estimate:
        """The estimate with its interval, by the delta method."""

    def offers(self, measure: str) -> bool:
        return not self._why_not_from_log(measure) and self._fitted.offers(measure)

    def _with_kernel(self, parts: FitParts, result: str) -> KernelParts:
        """With one geometric law for each state, a semi-Markov fit has the same rates, in whole steps."""
        if isinstance(parts.paths, Inspections):
            raise UndefinedError(
                f'A Markov process fitted to visits gives no {result}. smchain.fit with family="geometric" does, and '
                "its hazards are constant too."
            )
        settings = replace(parts.settings, family="geometric", dependence="state")
        return ParametricFit(parts.counts, settings, parts.paths).parts

    def _can_compare(self, question: Question, model: MarkovChain | MarkovProcess) -> bool:
        """Whether a model with more jumps gives an answer of the same meaning. It may have other closed classes."""
        return question.name not in BY_CLOSED_CLASS or model.closed_classes() == self._fitted.closed_classes()

    def _evaluate(self, question: Question) -> Any:
        level, method = question.options.get("level", 0.95), question.options.get("method", "auto")
        check_interval_options(level, method)
        if question.quantity is None or not self.offers(question.name):
            # The model knows its classes of states, and why it lacks a measure.
            return question.put_to(self._fitted)
        if question.name == "life_quantile":
            return self._life_quantile(question, level, method)
        if not self._in_whole_steps:
            return self._estimate(question, level, method)
        return within_first_step(question, self.clock, lambda asked: self._estimate(asked, level, method))

    def _life_quantile(self, question: Question, level: float, method: str) -> Estimate:
        """The interval holds the times at which that of the unreliability holds the fraction."""
        layout, values = self._value(question)
        counts, step = self.parts.counts, self.clock.step_number

        def unreliability(numbers: np.ndarray) -> Numbers:
            return self.unreliability(self.clock.durations(numbers), **question.options).numbers

        wanted, watched = read_fractions(question.arguments["fractions"]), counts.duration @ (step * counts.count)
        grid = step if self._in_whole_steps else None
        numbers = markov_quantiles(values[0], wanted, unreliability, level, max(watched, step), grid)
        return Estimate(layout, numbers, level, method)


_NUDGE = 2e-4  # of a log count, for central differences


def standard_errors(
    measure: Callable[[np.ndarray], np.ndarray], counts: np.ndarray, varied: np.ndarray, value: np.ndarray
) -> np.ndarray:
    """The delta method for `value` = `measure(counts)`: the square root of Σ (∂θ / ∂ log count)² / count.

    The sum runs over the mask `varied`. An infinite value gets 0.
    """
    se = np.zeros(value.shape)
    for cell in map(tuple, np.argwhere(varied)):
        sides = []
        for nudge in (_NUDGE, -_NUDGE):
            nudged = counts.astype(float)
            nudged[cell] *= np.exp(nudge)
            sides.append(np.where(np.isfinite(value), measure(nudged), 0))
        se = np.hypot(se, (sides[0] - sides[1]) / (2 * _NUDGE * np.sqrt(counts[cell])))
    return np.where(np.isnan(value), np.nan, se)


def stretched(estimate: Estimate, others: Iterable[np.ndarray]) -> Estimate:
    """The estimate with its interval stretched over `others`, which are NaN where they do not apply."""
    numbers = estimate.numbers
    lower, upper = numbers.lower, numbers.upper
    for other in others:
        other = np.where(np.isnan(numbers.estimate), np.nan, other.reshape(lower.shape))
        lower, upper = np.fmin(lower, other), np.fmax(upper, other)
    se = np.where(np.isinf(upper) & (lower < upper) & (numbers.se == 0), np.inf, numbers.se)
    return replace(estimate, numbers=replace(numbers, se=se, lower=lower, upper=upper))
