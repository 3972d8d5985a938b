"""The age of a unit that is replaced whenever it fails: a Markov chain with a Leslie matrix."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smchain.base.clock import Clock
from smchain.base.types import Length, Start, Times
from smchain.errors import ModelError, UndefinedError
from smchain.models.chains.markov_chain import MarkovChain
from smchain.models.chains.matrix import check_size
from smchain.models.measures.interface import PlainCurve, PlainCurves
from smchain.models.measures.question import AVAILABILITIES, UNTIL_FAILURE, Question

_OF_THE_FIRST_UNIT = (*UNTIL_FAILURE, "time_before_failure")
_NEED_A_DOWN_STATE = (*AVAILABILITIES, "maintainability", "mttr", "mean_up_time", "mean_down_time")
_NEVER_DOWN = "A RenewalChain replaces a failed unit at once, so it has no down state and no such measure."


class RenewalChain(MarkovChain):
    """A fleet in which each failed unit is replaced by a new one at the next step.

    The states are the ages 0, 1, 2, ... in whole steps. Reliability, failure rate and MTTF describe the unit in
    place at time 0. Nothing is ever down.

    Args:
        survivors: A life table: how many units of a batch still work after 0, 1, 2, ... steps, down to 0.
        initial: An age, or a mapping from ages to shares. By default all units are new.
        centred: Whether to move each age to the middle of its interval, by averaging neighbouring counts.
        step: How long a step lasts: a number, or a length such as "1h".
    """

    def __init__(
        self, survivors: ArrayLike, initial: Start | None = None, *, centred: bool = False, step: Length | Clock = 1
    ) -> None:
        counts = _column(survivors, "survivors")
        if (rises := np.diff(counts) > 0).any():
            age = rises.argmax()
            raise ModelError(
                f"survivors rises from {counts[age]:g} to {counts[age + 1]:g} at age {age + 1}. It counts the "
                "units still working, not those that fail."
            )
        if counts[0] == 0 or counts[-1] > 0:
            raise ModelError(
                f"survivors must fall from above 0 to 0, not from {counts[0]:g} to {counts[-1]:g}. If the "
                "units that are left are all replaced at the next step, add a 0."
            )
        if centred:
            counts = (counts + np.append(counts[1:], 0)) / 2
        counts = np.append(counts[counts > 0], 0)
        self._renew(-np.diff(counts) / counts[:-1] + 0.0, initial, step)

    @classmethod
    def from_failure_probabilities(
        cls, probabilities: ArrayLike, initial: Start | None = None, *, step: Length | Clock = 1
    ) -> RenewalChain:
        """A chain from the probability that a unit of each age fails in the next step. The last one is 1."""
        hazards = _column(probabilities, "The failure probabilities")
        if hazards[-1] != 1 or np.any(hazards[:-1] >= 1):
            raise ModelError(
                "The failure probabilities must be below 1, except the last, which must be 1 to end the table."
            )
        chain = super().__new__(cls)
        chain._renew(hazards, initial, step)
        return chain

    def _renew(self, hazards: np.ndarray, initial: Start | None, step: Length | Clock) -> None:
        matrix = np.diag(1 - hazards[:-1], 1)
        matrix[:, 0] = hazards
        super().__init__(matrix, initial=initial, step=step)

    @property
    def failure_probabilities(self) -> tuple[float, ...]:
        """The probability that a unit of each age fails in the next step."""
        return tuple(self._matrix[:, 0].tolist())

    def age_profile(
        self, times: Times | None = None, *, start: Start | None = None, age: Length | None = None
    ) -> PlainCurves:
        """The share of the fleet at each age: at each time, or without `times` in the long run.

        `start` and `age` are as for `state_probabilities`, and so is the result.
        """
        if times is None:
            return self.stationary_distribution(start=start, age=age)
        return self.state_probabilities(times, start=start, age=age)

    def replacements(self, times: Times, *, start: Start | None = None, age: Length | None = None) -> PlainCurve:
        """The mean number of replacements made at each time, for one place in the fleet.

        The arguments and the shape of the result are as for `reliability`.
        """
        steps = self._steps(times)
        new = self._laws(self._start({"start": start, "age": age})[None], steps)[:, 0, 0]
        return self._laid_out("replacements", "count", new * (steps > 0), times)

    def expected_replacements(
        self, times: Times, *, start: Start | None = None, age: Length | None = None
    ) -> PlainCurve:
        """The mean number of replacements up to each time, for one place in the fleet.

        The arguments and the shape of the result are as for `reliability`.
        """
        return self._total("expected replacements", "count", self._matrix[:, 0], times, {"start": start, "age": age})

    def _solve_expected_failures(self, times: Times, **options: Any) -> Any:
        return self._total("expected failures", "count", self._matrix[:, 0], times, options)

    @functools.cached_property
    def _first_unit(self) -> MarkovChain:
        """The chain without replacement."""
        size = len(self._space)
        matrix = np.diag(1 - self._matrix[:, 0], 1)
        matrix[:, size] = np.append(self._matrix[:, 0], 1)
        return MarkovChain(matrix, [*self.states, "failed"], self.initial, ["failed"], step=self.clock)

    def offers(self, measure: str) -> bool:
        """Whether the measure of this name makes sense here. Those that need a down state do not."""
        return measure not in _NEED_A_DOWN_STATE and super().offers(measure)

    def _why_not(self, name: str) -> str:
        return _NEVER_DOWN

    def _evaluate(self, question: Question) -> Any:
        if question.name in _OF_THE_FIRST_UNIT:
            return question.put_to(self._first_unit)
        return super()._evaluate(question)

    def _solve_failure_frequency(self, **options: Any) -> float:
        self._start(options)
        return float(1 / self.clock.numbers(self.mtbf())[0])

    def _solve_mtbf(self, **options: Any) -> Any:
        self._start(options)
        return self.mttf(start=0)

    @property
    def _failed(self) -> np.ndarray:
        raise UndefinedError(_NEVER_DOWN)


def _column(values: Any, name: str) -> np.ndarray:
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError):
        column = np.zeros(0)
    if column.ndim != 1 or not len(column) or not np.all(np.isfinite(column) & (column >= 0)):
        raise ModelError(f"{name} must be a flat list of numbers, one for each age, and none negative.")
    check_size(len(column))
    return column
