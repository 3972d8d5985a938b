"""Markov processes in continuous time, solved to relative accuracy."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from smchain.base.arguments import check_kind
from smchain.base.clock import is_scalar
from smchain.errors import ModelError, SmchainWarning, UndefinedError
from smchain.models.plain_times import over_time, starts_and_labels, time_numbers
from smchain.models.processes import rate_tables
from smchain.models.processes.continuous import ContinuousModel
from smchain.models.semi_markov.quantiles import read_fractions
from smchain.numerics.elimination import entry_law
from smchain.numerics.m_matrix import off_diagonal
from smchain.numerics.rounding import Rounded, RoundedMarkov
from smchain.numerics.transient import transient

if TYPE_CHECKING:
    from smchain.models.processes.lumping import LumpedProcess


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
        generator: Any, states: Iterable[Hashable] | None = None, initial: Any = None, down: Any = None
    ) -> MarkovProcess:
        """A process from a dense or sparse matrix with the rate from i to j at `[i, j]`.

        The diagonal is minus the row sums, or all zero. `states` defaults to a DataFrame's index, or
        to 0, 1, 2 and so on.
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

    @staticmethod
    def series(parts: Iterable[MarkovProcess]) -> MarkovProcess:
        """Independent subsystems that must all be up. A state is a tuple with one state a part."""
        from smchain.models.processes.composition import CombinedProcess

        return CombinedProcess(parts, None)

    @staticmethod
    def parallel(parts: Iterable[MarkovProcess]) -> MarkovProcess:
        """Independent subsystems of which one is enough."""
        return MarkovProcess.k_out_of_n(1, parts)

    @staticmethod
    def k_out_of_n(k: int, parts: Iterable[MarkovProcess]) -> MarkovProcess:
        """Independent subsystems of which at least `k` must be up."""
        from smchain.models.processes.composition import CombinedProcess

        return CombinedProcess(parts, k)

    def lump(self, partition: Any) -> LumpedProcess:
        """The process on blocks of states. Its `exact` says whether every measure is preserved.

        `partition` maps each block's name to its states (the others stay as they are), or is a function from
        a state to its block. An approximate lumping warns, and weights each state by the time spent in it.
        """
        from smchain.models.processes.lumping import LumpedProcess

        return LumpedProcess(self, partition)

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
        return {self.states[to]: float(rate) for to, rate in zip(rates.indices[row], rates.data[row], strict=True)}

    def is_down(self, state: Any) -> bool:
        """Whether the system has failed in this state."""
        return bool(self._down[self._space.code(state, "is_down")])

    def state_probabilities(self, times: Any, *, start: Any = None) -> Any:
        """The probability of each state: a Series for one time, a DataFrame with a row a time for several."""
        return self.transition_function(times, start=self.initial if start is None else start)

    def probability_in(self, times: Any, states: Any, *, start: Any = None) -> Any:
        """The probability of being in a state (or any of several) at each time."""
        chosen = self._space.mask(states, "states")
        return over_time(times, self._split(times, chosen, start)[:, 1], "probability")

    def transition_function(self, times: Any, *, start: Any = None) -> Any:
        """The probability of being in `to` at each time, from `from` at time 0 (P); or the row of `start`."""
        laws, labels = starts_and_labels(self._space, start, times)
        identity = sparse.csr_array(sparse.identity(len(self._space)))
        values = transient(self._weights, laws, time_numbers(times), identity)
        return over_time(times, np.minimum(values, 1.0), "probability", labels)

    def renewal_function(self, times: Any, *, start: Any = None) -> Any:
        """The mean number of entries into each state, counting time 0 (Ψ); or the row of `start`."""
        laws, labels = starts_and_labels(self._space, start, times)
        entries = transient(self._weights, laws, time_numbers(times), self._weights, integrated=True)
        return over_time(times, laws + entries, "renewal function", labels)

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
        return over_time(times, self._passage(times, ~self._failed(), self._repair_law(start))[:, 1], "maintainability")

    def failure_rate(self, times: Any, kind: str = "bmp", *, start: Any = None) -> Any:
        """The hazard of the first failure (λ = −R′/R). In continuous time, both kinds come to this.

        Where R is 0, or too small for a float, the rate is NaN, with a warning.
        """
        check_kind(kind)
        surviving, _, density = self._survival(times, start).T
        spent = surviving < 1e-250
        if spent.any():
            warnings.warn(
                "The failure rate is NaN where the reliability is under 1e-250.", SmchainWarning, stacklevel=2
            )
        return over_time(times, density / np.where(spent, np.nan, surviving), "failure rate")

    def life_quantile(self, fractions: Any, *, start: Any = None) -> Any:
        """The time by which each fraction of the units has failed: 0.1 gives the B10 life. It may be `inf`."""
        from scipy import optimize

        wanted, mean = read_fractions(fractions), self.mttf(start=start)
        ever = 1.0 if mean < np.inf else entry_law(self._weights, self._law(start), self._failed()).sum()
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

        lives = pd.Series(map(life, wanted), pd.Index(wanted, name="fraction"), name="life quantile")
        return float(lives.iloc[0]) if is_scalar(fractions) else lives

    def expected_visits(self, times: Any, state: Any, *, start: Any = None) -> Any:
        """The mean number of sojourns begun in a state (or any of several) on [0, t], counting time 0."""
        chosen = self._space.mask(state, "state").astype(float)
        entries = self._accumulated(times, self._weights @ chosen, start)
        return over_time(times, self._law(start) @ chosen + entries, "expected visits")

    def expected_jumps(self, times: Any, source: Any, target: Any, *, start: Any = None) -> Any:
        """The mean number of jumps from `source` to `target` on [0, t]. Each is a state or several."""
        flow = self._space.mask(source, "source") * (self._weights @ self._space.mask(target, "target"))
        return over_time(times, self._accumulated(times, flow, start), "expected jumps")

    def expected_failures(self, times: Any, *, start: Any = None) -> Any:
        """The mean number of jumps from an up state to a down state on [0, t]."""
        flow = ~self._failed() * (self._weights @ self._down)
        return over_time(times, self._accumulated(times, flow, start), "expected failures")

    def expected_time_in(self, times: Any, states: Any, *, start: Any = None) -> Any:
        """The mean time spent in a state (or several) on [0, t]."""
        return over_time(
            times,
            self._accumulated(times, self._space.mask(states, "states"), start),
            "expected time in states",
        )

    def expected_reward(self, times: Any, rewards: Mapping[Any, float], *, start: Any = None) -> Any:
        """The mean reward earned on [0, t], where `rewards` maps states to a reward per unit of time."""
        values = self._space.values(rewards, "rewards")
        return over_time(times, self._accumulated(times, values, start), "expected reward")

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

    def _survival(self, times: Any, start: Any) -> np.ndarray:
        return self._passage(times, self._failed(), self._law(start))

    def _passage(self, times: Any, target: np.ndarray, law: np.ndarray) -> np.ndarray:
        """[time, 3]: the probabilities that `target` has not and has been entered, and the entry density."""
        rates, law = _absorbing(self._weights, target), np.append(law[~target], law[target].sum())
        entered = np.arange(len(law)) == len(law) - 1
        observed = np.column_stack([~entered, entered, rates @ entered])
        values = transient(rates, law[None], time_numbers(times), observed)[:, 0]
        return values / values[:, :2].sum(axis=1, keepdims=True)

    def _service(self, times: Any, start: Any) -> np.ndarray:
        """[time, 2]: the probabilities of being up and down."""
        return self._split(times, self._failed(), start)

    def _split(self, times: Any, chosen: np.ndarray, start: Any) -> np.ndarray:
        """[time, 2]: the probabilities of being outside and inside the mask `chosen`."""
        observed = np.column_stack([~chosen, chosen]).astype(float)
        values = transient(self._weights, self._law(start)[None], time_numbers(times), observed)[:, 0]
        return values / values.sum(axis=1, keepdims=True)

    def _accumulated(self, times: Any, values: np.ndarray, start: Any) -> np.ndarray:
        observed = values.astype(float)[:, None]
        return transient(self._weights, self._law(start)[None], time_numbers(times), observed, True)[:, 0, 0]


def _absorbing(rates: Any, target: np.ndarray) -> Any:
    """The rates with the states of the mask `target` merged into one absorbing state, which comes last."""
    kept = int((~target).sum())
    codes = np.where(target, kept, np.cumsum(~target) - 1)
    entries = rates[~target].tocoo()
    return off_diagonal(sparse.coo_array((entries.data, (entries.row, codes[entries.col])), shape=(kept + 1,) * 2))
