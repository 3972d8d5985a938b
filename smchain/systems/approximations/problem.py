"""One system, one set of times and cut-offs, and the explorations that the methods share."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sized
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd

from smchain.base.arguments import is_number, whole_number
from smchain.base.clock import is_scalar
from smchain.base.types import Times
from smchain.errors import LimitError, ModelError, SmchainError, UndefinedError
from smchain.models.explorable import Explorable
from smchain.models.plain_times import CLOCK
from smchain.models.processes.markov_process import MarkovProcess
from smchain.systems.approximations import cycles, slow_fast
from smchain.systems.approximations.dominant import COLUMNS, dominant_sequences
from smchain.systems.approximations.exploration import Explored, Limits, absorbed, explore
from smchain.systems.approximations.normal_sequences import absorbed_in_tree, explore_sequences

METHODS = ("bracket", "sn", "sri", "sria", "srri", "slow_fast", "slow_fast_loop_free", "mttf")
DEFAULT_MAX_STATES = 5000
# Past this many operations by uniformization, the default keeps only as many states as can be squared in seconds.
_SLOW_WORK, _QUICK_STATES = 1e10, 1500
_BY_CYCLES = {"sri": cycles.sri, "sria": cycles.sria, "mttf": cycles.mttf}
_REDUCTIONS = {"slow_fast": slow_fast.reduce_exactly, "slow_fast_loop_free": slow_fast.reduce_loop_free}
T = TypeVar("T")


@dataclass
class Solution:
    """What a method found, as arrays. `parts[time]` holds the unreliability due to DOWN and to CUT."""

    parts: np.ndarray
    explored: int
    is_complete: bool
    figures: dict[str, float] = field(default_factory=dict)
    reduced: slow_fast.Reduced | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def value(self) -> np.ndarray:
        return np.minimum(self.parts.sum(axis=1), 1.0)


class Problem:
    """The arguments of `approximate`, checked."""

    def __init__(
        self,
        system: Explorable,
        times: Times,
        threshold: float | None,
        cutoff: float,
        max_length: int | None,
        max_states: int | None,
    ) -> None:
        _check_explorable(system)
        if threshold is not None and not (is_number(threshold) and threshold > 0):
            raise SmchainError(f"threshold must be a positive rate, not {threshold!r}.")
        if not (is_number(cutoff) and 0 <= cutoff <= 1):
            raise SmchainError(f"cutoff must be a probability between 0 and 1, not {cutoff!r}.")
        for name, limit in [("max_length", max_length), ("max_states", max_states)]:
            if limit is not None:
                whole_number(limit, name)
        self.system, self._threshold, self._is_scalar = system, threshold, is_scalar(times)
        if isinstance(times, Iterable) and not isinstance(times, Sized):
            times = list(times)
        self.index, self.times = CLOCK.index(times), CLOCK.numbers(times)
        self.has_default_limits = not cutoff and max_length is None and max_states is None
        self._limits = Limits(cutoff, max_length or math.inf, max_states or DEFAULT_MAX_STATES)
        self._horizon = float(self.times.max(initial=0)) or math.inf
        self._starts_down = bool(system.is_down(system.initial_state))
        self._explorations: dict[float, Explored] = {}
        self._solutions: dict[str, Solution] = {}

    def shaped(self, values: np.ndarray, name: str) -> float | pd.Series:
        """A Series over the times, or a float for a scalar time."""
        return float(values[0]) if self._is_scalar else pd.Series(values, index=self.index, name=name)

    def solution(self, method: str) -> Solution:
        if method not in METHODS:
            raise SmchainError(f"Unknown method {method!r}. The methods are {', '.join(METHODS)}.")
        if method not in self._solutions:
            self._solutions[method] = self._compute(method)
        return self._solutions[method]

    def sequences(self, count: int) -> pd.DataFrame:
        whole_number(count, "count")
        if self._starts_down:
            return pd.DataFrame(columns=COLUMNS).rename_axis("rank")
        job = functools.partial(dominant_sequences, self.system, time=self.times.max(initial=0), count=count)
        return _within_reach(job, self._quick_part(self._explored(self._horizon)))

    def _compute(self, method: str) -> Solution:
        if self._starts_down:
            return Solution(np.tile([1.0, 0.0], (len(self.times), 1)), 0, True, notes=["The initial state is down."])
        if method == "sn":
            tree = explore_sequences(self.system, self._limits, self._horizon)
            return Solution(absorbed_in_tree(tree, self.times), len(tree.states), tree.is_complete)
        # A cycle counts whatever its length in time.
        explored = self._explored(math.inf if method in (*_BY_CYCLES, "srri") else self._horizon)
        part = self._quick_part(explored) if method == "bracket" else explored
        solution = _within_reach(functools.partial(self._solve, method), part)
        if solution.explored < len(explored.states):
            solution.notes.append(
                f"{method} could not solve the {len(explored.states):,} states explored at a reasonable cost, and used "
                f"the likeliest {solution.explored:,}."
            )
        return solution

    def _solve(self, method: str, explored: Explored) -> Solution:
        size = len(explored.states), explored.is_complete
        if method == "bracket":
            return Solution(absorbed(explored.rates, self.times), *size)
        if method in _BY_CYCLES:
            parts, figures = _BY_CYCLES[method](explored, self.times)
            return Solution(parts, *size, figures)
        threshold = self._threshold or explored.natural_threshold()
        if method == "srri":
            parts, figures = cycles.srri(explored, self.times, threshold)
            return Solution(parts, *size, figures | {"threshold": threshold})
        reduced = _REDUCTIONS[method](explored, threshold)
        figures = {"threshold": threshold, "slow_states": reduced.rates.shape[0] - 2}
        return Solution(absorbed(reduced.rates, self.times), *size, figures, reduced)

    def _quick_part(self, explored: Explored) -> Explored:
        """Unless the user set the cut-offs, fewer states where a long, stiff mission could take minutes."""
        work = float(explored.exits.max()) * float(self.times.max(initial=0)) * explored.rates.nnz
        is_slow = work > _SLOW_WORK and len(explored.states) > _QUICK_STATES
        return explored.first(_QUICK_STATES) if is_slow and self.has_default_limits else explored

    def _explored(self, horizon: float) -> Explored:
        for known, explored in self._explorations.items():
            if known == horizon or explored.is_complete:
                return explored
        return self._explorations.setdefault(horizon, explore(self.system, self._limits, horizon))


def _within_reach(job: Callable[[Explored], T], explored: Explored) -> T:
    """Run `job` on the explored part or, past a solver's limit, on fewer states: the rest is then CUT."""
    try:
        return job(explored)
    except LimitError:
        if len(explored.states) < 2:
            raise
        return _within_reach(job, explored.first(min(len(explored.states) // 2, 2 * DEFAULT_MAX_STATES)))


def _check_explorable(system: Explorable) -> None:
    needed = ("initial_state", "successors", "is_down")
    if isinstance(system, type):
        raise ModelError(f"Pass an instance of {system.__name__}, not the class.")
    if missing := [name for name in needed if name not in dir(system) and not hasattr(system, name)]:
        exact = " Its own unreliability() needs no approximation." if hasattr(system, "unreliability") else ""
        raise ModelError(
            "The approximations take a MarkovProcess, a BDMP or an object with initial_state, "
            f"successors and is_down, but this {type(system).__name__} has no {', '.join(missing)}.{exact}"
        )
    if isinstance(system, MarkovProcess) and not system.down:
        raise UndefinedError("This process has no down state. Name the failed states with down=[...].")
    start = system.initial_state
    if callable(start) and hasattr(start, "__self__"):
        raise ModelError("initial_state must be an attribute or a property, not a method.")
    try:
        hash(start)
    except TypeError:
        raise ModelError(f"States must be hashable, such as tuples, but initial_state is {start!r}.") from None
