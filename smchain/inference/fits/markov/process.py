"""The rates of a Markov process, estimated from trajectories."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import special

from smchain.base.clock import is_scalar
from smchain.base.labels import listing
from smchain.base.notes import Note
from smchain.errors import SmchainError, UndefinedError
from smchain.inference import formulas as intervals
from smchain.inference.estimate import Estimate, Numbers, from_standard_errors
from smchain.inference.fits.base import MaximisedLikelihood
from smchain.inference.fits.markov.base import BY_CLOSED_CLASS, ROUNDING_NOISE, MarkovFit, standard_errors, stretched
from smchain.inference.parts import FitParts
from smchain.models.measures.question import Question
from smchain.models.processes.markov_process import MarkovProcess
from smchain.models.query import Layout

EXPONENTIAL = Note("exponential", "Every stay is assumed to be exponential.")
# Without start=, these are answered from every state.
_BY_START = (
    "transition_function",
    "mean_holding_times",
    "mean_first_passage_times",
    "transition_matrix",
    "sojourn_cdf",
    "cumulative_kernel",
    "holding_cdf",
    "holding_sf",
    "renewal_function",
    *BY_CLOSED_CLASS,
)
# A probability near 1 shows too few digits to differentiate, so its complement stands in.
_COMPLEMENTS = {
    "reliability": "unreliability",
    "unreliability": "reliability",
    "holding_cdf": "holding_sf",
    "holding_sf": "holding_cdf",
    "availability": "unavailability",
    "unavailability": "availability",
    "steady_state_availability": "steady_state_unavailability",
    "steady_state_unavailability": "steady_state_availability",
}


class MarkovProcessFit(MarkovFit):
    """What `fit_markov_process` returns. Its measures are those of `model`, each as an `Estimate`.

    The likelihood takes each density per step, so that `aic` is on the scale of a parametric fit's of the same log.
    Each jump that was seen has one parameter.

    Attributes:
        model: The fitted `MarkovProcess`. Its rates and times are in the log's own numbers, or in days for timestamps.
    """

    _in_whole_steps = False

    def __init__(self, parts: FitParts) -> None:
        super().__init__(parts)
        counts, done, size = parts.counts, parts.counts.completed, len(parts.space)
        self._jumps = np.zeros((size, size))
        np.add.at(self._jumps, (counts.state[done], counts.next_state[done]), counts.count[done])
        self._time = np.bincount(counts.state, 1.0 * counts.duration * counts.count, size) * self.clock.step_number
        if not self._time.any():
            raise SmchainError("There is nothing to fit: the trajectories cover no time.")
        self._absorbing = parts.settings.absorbing_mask(parts.space, counts)
        self._unwatched = (self._time == 0) & ~self._absorbing
        self._stuck = ~self._absorbing & ~self._jumps.any(axis=1)
        # A state entered as observation ends has been watched for part of a step.
        self._exposure = np.maximum(self._time, self.clock.step_number / 2)[:, None]
        self.model = self._process(self._jumps)

    @classmethod
    def from_parts(cls, parts: FitParts, **own_settings: Any) -> Self:
        return cls(parts, **own_settings)

    @property
    def kind(self) -> str:
        return "Markov process"

    @property
    def _fitted(self) -> MarkovProcess:
        return self.model

    def _maximised(self) -> MaximisedLikelihood:
        per_step = self._jumps / self._exposure * self.clock.step_number
        value = float(special.xlogy(self._jumps, per_step).sum() - self._jumps.sum())
        counts = self.parts.counts
        sojourns = int(counts.count[self._jumps.sum(axis=1)[counts.state] > 0].sum())
        return MaximisedLikelihood(value, int(np.count_nonzero(self._jumps)), sojourns)

    def _own_notes(self) -> Iterator[Note]:
        yield EXPONENTIAL
        space, counts = self.parts.space, self.parts.counts
        entered = self._jumps.any(axis=0) | (self._time > 0)
        if stuck := space.chosen(self._stuck & entered):
            yield Note(
                "never_left",
                "The log never leaves {states}, so the fitted rates out are 0. Declare a state that cannot be left "
                "with absorbing=.",
                warns=True,
                values={"states": listing(stuck)},
            )
        shortest = np.bincount(counts.state, counts.count * counts.completed * (counts.duration == 1), len(space))
        if coarse := space.chosen(shortest > 5 + self._jumps.sum(axis=1) / 2):
            yield Note(
                "coarse_step",
                "Most stays in {states} last one step, so the rates out may be too low. Read the log with a "
                "shorter step.",
                warns=True,
                values={"states": listing(coarse)},
            )

    def __repr__(self) -> str:
        return f"<MarkovProcessFit: {len(self.parts.space)} states, {self._jumps.sum():,.0f} jumps>"

    def rates(self, level: float = 0.95) -> Estimate:
        """The rate of every `(from, to)` pair, with Garwood's exact Poisson interval.

        A jump never seen has the estimate 0 and an upper limit. A state never observed has NaN rates.
        """
        intervals.check_interval_options(level, "auto")
        sources, targets = np.nonzero(~np.eye(len(self.parts.space), dtype=bool))
        jumps, tail = self._jumps[sources, targets][None], (1 - level) / 2
        scale = np.where(self._absorbing, 0, 1 / np.where(self._time > 0, self._time, np.nan))[sources]
        lower = np.where(jumps > 0, special.gammaincinv(np.maximum(jumps, 1), tail), 0)
        estimate, se, lower, upper = (
            each * scale for each in (jumps, np.sqrt(jumps), lower, special.gammainccinv(jumps + 1, tail))
        )
        layout = Layout("rate", "rate", self.clock, None, self.parts.space.pairs(sources, targets))
        return Estimate(layout, Numbers.of(estimate, se, lower, upper), level, "exact")

    def _process(self, jumps: np.ndarray) -> MarkovProcess:
        return MarkovProcess.from_generator(jumps / self._exposure, self.states, self.initial, self.down)

    def _in_numbers(self, question: Question) -> Question:
        """The question with its times as the plain numbers that a process takes."""
        if "times" not in question.arguments:
            return question
        times = self.clock.numbers(question.arguments["times"])
        return replace(question, arguments={**question.arguments, "times": times})

    def _value(self, question: Question) -> tuple[Layout, np.ndarray]:
        name, start, times = question.name, question.options.get("start"), question.arguments.get("times")
        starts = (start is None and name in _BY_START) or self.coded.start_law(start) > 0
        if unwatched := self.parts.space.chosen(starts & self._unwatched):
            raise UndefinedError(f"Nothing can be estimated from {unwatched[0]!r}: the log spends no time there.")
        answer = self._in_numbers(question).put_to(self.model)
        words = name.upper() if name in ("mttf", "mttr", "mtbf") else name.replace("_", " ")
        assert question.quantity is not None
        layout = Layout.like(words, question.quantity, self.clock, answer)
        layout = replace(layout, times=None if times is None or is_scalar(times) else self.clock.index(times))
        return layout, np.reshape(np.asarray(answer), layout.shape)

    def _estimate(self, question: Question, level: float, method: str) -> Estimate:
        layout, value = self._value(question)
        name, quantity, question = question.name, layout.quantity, self._in_numbers(question)
        times = np.reshape(question.arguments.get("times", np.inf), (-1, 1))

        def measure(process: MarkovProcess, which: str = name) -> np.ndarray:
            return np.reshape(np.asarray(replace(question, name=which).put_to(process)), layout.shape)

        se = self._errors(measure, value)
        se = np.where(se <= ROUNDING_NOISE * np.abs(value), 0.0, se)
        if name in _COMPLEMENTS and value.max() > 0.999:
            opposite = functools.partial(measure, which=_COMPLEMENTS[name])
            se = np.where(value > 0.999, self._errors(opposite, value), se)
        # A reward may have either sign, so it has no logarithm.
        method = "wald" if quantity == "reward" else method
        ceiling = times if name == "expected_time_in" else None
        estimate = from_standard_errors(layout, value, se, level, method, ceiling=ceiling)
        room = np.minimum(value, 1 - value) if quantity == "probability" else np.abs(value)
        flat = (se <= 1e-9 * room) & ((times > 0) | (quantity == "rate"))
        return stretched(estimate, self._other_answers(question, measure, flat, level))

    def _errors(self, measure: Callable[[MarkovProcess], np.ndarray], value: np.ndarray) -> np.ndarray:
        """The standard errors of `value`, the measure of the fitted process."""
        return standard_errors(lambda jumps: measure(self._process(jumps)), self._jumps, self._jumps > 0, value)

    def _other_answers(
        self, question: Question, measure: Callable[[MarkovProcess], np.ndarray], flat: np.ndarray, level: float
    ) -> Iterator[np.ndarray]:
        """The measure in each model that adds one unseen jump, at the upper limit of its rate.

        That applies to the exits of a state never left, and to every jump for the `flat` values, which no
        observed rate moves.
        """
        unseen = (self._jumps == 0) & ~np.eye(len(self.parts.space), dtype=bool) & ~self._absorbing[:, None]
        for source, target in np.argwhere(unseen & (self._stuck | flat.any())[:, None]):
            jumps = self._jumps.copy()
            jumps[source, target] = intervals.unseen_events(level)
            if not self._can_compare(question, process := self._process(jumps)):
                continue
            with contextlib.suppress(UndefinedError):
                yield np.where(flat | self._stuck[source], measure(process), np.nan)
