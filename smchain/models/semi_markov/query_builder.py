"""Turning a user's `times`, `start` and `age` into a Query."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.clock import Clock, is_scalar
from smchain.base.types import Duration, Times
from smchain.errors import SmchainError, UndefinedError
from smchain.models.labelled import Classified
from smchain.models.query import Layout, Quantity, Query
from smchain.models.semi_markov.aged_start import ImpossibleAge, Solver, at_age
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer
from smchain.models.semi_markov.solvers.long_run_measures import from_first_entry

OfLaw = Callable[[Kernel, np.ndarray], Answer]
OfTarget = Callable[[Kernel, np.ndarray, int], Answer]
Given = dict[str, Any]  # the keywords that a measure was called with


def one_length(clock: Clock, value: Any, name: str) -> int:
    """One length of time, in steps."""
    if clock.step == 1 and type(value) in (int, float) and 0 <= value <= 2**53 and value == int(value):
        return int(value)
    if not is_scalar(value):
        raise SmchainError(f"{name} must be one length of time, not {value!r}.")
    return int(clock.to_steps(value, name)[0])


class QueryBuilder(Classified, ABC):
    """The states, start and clock that measures refer to. A subclass says what to make of a Query."""

    clock: Clock
    _kernel: Kernel

    @property
    def coded_kernel(self) -> Kernel:
        """The kernel, exact or estimated, with states as codes and times in steps."""
        return self._kernel

    @property
    def _jump_weights(self) -> np.ndarray:
        return self.coded_kernel.embedded

    @abstractmethod
    def _answer(self, query: Query, **options: Any) -> Any:
        """What a measure's method returns."""

    def answer_query(self, query: Query, **options: Any) -> Any:
        """The answer to a measure of your own, with the interval that `options` ask for if this is a fit."""
        return self._answer(query, **options)

    def _share_setting(self, other: QueryBuilder) -> None:
        self.coded, self.clock, self._kernel = other.coded, other.clock, other.coded_kernel

    @property
    def step(self) -> Duration:
        """The length of one step."""
        return self.clock.step

    @property
    def _failed(self) -> np.ndarray:
        return self.coded.failed

    def _only(self, state: int) -> np.ndarray:
        return np.arange(len(self._space)) == state

    def _steps(self, times: Times) -> np.ndarray:
        steps = self.clock.to_steps(times)
        if not len(steps):
            raise SmchainError("times is empty.")
        return steps

    def _one_length(self, value: Any, name: str) -> int:
        return one_length(self.clock, value, name)

    def _impossible_age(self, error: ImpossibleAge, age: Any) -> UndefinedError:
        state = self.states[error.args[0]]
        return UndefinedError(f"No sojourn in {state!r} lasts beyond age={age}, so nothing can start from there.")

    def _ask(
        self,
        name: str,
        quantity: Quantity,
        evaluate: Callable[[Kernel, int], list[Answer]],
        options: Given,
        times: Times | None,
        labels: pd.Index | None = None,
    ) -> Any:
        """Answer `evaluate(kernel, age in steps)`."""
        age = options.get("age")
        age_steps = 0 if age is None else self._one_length(age, "age")

        def answers(kernel: Kernel) -> list[Answer]:
            try:
                return evaluate(kernel, age_steps)
            except ImpossibleAge as error:
                raise self._impossible_age(error, age) from None
            except UndefinedError as error:
                raise UndefinedError(f"The {name} is undefined: {error}.") from None

        index = None if times is None or is_scalar(times) else self.clock.index(times)
        rest = {key: value for key, value in options.items() if key not in ("start", "age")}
        return self._answer(Query(Layout(name, quantity, self.clock, index, labels), answers), **rest)

    def _from_laws(self, measure: Solver, laws: list[np.ndarray]) -> Callable[[Kernel, int], list[Answer]]:
        return lambda kernel, age: [answer for law in laws for answer in at_age(measure, kernel, law, age)]

    def _single(self, name: str, quantity: Quantity, measure: OfLaw, options: Given, times: Times | None = None) -> Any:
        """One value from the start law."""
        evaluate = self._from_laws(lambda kernel, law: [measure(kernel, law)], [self._law(options.get("start"))])
        return self._ask(name, quantity, evaluate, options, times)

    def _from_failure(
        self, name: str, quantity: Quantity, measure: OfLaw, options: Given, times: Times | None = None
    ) -> Any:
        """One value, by default from the first down state entered."""
        if options.get("start") is not None:
            return self._single(name, quantity, measure, options, times)

        def evaluate(kernel: Kernel, age: int) -> list[Answer]:
            def after_failure(own: Kernel, start: np.ndarray) -> list[Answer]:
                def from_down(law: np.ndarray) -> Answer:
                    return at_age(lambda larger, aged: [measure(larger, aged)], own, law, age)[0]

                return [from_first_entry(own, start, self._down, from_down)]

            # The age is that of the stay in the down state, so the start has none.
            return self._from_laws(after_failure, [self._initial])(kernel, 0)

        return self._ask(name, quantity, evaluate, options, times)

    def _by_start(
        self, name: str, quantity: Quantity, measure: OfLaw, options: Given, times: Times | None = None
    ) -> Any:
        """One value from each state, or one from `start`."""
        if options.get("start") is not None:
            return self._single(name, quantity, measure, options, times)
        evaluate = self._from_laws(lambda kernel, law: [measure(kernel, law)], list(np.eye(len(self._space))))
        return self._ask(name, quantity, evaluate, options, times, self._space.index())

    def _to_each(self, measure: OfTarget) -> Solver:
        return lambda kernel, law: [measure(kernel, law, state) for state in range(len(self._space))]

    def _by_target(
        self, name: str, quantity: Quantity, measure: OfTarget, options: Given, times: Times | None = None
    ) -> Any:
        """One value for each state, from the start law."""
        evaluate = self._from_laws(self._to_each(measure), [self._law(options.get("start"))])
        return self._ask(name, quantity, evaluate, options, times, self._space.index())

    def _by_pair(
        self, name: str, quantity: Quantity, measure: OfTarget, options: Given, times: Times | None = None
    ) -> Any:
        """One value for each pair of states, or the row of `start`."""
        if options.get("start") is not None:
            return self._by_target(name, quantity, measure, options, times)
        size = len(self._space)
        evaluate = self._from_laws(self._to_each(measure), list(np.eye(size)))
        return self._ask(
            name, quantity, evaluate, options, times, self._space.pairs(*np.divmod(np.arange(size**2), size))
        )
