"""Markov processes in continuous time, solved to relative accuracy, and those made by lumping or combining them."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from smchain.base.arguments import check_kind, whole_number
from smchain.base.labels import listing
from smchain.base.states import StateSpace
from smchain.base.types import Start, State, States, Times
from smchain.errors import LimitError, ModelError, UndefinedError, warn_caller
from smchain.laws.lifetimes.lifetime import area_beyond
from smchain.models.costs import Costs, CostTable
from smchain.models.measures.interface import PlainCurve, PlainCurves
from smchain.models.measures.keywords import PROCESS_KEYWORDS
from smchain.models.measures.question import NO_RESIDUAL_LIFE
from smchain.models.plain_times import by_fraction, over_time, starts_and_labels, time_numbers
from smchain.models.processes import rate_tables
from smchain.models.processes.continuous import ContinuousModel
from smchain.models.processes.lumping import Lumping, Partition, lump_rates
from smchain.models.semi_markov.solvers.quantiles import read_fractions
from smchain.numerics.markov.elimination import mean_time_to
from smchain.numerics.markov.m_matrix import Elimination, off_diagonal
from smchain.numerics.markov.transient import transient
from smchain.numerics.rounding import Rounded, RoundedMarkov

_MOST_STATES = 1_100_000


class _Subsystem(NamedTuple):
    """What a combined process asks of one part, from that part's own start. None of it needs a product of states."""

    service: Callable[[Times], np.ndarray]
    survival: Callable[[Times], np.ndarray]
    balance: Callable[[], tuple[float, float, float]]
    has_one_future: Callable[[], bool]
    long_run_law: Callable[[], np.ndarray]


