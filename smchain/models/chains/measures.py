"""A Markov chain's measures over time, from powers of its matrix.

The renewal equations of a semi-Markov chain would give the same values, at a cost that grows with the time.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from smchain.base.arguments import check_kind, check_table_size
from smchain.base.clock import is_scalar
from smchain.base.types import ByState, States, Times
from smchain.errors import LimitError, UndefinedError, warn_caller
from smchain.models.costs import CostTable
from smchain.models.measures.question import NO_RESIDUAL_LIFE
from smchain.models.plain_times import starts_and_labels
from smchain.models.query import Layout, Quantity
from smchain.models.semi_markov.measures import KernelMeasures
from smchain.numerics.markov import elimination
from smchain.numerics.markov.m_matrix import off_diagonal
from smchain.numerics.markov.stepping import after_steps

_UNDERFLOW = 1e-290


class MatrixMeasures(KernelMeasures):
    """The measures that depend on time, for a chain given by its one-step matrix."""

    _matrix: np.ndarray

    def _solve_state_probabilities(self, times: Times, **options: Any) -> Any:
        laws = self._laws(self._start(options)[None], self._steps(times))
        return self._laid_out("state probability", "probability", laws, times, self._space.index())

    def _solve_transition_function(self, times: Times, **options: Any) -> Any:
        starts, labels = self._starts_and_labels(options)
        laws = self._laws(starts, self._steps(times))
        return self._laid_out("transition function", "probability", laws, times, labels)

    def _solve_renewal_density(self, times: Times, **options: Any) -> Any:
        (starts, labels), steps = self._starts_and_labels(options), self._steps(times)
        entries = self._laws(starts, np.maximum(steps - 1, 0)) @ off_diagonal(self._matrix)
        entries[steps == 0] = starts
        return self._laid_out("renewal density", "probability", np.minimum(entries, 1), times, labels)

    def _solve_renewal_function(self, times: Times, **options: Any) -> Any:
        (starts, labels), steps = self._starts_and_labels(options), self._steps(times)
        check_table_size(len(steps) * starts.size, "Ask for fewer times, or give start=.")
        entries = starts + after_steps(self._matrix, starts, steps, off_diagonal(self._matrix), summed=True)
        return self._laid_out("renewal function", "count", entries, times, labels)

    def _solve_reliability(self, times: Times, **options: Any) -> Any:
        values = self._passage(self._start(options), self._steps(times), self._failed)
        return self._laid_out("reliability", "probability", values[:, 0], times)

    def _solve_unreliability(self, times: Times, **options: Any) -> Any:
        values = self._passage(self._start(options), self._steps(times), self._failed)
        return self._laid_out("unreliability", "probability", values[:, 1], times)

    def _solve_availability(self, times: Times, **options: Any) -> Any:
        return self._presence("availability", ~self._failed, times, options)

    def _solve_unavailability(self, times: Times, **options: Any) -> Any:
        return self._presence("unavailability", self._failed, times, options)

    def _solve_probability_in(self, times: Times, states: States, **options: Any) -> Any:
        return self._presence("probability", self._space.mask(states, "states"), times, options)

    def _solve_maintainability(self, times: Times, **options: Any) -> Any:
        law = self._start(options)
        if options.get("start") is None:
            law = elimination.entry_law(self._matrix, law, self._failed)
            if not law.any():
                raise UndefinedError("The maintainability is undefined: no down state is ever entered.")
        values = self._passage(law / law.sum(), self._steps(times), ~self._failed)
        return self._laid_out("maintainability", "probability", values[:, 1], times)

    def _solve_failure_rate(self, times: Times, kind: str, **options: Any) -> Any:
        check_kind(kind)
        law, steps, down = self._start(options), self._steps(times), self._failed
        outcomes = np.column_stack([down, ~down]).astype(float)
        next_step = (self._matrix @ outcomes)[~down]
        chances = self._passage(law, np.maximum(steps - 1, 0), down, next_step)[:, 2:]
        chances[steps == 0] = law @ outcomes
        survival = chances.sum(axis=1)
        if np.any(survival < _UNDERFLOW):
            warn_caller("The failure rate is NaN at times by which every unit has already failed.")
        fails, lasts = chances.T / np.where(survival < _UNDERFLOW, np.nan, survival)
        if kind == "rg":
            with np.errstate(divide="ignore"):
                fails = np.where(fails > 0.5, -np.log(lasts), -np.log1p(-fails))
        return self._laid_out("failure rate", "rate", fails, times)

    def _solve_mean_residual_life(self, times: Times, **options: Any) -> Any:
        law, steps, down = self._start(options), self._steps(times), self._failed
        means = elimination.mean_time_to(self._matrix, down)[~down]
        endless = np.isinf(means)
        values = np.column_stack([np.where(endless, 0, means), endless])
        survival, _, total, immortal = self._passage(law, steps, down, values).T
        if np.any(survival < _UNDERFLOW):
            raise UndefinedError(NO_RESIDUAL_LIFE)
        life = np.where(immortal > 0, np.inf, total / survival - self._into_step(times))
        return self._laid_out("mean residual life", "duration", life, times)

    def _solve_expected_visits(self, times: Times, state: States, **options: Any) -> Any:
        chosen = self._space.mask(state, "state")
        entering = off_diagonal(self._matrix) @ chosen
        return self._total("expected visits", "count", entering, times, options, self._start(options) @ chosen)

    def _solve_expected_jumps(self, times: Times, source: States, target: States, **options: Any) -> Any:
        flow = off_diagonal(self._matrix) @ self._space.mask(target, "target")
        return self._total("expected jumps", "count", flow * self._space.mask(source, "source"), times, options)

    def _solve_expected_failures(self, times: Times, **options: Any) -> Any:
        flow = ~self._failed * (self._matrix @ self._failed)
        return self._total("expected failures", "count", flow, times, options)

    def _solve_expected_time_in(self, times: Times, states: States, **options: Any) -> Any:
        chosen = self._space.mask(states, "states")
        return self._total("expected time in states", "duration", chosen, times, options)

    def _solve_expected_reward(self, times: Times, rewards: ByState, **options: Any) -> Any:
        return self._total("expected reward", "reward", self._space.values(rewards, "rewards"), times, options)

    def _solve_expected_cost(self, times: Times, costs: CostTable, **options: Any) -> Any:
        return self._total("expected cost", "count", self._step_costs(costs).flow(self._matrix), times, options)

    def _start(self, options: dict[str, Any]) -> np.ndarray:
        """The law to start from. A Markov chain has no memory, so `age` is checked and changes nothing."""
        if options.get("age") is not None:
            self._one_length(options["age"], "age")
        return self._law(options.get("start"))

    def _starts_and_labels(self, options: dict[str, Any]) -> tuple[np.ndarray, pd.Index]:
        self._start(options)
        return starts_and_labels(self._space, options.get("start"))

    def _steps(self, times: Times) -> np.ndarray:
        steps = super()._steps(times)
        if steps.max() > 2**53:
            raise LimitError("Steps are counted exactly up to 9e15. Use a long-run measure for later times.")
        return steps

    def _laws(self, starts: np.ndarray, steps: np.ndarray) -> np.ndarray:
        check_table_size(len(steps) * starts.size, "Ask for fewer times, or give start=.")
        laws = after_steps(self._matrix, starts, steps, None)
        return laws / laws.sum(axis=2, keepdims=True)

    def _passage(
        self, law: np.ndarray, steps: np.ndarray, target: np.ndarray, values: np.ndarray | None = None
    ) -> np.ndarray:
        """[time, 2 + k]: the chances that `target` has not and has been entered, then the mean of `values`.

        `values[state, k]` has a row for each state outside `target`, and counts as 0 once that is entered.
        """
        rows = self._matrix[~target]
        entered = np.arange(len(rows) + 1) == len(rows)
        matrix = np.vstack([np.column_stack([rows[:, ~target], rows @ target]), entered])
        extra = [] if values is None else [np.pad(values, ((0, 1), (0, 0)))]
        observed = np.column_stack([~entered, entered, *extra]).astype(float)
        result = after_steps(matrix, np.append(law[~target], law @ target)[None], steps, observed)[:, 0]
        return result / result[:, :2].sum(axis=1, keepdims=True)

    def _presence(self, name: str, states: np.ndarray, times: Times, options: dict[str, Any]) -> Any:
        observed = np.column_stack([states, ~states]).astype(float)
        values = after_steps(self._matrix, self._start(options)[None], self._steps(times), observed)[:, 0]
        return self._laid_out(name, "probability", values[:, 0] / values.sum(axis=1), times)

    def _total(
        self, name: str, quantity: Quantity, gain: np.ndarray, times: Times, options: Any, at_start: float = 0.0
    ) -> Any:
        """What steps 0 to t − 1 add up to, when each adds the `gain` of its state."""
        starts, observed = self._start(options)[None], gain[:, None].astype(float)
        totals = after_steps(self._matrix, starts, self._steps(times), observed, summed=True)
        return self._laid_out(name, quantity, at_start + totals, times)

    def _laid_out(
        self, name: str, quantity: Quantity, values: np.ndarray, times: Times | None, labels: pd.Index | None = None
    ) -> Any:
        """Values counted in steps, one row a time, in the user's form."""
        index = None if times is None or is_scalar(times) else self.clock.index(times)
        layout = Layout(name, quantity, self.clock, index, labels)
        return self._present(layout, values.reshape(len(values), -1) * layout.step_factor)

    def _present(self, layout: Layout, numbers: np.ndarray) -> Any:
        return layout.present(numbers)
