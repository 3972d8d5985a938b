"""What Markov and semi-Markov processes share: their states, mean times and long-run measures."""

from __future__ import annotations

from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from smchain.base.arguments import positive_number, random_generator, whole_number
from smchain.base.clock import Clock
from smchain.base.states import StateSpace
from smchain.base.types import Duration, Seed, Start, States, Times
from smchain.errors import LimitError, UndefinedError
from smchain.models.costs import Costs, CostTable, Edges
from smchain.models.labelled import Classified, Restartable
from smchain.models.measures.interface import Curve, Curves, Measures, PlainCurves, PlainTable
from smchain.models.plain_times import over_time, starts_and_labels, time_numbers
from smchain.models.processes.bounds import BoundedProcess, Roundable
from smchain.models.processes.bracket import Precision
from smchain.models.processes.paths import simulate_paths
from smchain.models.replacement.policy import ExactPolicy, Replaceable, exact_policy
from smchain.models.replacement.terms import PolicyTerms
from smchain.numerics.markov import elimination
from smchain.numerics.markov.m_matrix import divide_rows
from smchain.numerics.rounding import Rounded, round_step
from smchain.trajectories.core import Trajectories
from smchain.trajectories.schedule import VisitsAsked, seen_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ContinuousModel(
    Classified,
    Restartable,
    Replaceable[float, Duration | pd.Series],
    Measures[float, float, pd.Series, PlainCurves, PlainTable, Curve, Curve, Curves],
):
    """A model in continuous time, known here by its jumps and mean holding times alone."""

    _weights: Any  # CSR, no diagonal: rates, or embedded probabilities
    _holding: np.ndarray  # what turns the weights' "time" into time: ones, or the mean holding times

    def _define(self, rates: Any, space: StateSpace, initial: Start | None, down: States | None) -> None:
        self._weights, self._holding = rates, np.ones(len(space))
        self._set_states(space, initial, down)

    def __repr__(self) -> str:
        counts = f"{len(self._space)} states, {self._down.sum()} down, {self._weights.nnz} transitions"
        return f"<{type(self).__name__}: {counts}>"

    @property
    def absorbing(self) -> tuple[Hashable, ...]:
        """The states that are never left."""
        return self._space.chosen(np.diff(self._weights.indptr) == 0)

    def _solve_transition_matrix(self, *, start: Start | None = None) -> Any:
        return self._by_pair("transition probability", None, self._embedded().data[None], start)

    def _solve_sojourn_cdf(self, times: Times, *, start: Start | None = None) -> Any:
        return self._by_pair("sojourn cdf", times, self._sojourn_tail(time_numbers(times), "cdf"), start)

    def _solve_cumulative_kernel(self, times: Times, *, start: Start | None = None) -> Any:
        ended = self._embedded().data * self._sojourn_tail(time_numbers(times), "cdf")
        return self._by_pair("cumulative kernel", times, ended, start)

    def _solve_holding_cdf(self, times: Times, *, start: Start | None = None) -> Any:
        return self._by_start("holding cdf", times, self._holding_tail(times, "cdf"), start)

    def _solve_holding_sf(self, times: Times, *, start: Start | None = None) -> Any:
        absorbing = np.diff(self._weights.indptr) == 0
        return self._by_start("holding sf", times, self._holding_tail(times, "sf") + absorbing, start)

    def _solve_mean_holding_times(self, *, start: Start | None = None) -> Any:
        with np.errstate(divide="ignore"):
            means = self._holding / self._weights.sum(axis=1)
        return self._by_start("mean holding time", None, means[None], start)

    def _solve_mean_first_passage_times(self, *, start: Start | None = None) -> Any:
        size = len(self._space)
        if size > 1000:
            raise LimitError(f"{size:,} states are too many for all passage times. Use mttf(start=...).")
        means, jumps = np.empty((size, size)), self._embedded()
        holding = self._solve_mean_holding_times().to_numpy()
        for target in range(size):
            column = elimination.mean_time_to(self._weights, np.arange(size) == target, self._holding)
            column[target] = holding[target] + (jumps @ column)[target]
            means[:, target] = column
        laws, labels = starts_and_labels(self._space, start)
        return over_time(None, (sparse.csr_array(laws) @ means)[None], "mean first passage time", labels)

    def _solve_mttf(self, *, start: Start | None = None) -> float:
        return self._mean_time_to(self._failed(), self._law(start))

    def _solve_mttr(self, *, start: Start | None = None) -> float:
        return self._mean_time_to(~self._failed(), self._repair_law(start))

    def _solve_time_before_failure(self, *, start: Start | None = None) -> pd.Series:
        up = ~self._failed()
        times = elimination.occupation(self._weights, self._law(start), up)
        times[times > 0] *= self._holding[times > 0]
        return self._by_state(times, "time before failure")[up]

    def _solve_stationary_distribution(self, *, start: Start | None = None) -> pd.Series:
        return self._by_state(self._long_run_law(start), "stationary probability")

    @property
    def _jump_weights(self) -> Any:
        return self._weights

    def _solve_absorption_probabilities(self, *, start: Start | None = None) -> Any:
        chances = elimination.absorption_probabilities(self._weights, self._closed)
        if start is None:
            return pd.DataFrame(chances, index=self._space.index(), columns=self._closed_index())
        return pd.Series(np.minimum(self._law(start) @ chances, 1), self._closed_index(), name="absorption probability")

    def _solve_absorption_times(self, *, start: Start | None = None) -> Any:
        means = elimination.mean_time_to(self._weights, self._recurrent, self._holding)
        return self._by_start("absorption time", None, means[None], start)

    def time_per_year(self, year: float = 8760, *, start: Start | None = None) -> pd.Series:
        """The long-run time in each state in a `year` of operation (default: 8,760, for a model in hours)."""
        return self._by_state(positive_number(year, "year") * self._long_run_law(start), "time per year")

    def most_probable_states(self, count: int = 10, *, start: Start | None = None) -> pd.Series:
        """The `count` largest long-run probabilities, largest first."""
        return self.stationary_distribution(start=start).nlargest(whole_number(count, "count"))

    def _solve_steady_state_availability(self, *, start: Start | None = None) -> float:
        return min(self._balance(start)[0], 1.0)

    def _solve_steady_state_unavailability(self, *, start: Start | None = None) -> float:
        return min(self._balance(start)[1], 1.0)

    def _solve_failure_frequency(self, *, start: Start | None = None) -> float:
        return self._balance(start)[2]

    def _solve_mean_up_time(self, *, start: Start | None = None) -> float:
        return self._per_failure(start, "mean up time", up=True, down=False)

    def _solve_mean_down_time(self, *, start: Start | None = None) -> float:
        return self._per_failure(start, "mean down time", up=False, down=True)

    def _solve_mtbf(self, *, start: Start | None = None) -> float:
        return self._per_failure(start, "mean time between failures", up=True, down=True)

    def _solve_cost_rate(self, costs: CostTable, *, start: Start | None = None) -> float:
        return float(self._long_run_law(start) @ Costs.read(self._space, costs).flow(self._long_run_rates()))

    def _solve_discounted_cost(self, costs: CostTable, discount_rate: float, *, start: Start | None = None) -> float:
        return float(self._law(start) @ self._edges().discounted(Costs.read(self._space, costs), discount_rate)[0])

    def _policy(self, terms: PolicyTerms, level: float) -> ExactPolicy:
        return exact_policy(self._edges(), self.coded, Clock(unit="time units"), terms)

    def _edges(self) -> Edges:
        def survival(ages: np.ndarray) -> np.ndarray:
            return self._sojourn_tail(ages, "sf").T

        jumps, holding = self._embedded().tocoo(), self._solve_mean_holding_times().to_numpy()
        return Edges(len(self._space), jumps.row, jumps.col, jumps.data, survival, holding, whole=False)

    def bounds(
        self, step: float | None = None, *, width: float | None = None, relative_width: float | None = None
    ) -> BoundedProcess:
        """The same measures with guaranteed bounds, as in `model.bounds(step=10).reliability(times).lower`.

        Sojourns are rounded down and up to multiples of `step`. Give `width` or `relative_width` instead, and
        the step shrinks until the bounds are that close at every time (within either, if both are given).
        """
        source = Roundable(
            repr(self),
            self.coded,
            self._failed,
            self._repair_law,
            self._rounded,
            self._default_steps(),
            self._first_failure,
        )
        return BoundedProcess(source, Precision(step, width, relative_width))

    def simulate(
        self,
        horizon: float,
        units: int = 1,
        seed: Seed = None,
        *,
        step: float | None = None,
        start: Start | None = None,
        visits: VisitsAsked | None = None,
    ) -> Trajectories:
        """The histories of `units` independent systems over [0, `horizon`].

        Each sojourn is rounded to the nearest `step`, and to one at least. The default is a round number no
        more than a hundredth of the shortest mean holding time.

        Args:
            horizon: How long each unit is observed.
            units: How many units to simulate.
            seed: A whole number or a NumPy generator, for a repeatable result.
            start: A state, or a mapping from states to probabilities, in place of `initial`.
            step: The length to which sojourns are rounded.
            visits: The time between inspections, or a `Schedule`. The result is then `Inspections`.

        Returns:
            Trajectories, which `smchain.fit` takes.
        """
        horizon = positive_number(horizon, "horizon")
        if step is None:
            step = round_step(min(self._solve_mean_holding_times().min(), horizon) / 100)
        rng, law = random_generator(seed), self._law(start)
        units, step = whole_number(units, "units"), positive_number(step, "step")
        paths = simulate_paths(self.coded, self._embedded(), self._durations, law, horizon, units, step, rng)
        return seen_at(visits, paths, rng)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the states and the transitions, with their rates (Markov) or probabilities (semi-Markov)."""
        from smchain.present.plots.models.diagram import plot_diagram

        return plot_diagram(self.states, self.edges(), down=self.down, ax=ax)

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

    def _holding_tail(self, times: Times, side: str) -> np.ndarray:
        jumps = self._embedded()
        by_source = sparse.csr_array((jumps.data, np.arange(jumps.nnz), jumps.indptr), (jumps.shape[0], jumps.nnz))
        return np.minimum(self._sojourn_tail(time_numbers(times), side) @ by_source.T, 1.0)

    def edges(self) -> dict[tuple[Hashable, Hashable], float]:
        """The positive rates (Markov) or jump probabilities (semi-Markov), by `(from, to)`."""
        entries, labels = self._weights.tocoo(), self.states
        triples = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
        return {(labels[source], labels[target]): weight for source, target, weight in triples}

    def _embedded(self) -> Any:
        return divide_rows(self._weights, self._weights.sum(axis=1))

    def _by_state(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, index=self._space.index(), name=name)

    def _by_start(self, name: str, times: Times | None, values: np.ndarray, start: Start | None) -> Any:
        """`values[time, state]` for each state, or their mean from `start`."""
        if start is None:
            return over_time(times, values, name, self._space.index())
        law = self._law(start)
        return over_time(times, values[:, law > 0] @ law[law > 0], name)

    def _by_pair(self, name: str, times: Times | None, values: np.ndarray, start: Start | None) -> Any:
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

    def _repair_law(self, start: Start | None) -> np.ndarray:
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

    def _first_failure(self, start: Start | None) -> tuple[float, float]:
        """The mean time to the first failure, and the probability that there ever is one."""
        mean = self.mttf(start=start)
        if mean < np.inf:
            return mean, 1.0
        return mean, elimination.entry_law(self._weights, self._law(start), self._failed()).sum()

    def _long_run_rates(self) -> Any:
        """The rates of the Markov process that has the same long run."""
        return divide_rows(self._weights, self._holding)

    def _long_run_law(self, start: Start | None) -> np.ndarray:
        law = self._law(start)
        endless = np.isinf(self._holding) & elimination.reachable(self._weights, law > 0)
        if endless.any():
            raise UndefinedError(
                f"State {self._space.chosen(endless)[0]!r} has an infinite mean holding time, so the mean "
                "times do not settle the long run."
            )
        return elimination.limiting_law(self._long_run_rates(), law)

    def _balance(self, start: Start | None) -> tuple[float, float, float]:
        """The long-run shares of time up and down, and the failure frequency."""
        down, law = self._failed(), self._long_run_law(start)
        failing = self._long_run_rates() @ down.astype(float)
        return float(law[~down].sum()), float(law[down].sum()), float(law[~down] @ failing[~down])

    def _has_one_future(self, start: Start | None) -> bool:
        seen = elimination.reachable(self._weights, self._law(start) > 0)
        return sum(seen[members[0]] for members in elimination.closed_classes(self._weights)) == 1

    def _per_failure(self, start: Start | None, name: str, up: bool, down: bool) -> float:
        """The long-run time up, down or both per failure, averaged over the closed class that is entered."""
        if not self._has_one_future(start):
            law = self._long_run_law(start)
            return sum(
                float(law[members].sum()) * self._per_failure(self.states[members[0]], name, up, down)
                for members in elimination.closed_classes(self._weights)
                if law[members].any()
            )
        share_up, share_down, frequency = self._balance(start)
        time = (share_up if up else 0.0) + (share_down if down else 0.0)
        if time == 0:
            raise UndefinedError(
                f"The {name} is undefined: the system can settle where such periods no longer occur. "
                "mttf() and mttr() describe its first failure."
            )
        return time / frequency if frequency else np.inf