class MarkovProcess(ContinuousModel[PlainCurve, PlainCurves], keywords=PROCESS_KEYWORDS):
    """A system that jumps between states at constant rates.

    Times are plain numbers in the unit of the rates. Every measure takes `start=` in place of `initial`.

    Args:
        rates: A mapping from `(from, to)` to a rate.
        initial: A state, or a mapping from states to probabilities. By default it is the first state.
        down: The failed states.
        states: Their order, with any isolated ones.
        instantaneous: A mapping from each state that takes no time to `{next state: probability}`. Such states
            are eliminated exactly, and are not among `states` afterwards.
    """

    def __init__(
        self,
        rates: Mapping[tuple[Any, Any], float],
        initial: Start | None = None,
        down: States | None = None,
        *,
        states: Iterable[Hashable] | None = None,
        instantaneous: Mapping[Any, Mapping[Any, float]] | None = None,
    ) -> None:
        if not isinstance(rates, Mapping):
            raise ModelError("rates must map (from, to) to a rate. For a matrix, use MarkovProcess.from_generator.")
        branches = rate_tables.branch_table({} if instantaneous is None else instantaneous)
        space = rate_tables.states_of(rates, "rates", states, more=branches)
        self._define(rate_tables.weight_matrix(rates, space, "rate"), space, initial, down)
        if branches:
            self._weights, self._space, self._initial, self._down = rate_tables.remove_instantaneous(
                self._weights, branches, space, self._initial, self._down
            )
            self._holding = np.ones(len(self._space))

    @staticmethod
    def from_generator(
        generator: ArrayLike | sparse.sparray | pd.DataFrame,
        states: Iterable[Hashable] | None = None,
        initial: Start | None = None,
        down: States | None = None,
    ) -> MarkovProcess:
        """A process from a dense or sparse matrix with the rate from i to j at `[i, j]`.

        The diagonal is minus the row sums, or all zero. `states` defaults to a DataFrame's index, or
        to 0, 1, 2 and so on.
        """
        if isinstance(generator, pd.DataFrame):
            if set(generator.index) != set(generator.columns):
                raise ModelError("The generator's rows and columns must be labelled with the same states.")
            states = list(generator.index if states is None else states)
            is_renamed = set(states) != set(generator.index)
            if is_renamed and set(states) & set(generator.index) and list(generator.index) != [*range(len(generator))]:
                raise ModelError(
                    f"states lists {listing(states)}, but the generator is labelled {listing(generator.index)}."
                )
            order = list(generator.index) if is_renamed else states
            generator = generator.loc[order, order]
        process: MarkovProcess = MarkovProcess.__new__(MarkovProcess)
        process._define(*rate_tables.generator_rates(generator, states), initial, down)
        return process

    @staticmethod
    def series(parts: Iterable[MarkovProcess]) -> MarkovProcess:
        """Independent subsystems that must all be up. A state is a tuple with one state a part."""
        return CombinedProcess(parts, None)

    @staticmethod
    def parallel(parts: Iterable[MarkovProcess]) -> MarkovProcess:
        """Independent subsystems of which one is enough."""
        return MarkovProcess.k_out_of_n(1, parts)

    @staticmethod
    def k_out_of_n(k: int, parts: Iterable[MarkovProcess]) -> MarkovProcess:
        """Independent subsystems of which at least `k` must be up."""
        return CombinedProcess(parts, k)

    def lump(self, partition: Partition) -> LumpedProcess:
        """The process on blocks of states. Its `exact` says whether every measure is preserved.

        `partition` maps each block's name to its states (the others stay as they are), or is a function from
        a state to its block. An approximate lumping warns, and weights each state by the time spent in it.
        """
        return LumpedProcess(lump_rates(self._weights, self.coded, partition))

    @property
    def rates(self) -> dict[tuple[Hashable, Hashable], float]:
        """The positive rates, by `(from, to)`."""
        return self.edges()

    @property
    def generator(self) -> sparse.csr_array:
        """The generator A as a SciPy CSR array, in the order of `states`. Its rows sum to zero."""
        return sparse.csr_array(self._weights - sparse.diags(self._weights.sum(axis=1)))

    @property
    def initial_state(self) -> Hashable:
        """The state at time 0, for the methods that explore from a single one."""
        if len(self.initial) > 1:
            raise UndefinedError("This process starts from a law over several states, not from one state.")
        return next(iter(self.initial))

    def successors(self, state: State) -> dict[Hashable, float]:
        """The states one jump away, each with the rate of that jump."""
        code, rates = self._space.code(state, "successors"), self._weights
        row = slice(rates.indptr[code], rates.indptr[code + 1])
        return {self.states[to]: float(rate) for to, rate in zip(rates.indices[row], rates.data[row], strict=True)}

    def is_down(self, state: State) -> bool:
        """Whether the system has failed in this state."""
        return bool(self._down[self._space.code(state, "is_down")])

    def _solve_state_probabilities(self, times: Times, *, start: Start | None = None) -> Any:
        return self.transition_function(times, start=self.initial if start is None else start)

    def _solve_probability_in(self, times: Times, states: States, *, start: Start | None = None) -> Any:
        chosen = self._space.mask(states, "states")
        return over_time(times, self._split(times, chosen, start)[:, 1], "probability")

    def _solve_transition_function(self, times: Times, *, start: Start | None = None) -> Any:
        laws, labels = starts_and_labels(self._space, start, times)
        identity = sparse.csr_array(sparse.identity(len(self._space)))
        values = transient(self._weights, laws, time_numbers(times), identity)
        return over_time(times, np.minimum(values, 1.0), "probability", labels)

    def _solve_renewal_function(self, times: Times, *, start: Start | None = None) -> Any:
        laws, labels = starts_and_labels(self._space, start, times)
        entries = transient(self._weights, laws, time_numbers(times), self._weights, integrated=True)
        return over_time(times, laws + entries, "renewal function", labels)

    def _solve_reliability(self, times: Times, *, start: Start | None = None) -> Any:
        return over_time(times, self._survival(times, start)[:, 0], "reliability")

    def _solve_unreliability(self, times: Times, *, start: Start | None = None) -> Any:
        return over_time(times, self._survival(times, start)[:, 1], "unreliability")

    def _solve_availability(self, times: Times, *, start: Start | None = None) -> Any:
        return over_time(times, self._service(times, start)[:, 0], "availability")

    def _solve_unavailability(self, times: Times, *, start: Start | None = None) -> Any:
        return over_time(times, self._service(times, start)[:, 1], "unavailability")

    def _solve_maintainability(self, times: Times, *, start: Start | None = None) -> Any:
        return over_time(times, self._passage(times, ~self._failed(), self._repair_law(start))[:, 1], "maintainability")

    def _solve_failure_rate(self, times: Times, kind: str, *, start: Start | None = None) -> Any:
        check_kind(kind)
        surviving, _, density = self._survival(times, start).T
        spent = surviving < 1e-250
        if spent.any():
            warn_caller("The failure rate is NaN where the reliability is under 1e-250.")
        return over_time(times, density / np.where(spent, np.nan, surviving), "failure rate")

    def _solve_mean_residual_life(self, times: Times, *, start: Start | None = None) -> Any:
        down, law = self._failed(), self._law(start)
        means = mean_time_to(self._weights, down)[~down]
        endless = np.isinf(means)
        values = np.pad(np.column_stack([np.ones(len(means)), np.where(endless, 0, means), endless]), ((0, 1), (0, 0)))
        laws = np.append(law[~down], law[down].sum())[None]
        rates = _absorbing(self._weights, down)
        survival, total, immortal = transient(rates, laws, time_numbers(times), values)[:, 0].T
        if np.any(survival < 1e-250):
            raise UndefinedError(NO_RESIDUAL_LIFE)
        return over_time(times, np.where(immortal > 0, np.inf, total / survival), "mean residual life")

    def _solve_life_quantile(self, fractions: float | Iterable[float], *, start: Start | None = None) -> Any:
        from scipy import optimize

        wanted, (mean, ever) = read_fractions(fractions), self._first_failure(start)
        at_once = self.unreliability(0, start=start)

        def excess(log_time: float, fraction: float) -> float:
            survival, failure = self._survival(math.exp(log_time), start)[0, :2]
            return failure - fraction if fraction < 0.5 else 1 - fraction - survival

        def life(fraction: float) -> float:
            if not at_once < fraction < ever * (1 - 1e-15):
                return 0.0 if fraction <= at_once else np.inf
            early = late = math.log(mean * fraction) if mean < np.inf else 0.0
            while excess(early, fraction) >= 0:
                early -= 3
            while excess(late, fraction) < 0:
                late += 3
            return math.exp(optimize.brentq(excess, early, late, args=(fraction,), xtol=1e-13))

        return by_fraction(fractions, wanted, np.array([life(fraction) for fraction in wanted]))

    def _solve_expected_visits(self, times: Times, state: States, *, start: Start | None = None) -> Any:
        chosen = self._space.mask(state, "state").astype(float)
        entries = self._accumulated(times, self._weights @ chosen, start)
        return over_time(times, self._law(start) @ chosen + entries, "expected visits")

    def _solve_expected_jumps(self, times: Times, source: States, target: States, *, start: Start | None = None) -> Any:
        flow = self._space.mask(source, "source") * (self._weights @ self._space.mask(target, "target"))
        return over_time(times, self._accumulated(times, flow, start), "expected jumps")

    def _solve_expected_failures(self, times: Times, *, start: Start | None = None) -> Any:
        flow = ~self._failed() * (self._weights @ self._down)
        return over_time(times, self._accumulated(times, flow, start), "expected failures")

    def _solve_expected_time_in(self, times: Times, states: States, *, start: Start | None = None) -> Any:
        chosen = self._space.mask(states, "states")
        return over_time(times, self._accumulated(times, chosen, start), "expected time in states")

    def _solve_expected_reward(self, times: Times, rewards: Mapping[Any, float], *, start: Start | None = None) -> Any:
        values = self._space.values(rewards, "rewards")
        return over_time(times, self._accumulated(times, values, start), "expected reward")

    def _solve_expected_cost(self, times: Times, costs: CostTable, *, start: Start | None = None) -> Any:
        flow = Costs.read(self._space, costs).flow(self._weights)
        return over_time(times, self._accumulated(times, flow, start), "expected cost")

    def _solve_discounted_cost(self, costs: CostTable, discount_rate: float, *, start: Start | None = None) -> float:
        system = Elimination(self._weights, np.full(len(self._space), discount_rate))
        return float(self._law(start) @ system.solve(Costs.read(self._space, costs).flow(self._weights)))

    def _rounded(self, step: float, fast: bool, laws: np.ndarray, counts: np.ndarray, stop: np.ndarray) -> Rounded:
        rates = off_diagonal(sparse.diags(1.0 * ~stop) @ self._weights) if stop.any() else self._weights
        return RoundedMarkov(rates, step, fast, laws, counts)

    def _durations(self, edge: int, rng: np.random.Generator, size: int) -> np.ndarray:
        rates = self._weights
        source = np.searchsorted(rates.indptr, edge, "right") - 1
        return rng.exponential(1 / rates.data[rates.indptr[source] : rates.indptr[source + 1]].sum(), size)

    def _sojourn_tail(self, times: np.ndarray, side: str) -> np.ndarray:
        with np.errstate(over="ignore"):
            hazard = np.outer(times, np.repeat(self._weights.sum(axis=1), np.diff(self._weights.indptr)))
        return -np.expm1(-hazard) if side == "cdf" else np.exp(-hazard)

    def _survival(self, times: Times, start: Start | None) -> np.ndarray:
        return self._passage(times, self._failed(), self._law(start))

    def _passage(self, times: Times, target: np.ndarray, law: np.ndarray) -> np.ndarray:
        """[time, 3]: the probabilities that `target` has not and has been entered, and the entry density."""
        rates, law = _absorbing(self._weights, target), np.append(law[~target], law[target].sum())
        entered = np.arange(len(law)) == len(law) - 1
        observed = np.column_stack([~entered, entered, rates @ entered])
        values = transient(rates, law[None], time_numbers(times), observed)[:, 0]
        return values / values[:, :2].sum(axis=1, keepdims=True)

    def _service(self, times: Times, start: Start | None) -> np.ndarray:
        """[time, 2]: the probabilities of being up and down."""
        return self._split(times, self._failed(), start)

    def _split(self, times: Times, chosen: np.ndarray, start: Start | None) -> np.ndarray:
        """[time, 2]: the probabilities of being outside and inside the mask `chosen`."""
        observed = np.column_stack([~chosen, chosen]).astype(float)
        values = transient(self._weights, self._law(start)[None], time_numbers(times), observed)[:, 0]
        return values / values.sum(axis=1, keepdims=True)

    def _accumulated(self, times: Times, values: np.ndarray, start: Start | None) -> np.ndarray:
        observed = values.astype(float)[:, None]
        return transient(self._weights, self._law(start)[None], time_numbers(times), observed, True)[:, 0, 0]

    @staticmethod
    def _subsystem(part: MarkovProcess, start: Start | None) -> _Subsystem:
        return _Subsystem(
            service=lambda times: part._service(times, start),
            survival=lambda times: part._survival(times, start),
            balance=lambda: part._balance(start),
            has_one_future=lambda: part._has_one_future(start),
            long_run_law=lambda: part._long_run_law(start),
        )


