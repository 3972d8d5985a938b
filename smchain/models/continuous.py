"""What Markov and semi-Markov processes share: their states, mean times and long-run measures."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smchain.errors import LimitError, SmchainError, UndefinedError
from smchain.models.states import StateSpace
from smchain.numerics import elimination
from smchain.numerics.m_matrix import dense, divide_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS = 5e7


def positive_number(value: Any, name: str) -> float:
    """An argument that must be a positive finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise SmchainError(f"{name} must be a positive finite number, not {value!r}.")
    return float(value)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """An argument that must be a whole number, `least` or more."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise SmchainError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def check_table_size(cells: float, remedy: str) -> None:
    """Refuse an answer that would not fit in memory."""
    if cells > _MOST_CELLS:
        raise LimitError(f"The answer would hold {cells:.3g} numbers (at most {_MOST_CELLS:.0g}). {remedy}")


class ContinuousModel:
    """A model in continuous time, known here by its jumps and mean holding times alone."""

    _space: StateSpace
    _initial: np.ndarray
    _down: np.ndarray
    _weights: Any  # CSR, no diagonal: rates, or embedded probabilities
    _holding: np.ndarray  # what turns the weights' "time" into time: ones, or the mean holding times

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The state labels, in the order of every table."""
        return self._space.labels

    @property
    def initial(self) -> dict[Hashable, float]:
        """The law at time 0, as a mapping from states to their positive probabilities."""
        return {self.states[code]: float(self._initial[code]) for code in np.flatnonzero(self._initial)}

    @property
    def down(self) -> tuple[Hashable, ...]:
        """The states in which the system has failed."""
        return self._space.chosen(self._down)

    def __repr__(self) -> str:
        counts = f"{len(self._space)} states, {self._down.sum()} down, {self._weights.nnz} transitions"
        return f"<{type(self).__name__}: {counts}>"

    def transition_matrix(self) -> pd.DataFrame:
        """Where each jump leads (p). The row of an absorbing state is zero."""
        check_table_size(len(self._space) ** 2, "Use the sparse `generator`.")
        return self._square(dense(self._embedded()))

    def mean_holding_times(self) -> pd.Series:
        """The mean length of a sojourn in each state (m), `inf` in an absorbing one."""
        with np.errstate(divide="ignore"):
            return self._by_state(self._holding / self._weights.sum(axis=1), "mean_holding_time")

    def mean_first_passage_times(self) -> pd.DataFrame:
        """The mean time from entering one state to next entering another (μ); recurrence times on the diagonal."""
        size = len(self._space)
        if size > 1000:
            raise LimitError(f"{size:,} states are too many for all passage times. Use mttf(start=...).")
        means, jumps = np.empty((size, size)), self._embedded()
        holding = self.mean_holding_times().to_numpy()
        for target in range(size):
            column = elimination.mean_time_to(self._weights, np.arange(size) == target, self._holding)
            column[target] = holding[target] + (jumps @ column)[target]
            means[:, target] = column
        return self._square(means)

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
        return self._by_state(times, "time_before_failure")[up]

    def stationary_distribution(self, *, start: Any = None) -> pd.Series:
        """The long-run share of time in each state. `start` matters only with several closed classes."""
        return self._by_state(self._long_run_law(start), "stationary_distribution")

    def time_per_year(self, year: float = 8760, *, start: Any = None) -> pd.Series:
        """The long-run time in each state in a `year` of operation (default: 8,760, for a model in hours)."""
        return self._by_state(positive_number(year, "year") * self._long_run_law(start), "time_per_year")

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

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the states and the transitions, with their rates (Markov) or probabilities (semi-Markov)."""
        from smchain.present.diagram import plot_diagram

        return plot_diagram(self.states, self._edges(), down=self.down, ax=ax)

    def save(self, path: str | Path) -> None:
        """Write the model as a TOML file that `smchain.load` and `smchain analyze` read."""
        from smchain.models.files import save_model

        save_model(self, path)

    def _edges(self) -> dict[tuple[Hashable, Hashable], float]:
        entries, labels = self._weights.tocoo(), self.states
        triples = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
        return {(labels[source], labels[target]): weight for source, target, weight in triples}

    def _embedded(self) -> Any:
        return divide_rows(self._weights, self._weights.sum(axis=1))

    def _by_state(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, index=self._space.index(), name=name)

    def _square(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, index=self._space.index("from"), columns=self._space.index("to"))

    def _law(self, start: Any) -> np.ndarray:
        return self._initial if start is None else self._space.law(start, "start")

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
        share_up, share_down, frequency = self._balance(start)
        if frequency == 0:
            raise UndefinedError(
                f"In the long run this system no longer fails and recovers, so it has no {name}. "
                "mttf() and mttr() describe its first failure."
            )
        if not self._has_one_future(start):
            raise UndefinedError(
                f"The {name} depends on which closed class the system ends in. Choose one with start=."
            )
        return (up * share_up + down * share_down) / frequency
