"""What Markov and semi-Markov processes share: their states, mean times and long-run measures."""

from __future__ import annotations

from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from smchain.base.arguments import positive_number, random_generator, whole_number
from smchain.base.states import StateSpace
from smchain.errors import LimitError, UndefinedError
from smchain.models.labelled import Labelled
from smchain.models.plain_times import over_time, starts_and_labels, time_numbers
from smchain.models.processes.paths import simulate_paths
from smchain.numerics import elimination
from smchain.numerics.m_matrix import divide_rows
from smchain.numerics.rounding import Rounded, round_step
from smchain.trajectories.core import Trajectories

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.models.processes.bounds import BoundedProcess


class ContinuousModel(Labelled):
    """A model in continuous time, known here by its jumps and mean holding times alone."""

    _weights: Any  # CSR, no diagonal: rates, or embedded probabilities
    _holding: np.ndarray  # what turns the weights' "time" into time: ones, or the mean holding times

    def _define(self, rates: Any, space: StateSpace, initial: Any, down: Any) -> None:
        self._weights, self._space, self._holding = rates, space, np.ones(len(space))
        self._initial = space.law(space.labels[0] if initial is None else initial, "initial")
        self._down = space.mask(down, "down")

    def __repr__(self) -> str:
        counts = f"{len(self._space)} states, {self._down.sum()} down, {self._weights.nnz} transitions"
        return f"<{type(self).__name__}: {counts}>"

    @property
    def absorbing(self) -> tuple[Hashable, ...]:
        """The states that are never left."""
        return self._space.chosen(np.diff(self._weights.indptr) == 0)

    def transition_matrix(self, *, start: Any = None) -> Any:
        """Where each jump leads (p). The row of an absorbing state is zero."""
        return self._by_pair("transition probability", None, self._embedded().data[None], start)

    def sojourn_cdf(self, times: Any, *, start: Any = None) -> Any:
        """The probability that a sojourn lasts at most so long, given the next state (F)."""
        return self._by_pair("sojourn cdf", times, self._sojourn_tail(time_numbers(times), "cdf"), start)

    def cumulative_kernel(self, times: Any, *, start: Any = None) -> Any:
        """The probability of each next state after a sojourn of at most so long (Q = pF)."""
        ended = self._embedded().data * self._sojourn_tail(time_numbers(times), "cdf")
        return self._by_pair("cumulative kernel", times, ended, start)

    def holding_cdf(self, times: Any, *, start: Any = None) -> Any:
        """The probability that a sojourn in each state lasts at most so long (H)."""
        return self._by_start("holding cdf", times, self._holding_tail(times, "cdf"), start)

    def holding_sf(self, times: Any, *, start: Any = None) -> Any:
        """The probability that a sojourn in each state lasts longer (1 − H)."""
        absorbing = np.diff(self._weights.indptr) == 0
        return self._by_start("holding sf", times, self._holding_tail(times, "sf") + absorbing, start)

    def mean_holding_times(self, *, start: Any = None) -> Any:
        """The mean length of a sojourn in each state (m), `inf` in an absorbing one."""
        with np.errstate(divide="ignore"):
            means = self._holding / self._weights.sum(axis=1)
        return self._by_start("mean holding time", None, means[None], start)

    def mean_first_passage_times(self, *, start: Any = None) -> Any:
        """The mean time from entering a state to next entering another, or the same one again (μ)."""
        size = len(self._space)
        if size > 1000:
            raise LimitError(f"{size:,} states are too many for all passage times. Use mttf(start=...).")
        means, jumps = np.empty((size, size)), self._embedded()
        holding = self.mean_holding_times().to_numpy()
        for target in range(size):
            column = elimination.mean_time_to(self._weights, np.arange(size) == target, self._holding)
            column[target] = holding[target] + (jumps @ column)[target]
            means[:, target] = column
        laws, labels = starts_and_labels(self._space, start)
        return over_time(None, (sparse.csr_array(laws) @ means)[None], "mean first passage time", labels)

    def mttf(self, *, start: Any = None) -> float:
        """The mean time to the first failure; `inf` if the system may never fail."""
        return self._mean_time_to(self._failed(), self._law(start))

    def mttr(self, *, start: Any = None) -> float:
        """The mean time to repair, by default from the law of the first down state entered."""
        return self._mean_time_to(~self._failed(), self._repair_law(start))

    def time_before_failure(self, *, start: Any = None) -> pd.Series:
        """The mean time spent in each up state before the first failure. It sums to the MTTF."""
        up = ~self._failed()
        times = elimination.occupation(self._weights, self._law(start), up)
        times[times > 0] *= self._holding[times > 0]
        return self._by_state(times, "time before failure")[up]

    def stationary_distribution(self, *, start: Any = None) -> pd.Series:
        """The long-run share of time in each state. `start` matters only with several closed classes."""
        return self._by_state(self._long_run_law(start), "stationary probability")

    def time_per_year(self, year: float = 8760, *, start: Any = None) -> pd.Series:
        """The long-run time in each state in a `year` of operation (default: 8,760, for a model in hours)."""
        return self._by_state(positive_number(year, "year") * self._long_run_law(start), "time per year")

    def most_probable_states(self, count: int = 10, *, start: Any = None) -> pd.Series:
        """The `count` largest long-run probabilities, largest first."""
        return self.stationary_distribution(start=start).nlargest(whole_number(count, "count"))

    def steady_state_availability(self, *, start: Any = None) -> float:
        """The long-run share of time up."""
        return min(self._balance(start)[0], 1.0)

    def steady_state_unavailability(self, *, start: Any = None) -> float:
        """The long-run share of time down, accurate however small."""
        return min(self._balance(start)[1], 1.0)

    def failure_frequency(self, *, start: Any = None) -> float:
        """The long-run number of failures per unit of time."""
        return self._balance(start)[2]

    def mean_up_time(self, *, start: Any = None) -> float:
        """The long-run mean length of an up period."""
        return self._per_failure(start, "mean up time", up=True, down=False)

    def mean_down_time(self, *, start: Any = None) -> float:
        """The long-run mean length of a down period."""
        return self._per_failure(start, "mean down time", up=False, down=True)

    def mtbf(self, *, start: Any = None) -> float:
        """The long-run mean time between failures: an up period and a down period."""
        return self._per_failure(start, "mean time between failures", up=True, down=True)

    def bounds(
        self, step: float | None = None, *, width: float | None = None, relative_width: float | None = None
    ) -> BoundedProcess:
        """The same measures with guaranteed bounds, as in `model.bounds(step=10).reliability(times).lower`.

        Sojourns are rounded down and up to multiples of `step`. Give `width` or `relative_width` instead, and
        the step shrinks until the bounds are that close at every time (within either, if both are given).
        """
        from smchain.models.processes.bounds import BoundedProcess
        from smchain.models.processes.bracket import Precision

        return BoundedProcess(self, Precision(step, width, relative_width))

    def simulate(
        self,
        horizon: float,
        units: int = 1,
        seed: Any = None,
        *,
        step: float | None = None,
        start: Any = None,
    ) -> Trajectories:
        """The histories of `units` independent systems over [0, `horizon`].

        Each sojourn is rounded to the nearest `step`, and to one at least. The default is a round number no
        more than a hundredth of the shortest mean holding time.
        """
        horizon = positive_number(horizon, "horizon")
        if step is None:
            step = round_step(min(self.mean_holding_times().min(), horizon) / 100)
        rng = random_generator(seed)
        return simulate_paths(
            self, self._law(start), horizon, whole_number(units, "units"), positive_number(step, "step"), rng
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the states and the transitions, with their rates (Markov) or probabilities (semi-Markov)."""
        from smchain.present.plots.diagram import plot_diagram

        return plot_diagram(self.states, self._edges(), down=self.down, ax=ax)

    def save(self, path: str | Path) -> None:
        """Write the model as a TOML file that `smchain.load` and `smchain analyze` read."""
        from smchain.storage.models import save_model

        save_model(self, path)

    def _rounded(self, step: float, fast: bool, laws: np.ndarray, counts: np.ndarray, stop: np.ndarray) -> Rounded:
        """The model with rounded sojourns, from `laws` after `counts` steps. States in `stop` absorb."""
        raise NotImplementedError

    def _default_steps(self) -> float:
        """The least number of steps up to the last time, for bounds with no precision asked for."""
        return 50_000

    def _durations(self, edge: int, rng: np.random.Generator, size: int) -> np.ndarray:
        """Random lengths of the sojourns that end in one transition, counted in the order of the weights."""
        raise NotImplementedError

    def _sojourn_tail(self, times: np.ndarray, side: str) -> np.ndarray:
        """[time, transition]: the "cdf" or the "sf" of each transition's sojourn."""
        raise NotImplementedError

    def _holding_tail(self, times: Any, side: str) -> np.ndarray:
        jumps = self._embedded()
        by_source = sparse.csr_array((jumps.data, np.arange(jumps.nnz), jumps.indptr), (jumps.shape[0], jumps.nnz))
        return np.minimum(self._sojourn_tail(time_numbers(times), side) @ by_source.T, 1.0)

    def _edges(self) -> dict[tuple[Hashable, Hashable], float]:
        return self.edges()

    def edges(self) -> dict[tuple[Hashable, Hashable], float]:
        """The positive rates (Markov) or jump probabilities (semi-Markov), by `(from, to)`."""
        entries, labels = self._weights.tocoo(), self.states
        triples = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
        return {(labels[source], labels[target]): weight for source, target, weight in triples}

    def _embedded(self) -> Any:
        return divide_rows(self._weights, self._weights.sum(axis=1))

    def _by_state(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, index=self._space.index(), name=name)

    def _by_start(self, name: str, times: Any, values: np.ndarray, start: Any) -> Any:
        """`values[time, state]` for each state, or their mean from `start`."""
        if start is None:
            return over_time(times, values, name, self._space.index())
        law = self._law(start)
        return over_time(times, values[:, law > 0] @ law[law > 0], name)

    def _by_pair(self, name: str, times: Any, values: np.ndarray, start: Any) -> Any:
        """`values[time, transition]` for each pair of states, or the row of `start`."""
        laws, labels = starts_and_labels(self._space, start, 0 if times is None else times)
        pattern, shape = (self._weights.indices, self._weights.indptr), self._weights.shape
        return over_time(
            times, np.array([laws @ sparse.csr_array((row, *pattern), shape) for row in values]), name, labels
        )

    def _failed(self) -> np.ndarray:
        """The down states, for a measure that means nothing without them."""
        if not self._down.any():
            raise UndefinedError("This model has no down state. Name the failed states with down=[...].")
        return self._down

    def _repair_law(self, start: Any) -> np.ndarray:
        if start is not None:
            return self._law(start)
        law = elimination.entry_law(self._weights, self._initial, self._failed())
        if not law.any():
            raise UndefinedError("No down state can be reached, so no repair starts. Name one with start=.")
        return law / law.sum()

    def _mean_time_to(self, target: np.ndarray, law: np.ndarray) -> float:
        unseen = ~elimination.reachable(self._weights, law > 0, ~target)
        means = elimination.mean_time_to(self._weights, target | unseen, self._holding)
        return float(law[law > 0] @ means[law > 0])

    def _long_run_rates(self) -> Any:
        """The rates of the Markov process that has the same long run."""
        return divide_rows(self._weights, self._holding)

    def _long_run_law(self, start: Any) -> np.ndarray:
        law = self._law(start)
        endless = np.isinf(self._holding) & elimination.reachable(self._weights, law > 0)
        if endless.any():
            raise UndefinedError(
                f"State {self._space.chosen(endless)[0]!r} has an infinite mean holding time, so the mean "
                "times do not settle the long run."
            )
        return elimination.limiting_law(self._long_run_rates(), law)

    def _balance(self, start: Any) -> tuple[float, float, float]:
        """The long-run shares of time up and down, and the failure frequency."""
        down, law = self._failed(), self._long_run_law(start)
        failing = self._long_run_rates() @ down.astype(float)
        return float(law[~down].sum()), float(law[down].sum()), float(law[~down] @ failing[~down])

    def _has_one_future(self, start: Any) -> bool:
        seen = elimination.reachable(self._weights, self._law(start) > 0)
        return sum(seen[members[0]] for members in elimination.closed_classes(self._weights)) == 1

    def _per_failure(self, start: Any, name: str, up: bool, down: bool) -> float:
        """The long-run time up, down or both per failure, averaged over the closed class that is entered."""
        if not self._has_one_future(start):
            law = self._long_run_law(start)
            return sum(
                float(law[members].sum()) * self._per_failure(self.states[members[0]], name, up, down)
                for members in elimination.closed_classes(self._weights)
                if law[members].any()
            )
        share_up, share_down, frequency = self._balance(start)
        time = up * share_up + down * share_down
        if time == 0:
            raise UndefinedError(
                f"The {name} is undefined: the system can settle where such periods no longer occur. "
                "mttf() and mttr() describe its first failure."
            )
        return time / frequency if frequency else np.inf
