"""Markov processes in continuous time, solved to relative accuracy."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from smchain.errors import ModelError, UndefinedError
from smchain.models import rate_tables
from smchain.models.continuous import ContinuousModel, check_table_size
from smchain.models.states import StateSpace
from smchain.numerics.m_matrix import off_diagonal
from smchain.numerics.transient import transient
from smchain.trajectories.clock import Clock, is_scalar

_CLOCK = Clock(unit="the time unit of the rates")


def over_time(times: Any, values: np.ndarray, name: str) -> Any:
    """A float for one time, a Series for several."""
    return float(values[0]) if is_scalar(times) else pd.Series(values, index=_CLOCK.index(times), name=name)


class MarkovProcess(ContinuousModel):
    """A system that jumps between states at constant rates.

    `rates` maps `(from, to)` to a rate. `initial` is a state or a mapping to probabilities (default: the
    first state), and `down` names the failed states. `states` fixes their order, and may add isolated ones.
    `instantaneous` maps each state that takes no time to `{next state: probability}`; such states are
    eliminated exactly, and are not among `states` afterwards.

    Times are plain numbers in the unit of the rates. Every measure takes `start=` in place of `initial`.
    """

    def __init__(
        self,
        rates: Mapping[tuple[Any, Any], float],
        initial: Any = None,
        down: Any = None,
        *,
        states: Iterable[Hashable] | None = None,
        instantaneous: Mapping[Any, Mapping[Any, float]] | None = None,
    ) -> None:
        if not isinstance(rates, Mapping):
            raise ModelError(
                "rates must map (from, to) to a rate. For a matrix, use MarkovProcess.from_generator."
            )
        branches = rate_tables.branch_table({} if instantaneous is None else instantaneous)
        space = rate_tables.states_of({**rates, **branches}, "rates", states)
        self._define(rate_tables.weight_matrix(rates, space, "rate"), space, initial, down)
        if branches:
            self._weights, self._space, self._initial, self._down = rate_tables.remove_instantaneous(
                self._weights, branches, space, self._initial, self._down
            )
            self._holding = np.ones(len(self._space))

    def _define(self, rates: Any, space: StateSpace, initial: Any, down: Any) -> None:
        self._weights, self._space, self._holding = rates, space, np.ones(len(space))
        self._initial = space.law(space.labels[0] if initial is None else initial, "initial")
        self._down = space.mask(down, "down")

    @staticmethod
    def from_generator(
        generator: Any, states: Iterable[Hashable] | None = None, initial: Any = None, down: Any = None
    ) -> MarkovProcess:
        """A process from a dense or sparse matrix with the rate from i to j at `[i, j]`.

        The diagonal is minus the row sums, or all zero. `states` defaults to a DataFrame's index, or 0, 1, ...
        """
        if isinstance(generator, pd.DataFrame):
            if set(generator.index) != set(generator.columns):
                raise ModelError("The generator's rows and columns must be labelled with the same states.")
            states = list(generator.index if states is None else states)
            order = states if set(states) == set(generator.index) else list(generator.index)
            generator = generator.loc[order, order]
        process = MarkovProcess.__new__(MarkovProcess)
        process._define(*rate_tables.generator_rates(generator, states), initial, down)
        return process

    @property
    def rates(self) -> dict[tuple[Hashable, Hashable], float]:
        """The positive rates, by `(from, to)`."""
        return self._edges()

    @property
    def generator(self) -> Any:
        """The generator A as a SciPy CSR array, in the order of `states`. Its rows sum to zero."""
        return sparse.csr_array(self._weights - sparse.diags(self._weights.sum(axis=1)))

    @property
    def initial_state(self) -> Hashable:
        """The state at time 0, for the methods that explore from a single one."""
        if len(self.initial) > 1:
            raise UndefinedError("This process starts from a law over several states, not from one state.")
        return next(iter(self.initial))

    def successors(self, state: Any) -> dict[Hashable, float]:
        """The states one jump away, each with the rate of that jump."""
        code, rates = self._space.code(state, "successors"), self._weights
        row = slice(rates.indptr[code], rates.indptr[code + 1])
        return {
            self.states[to]: float(rate) for to, rate in zip(rates.indices[row], rates.data[row], strict=True)
        }

    def is_down(self, state: Any) -> bool:
        """Whether the system has failed in this state."""
        return bool(self._down[self._space.code(state, "is_down")])

    def state_probabilities(self, times: Any, *, start: Any = None) -> Any:
        """The probability of each state: a Series for one time, a DataFrame with a row a time for several."""
        laws = self._laws(times, self._law(start)[None], "Ask for fewer times.")[:, 0]
        if is_scalar(times):
            return self._by_state(laws[0], "probability")
        return pd.DataFrame(laws, index=_CLOCK.index(times), columns=self._space.index())

    def transition_function(self, times: Any) -> Any:
        """The probability of being in `to` at each time, from `from` at time 0 (P)."""
        size, remedy = len(self._space), "Use state_probabilities(times, start=...)."
        check_table_size(size**2, remedy)
        laws = self._laws(times, np.eye(size), remedy).reshape(-1, size**2)
        pairs = self._space.pairs(*np.divmod(np.arange(size**2), size))
        table = pd.DataFrame(laws, index=_CLOCK.index(times), columns=pairs)
        return table.iloc[0] if is_scalar(times) else table

    def reliability(self, times: Any, *, start: Any = None) -> Any:
        """The probability of no failure up to each time (R)."""
        return over_time(times, self._survival(times, start)[:, 0], "reliability")

    def unreliability(self, times: Any, *, start: Any = None) -> Any:
        """The probability of a failure by each time (1 − R), accurate however small."""
        return over_time(times, self._survival(times, start)[:, 1], "unreliability")

    def availability(self, times: Any, *, start: Any = None) -> Any:
        """The probability of being up at each time (A)."""
        return over_time(times, self._service(times, start)[:, 0], "availability")

    def unavailability(self, times: Any, *, start: Any = None) -> Any:
        """The probability of being down at each time (1 − A), accurate however small."""
        return over_time(times, self._service(times, start)[:, 1], "unavailability")

    def maintainability(self, times: Any, *, start: Any = None) -> Any:
        """The probability of a repair by each time (M), by default from the first down state entered."""
        return over_time(
            times, self._passage(times, ~self._failed(), self._repair_law(start))[:, 1], "maintainability"
        )

    def failure_rate(self, times: Any, *, start: Any = None) -> Any:
        """The hazard of the first failure (λ = −R′/R)."""
        surviving, _, density = self._survival(times, start).T
        for time in _CLOCK.numbers(times)[surviving < 1e-250]:
            raise UndefinedError(
                f"The reliability at time {time:g} is zero or nearly, so there is no failure rate."
            )
        return over_time(times, density / surviving, "failure_rate")

    def expected_visits(self, times: Any, state: Any, *, start: Any = None) -> Any:
        """The mean number of sojourns begun in a state (or any of several) on [0, t], counting time 0."""
        chosen = self._space.mask(state, "state").astype(float)
        entries = self._accumulated(times, self._weights @ chosen, start)
        return over_time(times, self._law(start) @ chosen + entries, "expected_visits")

    def expected_jumps(self, times: Any, source: Any, target: Any, *, start: Any = None) -> Any:
        """The mean number of jumps from `source` to `target` on [0, t]. Each is a state or several."""
        flow = self._space.mask(source, "source") * (self._weights @ self._space.mask(target, "target"))
        return over_time(times, self._accumulated(times, flow, start), "expected_jumps")

    def expected_failures(self, times: Any, *, start: Any = None) -> Any:
        """The mean number of jumps from an up state to a down state on [0, t]."""
        flow = ~self._failed() * (self._weights @ self._down)
        return over_time(times, self._accumulated(times, flow, start), "expected_failures")

    def expected_time_in(self, times: Any, states: Any, *, start: Any = None) -> Any:
        """The mean time spent in a state (or several) on [0, t]."""
        return over_time(
            times, self._accumulated(times, self._space.mask(states, "states"), start), "expected_time_in"
        )

    def expected_reward(self, times: Any, rewards: Mapping[Any, float], *, start: Any = None) -> Any:
        """The mean reward earned on [0, t], where `rewards` maps states to a reward per unit of time."""
        values = self._space.values(rewards, "rewards")
        return over_time(times, self._accumulated(times, values, start), "expected_reward")

    def _laws(self, times: Any, starts: np.ndarray, remedy: str) -> np.ndarray:
        numbers = _CLOCK.numbers(times)
        check_table_size(len(numbers) * starts.size, remedy)
        identity = sparse.csr_array(sparse.identity(len(self._space)))
        return np.minimum(transient(self._weights, starts, numbers, identity), 1.0)

    def _survival(self, times: Any, start: Any) -> np.ndarray:
        return self._passage(times, self._failed(), self._law(start))

    def _passage(self, times: Any, target: np.ndarray, law: np.ndarray) -> np.ndarray:
        """[time, 3]: the probabilities that `target` has not and has been entered, and the density of entry."""
        rates, law = absorbing(self._weights, target), np.append(law[~target], law[target].sum())
        entered = np.arange(len(law)) == len(law) - 1
        observed = np.column_stack([~entered, entered, rates @ entered])
        values = transient(rates, law[None], _CLOCK.numbers(times), observed)[:, 0]
        return values / values[:, :2].sum(axis=1, keepdims=True)

    def _service(self, times: Any, start: Any) -> np.ndarray:
        """[time, 2]: the probabilities of being up and down."""
        observed = np.column_stack([~self._failed(), self._down]).astype(float)
        values = transient(self._weights, self._law(start)[None], _CLOCK.numbers(times), observed)[:, 0]
        return values / values.sum(axis=1, keepdims=True)

    def _accumulated(self, times: Any, values: np.ndarray, start: Any) -> np.ndarray:
        observed = values.astype(float)[:, None]
        return transient(self._weights, self._law(start)[None], _CLOCK.numbers(times), observed, True)[
            :, 0, 0
        ]


def absorbing(rates: Any, target: np.ndarray) -> Any:
    """The rates with the states of the mask `target` merged into one absorbing state, which comes last."""
    kept = int((~target).sum())
    codes = np.where(target, kept, np.cumsum(~target) - 1)
    entries = rates[~target].tocoo()
    return off_diagonal(
        sparse.coo_array((entries.data, (entries.row, codes[entries.col])), shape=(kept + 1,) * 2)
    )