class LumpedProcess(MarkovProcess):
    """What `MarkovProcess.lump` returns: a process on blocks of states.

    `exact` says whether all states of a block have the same total rate into each other block (Kemeny and
    Snell's condition), so that every measure is preserved. `discrepancy` is the largest relative difference
    between two such rates.
    """

    def __init__(self, lumping: Lumping) -> None:
        self._weights, self.coded = lumping.rates, lumping.coded
        self._holding = np.ones(len(self._space))
        self.exact, self.discrepancy = lumping.exact, lumping.discrepancy

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, {'exact' if self.exact else 'approximate'}>"


class CombinedProcess(MarkovProcess):
    """A system that is up while at least `needed` of its independent `parts` are (None: all of them).

    A state is a tuple with one state a part. Availability, the long-run means and the reliability and MTTF
    of a series come from the parts alone, for any number of them. Other measures build the product of their states.
    """

    _own_start: Start | None = None  # in place of the parts' own

    def __init__(self, parts: Iterable[MarkovProcess], needed: int | None) -> None:
        self.parts = tuple(parts) if isinstance(parts, Iterable) else ()
        if not self.parts or not all(isinstance(part, MarkovProcess) for part in self.parts):
            raise ModelError("parts must be a list of one or more MarkovProcess objects.")
        for position, part in enumerate(self.parts):
            if not isinstance(part, CombinedProcess) and not part.down:
                raise ModelError(f"parts[{position}] has no down state. Name its failed states with down=[...].")
        self.needed = len(self.parts) if needed is None else whole_number(needed, "k")
        if self.needed > len(self.parts):
            raise ModelError(f"k is {self.needed}, but there are only {len(self.parts)} parts.")

    def __repr__(self) -> str:
        return f"<CombinedProcess: up while {self.needed} of {len(self.parts)} independent parts are>"

    @property
    def is_repaired(self) -> bool:
        """Whether any part can work again after a failure."""
        return any(part.is_repaired for part in self.parts)

    def with_initial(self, initial: Start) -> Self:
        """A copy of the system that starts from `initial`: a state, or a mapping from states to probabilities."""
        system: Self = super().with_initial(initial)
        system._own_start = initial
        return system

    def _product(self, vectors: Iterable[np.ndarray], operation: np.ufunc = np.multiply) -> np.ndarray:
        """One vector a part, combined into a vector over the product of their states."""
        self._check_size()
        return functools.reduce(lambda left, right: operation.outer(left, right).ravel(), vectors)

    def _check_size(self) -> None:
        if _state_count(self) > _MOST_STATES:
            raise LimitError(
                f"This needs every combination of the parts' states, and there are over {_MOST_STATES:,}. "
                "Lump the parts first. Availability, the long-run means and the reliability and MTTF of a series "
                "have no such limit."
            )

    @functools.cached_property
    def _space(self) -> StateSpace:  # type: ignore[override]
        self._check_size()
        return StateSpace(itertools.product(*(part.states for part in self.parts)))

    @functools.cached_property
    def _weights(self) -> Any:  # type: ignore[override]
        self._check_size()
        rates = (off_diagonal(part.generator) for part in self.parts)
        return off_diagonal(functools.reduce(lambda left, right: sparse.kronsum(right, left, "csr"), rates))

    @functools.cached_property
    def _initial(self) -> np.ndarray:  # type: ignore[override]
        return self._product(part.coded.initial for part in self.parts)

    @functools.cached_property
    def _down(self) -> np.ndarray:  # type: ignore[override]
        return self._product(((~part.coded.down).astype(int) for part in self.parts), np.add) < self.needed

    @functools.cached_property
    def _holding(self) -> np.ndarray:  # type: ignore[override]
        return np.ones(len(self._down))

    def _apart(self, start: Start | None) -> list[_Subsystem]:
        """Each part with its own start, or nothing for a joint law, which may tie the parts together."""
        if start is None:
            start = self._own_start
        starts = (None,) * len(self.parts) if start is None else start
        if isinstance(starts, tuple) and len(starts) == len(self.parts):
            return [self._subsystem(part, own) for part, own in zip(self.parts, starts, strict=True)]
        return []

    def _vote(self, measures: Iterable[Any]) -> np.ndarray:
        """The system's [..., (up, down, and perhaps the flow into down)], from the same of each part."""
        values = np.moveaxis(np.array(list(measures)), -1, 1)
        # By the number of parts that are up: its probability, and the flow of failures out of it.
        count, flow = np.zeros((2, len(values) + 1, *values.shape[2:]))
        count[0] = 1
        for up, down, *failing in values:
            shifted = np.roll(count, 1, axis=0)
            flow = flow * down + np.roll(flow, 1, axis=0) * up + shifted * sum(failing)
            count = count * down + shifted * up
        up, down = count[self.needed :].sum(axis=0), count[: self.needed].sum(axis=0)
        return np.stack([up / (up + down), down / (up + down), flow[self.needed]][: values.shape[1]], axis=-1)

    def _service(self, times: Times, start: Start | None) -> np.ndarray:
        if not (apart := self._apart(start)):
            return super()._service(times, start)
        return self._vote(part.service(times) for part in apart)

    def _survival(self, times: Times, start: Start | None) -> np.ndarray:
        if self.needed < len(self.parts) or not (apart := self._apart(start)):
            return super()._survival(times, start)
        return self._vote(part.survival(times) for part in apart)

    def _solve_mttf(self, *, start: Start | None = None) -> float:
        if _state_count(self) <= _MOST_STATES or self.needed < len(self.parts) or not self._apart(start):
            return super()._solve_mttf(start=start)
        return area_beyond(lambda times: self._survival(times.ravel(), start)[:, 0].reshape(times.shape), 0.0, 0.0)

    def _balance(self, start: Start | None) -> tuple[float, float, float]:
        if not (apart := self._apart(start)):
            return super()._balance(start)
        return tuple(self._vote(part.balance() for part in apart).tolist())

    def _has_one_future(self, start: Start | None) -> bool:
        if not (apart := self._apart(start)):
            return super()._has_one_future(start)
        return all(part.has_one_future() for part in apart)

    def _long_run_law(self, start: Start | None) -> np.ndarray:
        if not (apart := self._apart(start)):
            return super()._long_run_law(start)
        return self._product(part.long_run_law() for part in apart)


def _state_count(process: MarkovProcess) -> int:
    return math.prod(map(_state_count, process.parts)) if isinstance(process, CombinedProcess) else len(process.states)


def _absorbing(rates: Any, target: np.ndarray) -> Any:
    """The rates with the states of the mask `target` merged into one absorbing state, which comes last."""
    kept = int((~target).sum())
    codes = np.where(target, kept, np.cumsum(~target) - 1)
    entries = rates[~target].tocoo()
    return off_diagonal(sparse.coo_array((entries.data, (entries.row, codes[entries.col])), shape=(kept + 1,) * 2))
