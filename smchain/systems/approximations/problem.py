"""One system, one set of times and cut-offs, and the explorations that the methods share."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sized
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from smchain.base.arguments import is_number, probability_value, whole_number
from smchain.base.clock import is_scalar
from smchain.base.types import Times
from smchain.errors import LimitError, ModelError, SmchainError, UndefinedError
from smchain.models.explorable import Explorable
from smchain.models.plain_times import CLOCK
from smchain.models.processes.markov_process import MarkovProcess
from smchain.systems.approximations import cycles, slow_fast
from smchain.systems.approximations.dominant import dominant_sequences, ranked
from smchain.systems.approximations.exploration import Explored, Limits, absorbed, explore
from smchain.systems.approximations.normal_sequences import absorbed_in_tree, explore_sequences
from smchain.systems.bdmp.model import BDMP

METHODS = ("bracket", "sn", "sri", "sria", "srri", "slow_fast", "slow_fast_loop_free", "mttf")
DEFAULT_MAX_STATES = 5000
# Past this many operations by uniformization, the default keeps only as many states as can be squared in seconds.
_SLOW_WORK, _QUICK_STATES = 1e10, 1500
_MOST_STARTS = 16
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
    unit: str = "states"  # of `explored`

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
        law = _checked_start(system)
        if threshold is not None and not (is_number(threshold) and threshold > 0):
            raise SmchainError(f"threshold must be a positive rate, not {threshold!r}.")
        probability_value(cutoff, "cutoff")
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
        self._cut_offs = threshold, cutoff, max_length, max_states
        self._starts_down = all(system.is_down(state) for state in law)
        # With several initial states, the likeliest are each a problem, and the others are cut off.
        likeliest = sorted(law, key=lambda state: (not system.is_down(state), -law[state]))
        kept = sum(map(system.is_down, law)) + _MOST_STARTS if len(law) > 1 and not self._starts_down else 0
        self._starts = [
            (law[state], Problem(_From(system, state), self.times, *self._cut_offs)) for state in likeliest[:kept]
        ]
        self._other_starts = sum(law[state] for state in likeliest[kept:])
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

    def delay_bound(self, method: str) -> np.ndarray:
        """For a slow-fast method, a bound on what leaving out the fast time adds to the probability of DOWN."""
        if self._starts:
            return self._averaged(lambda problem: problem.delay_bound(method))
        reduced = self.solution(method).reduced
        return np.zeros(len(self.times)) if reduced is None else slow_fast.delay_bound(reduced, self.times)

    def presence(self, method: str, is_chosen: Callable[[Any], bool]) -> np.ndarray:
        """By a slow-fast method, the probability of the chosen states when the down ones are never left."""
        if self._starts:
            return self._averaged(lambda problem: problem.presence(method, is_chosen))
        if self._starts_down:
            law = _checked_start(self.system)
            return np.full(len(self.times), sum(law[state] for state in law if is_chosen(state)), dtype=float)
        solution, explored = self.solution(method), self._explored(self._horizon)
        part = explored.first(solution.explored).failing_only_in(self.system, is_chosen)
        threshold, chosen = solution.figures["threshold"], np.array([*map(is_chosen, part.states), True, False], bool)
        return slow_fast.presence(part, threshold, _REDUCTIONS[method](part, threshold), chosen, self.times)

    def mttf(self) -> float:
        """The MTTF of the explored part, which is at most the system's."""
        if self._starts:
            return sum(probability * problem.mttf() for probability, problem in self._starts)
        return self.solution("mttf").figures.get("mttf", 0.0)

    def at(self, times: np.ndarray) -> Problem:
        """The same system and cut-offs, at other times."""
        return Problem(self.system, times, *self._cut_offs)

    def sequences(self, count: int) -> pd.DataFrame:
        whole_number(count, "count")
        if self._starts_down:
            return ranked([], count)
        if self._starts:
            return self._sequences_of_all_starts(count)
        job = functools.partial(dominant_sequences, self.system, time=self.times.max(initial=0), count=count)
        return _within_reach(job, self._quick_part(self._explored(self._horizon)))

    def _sequences_of_all_starts(self, count: int) -> pd.DataFrame:
        """Those from each initial state, weighted by its probability. To start down is a sequence too."""
        rows, total = [], self.solution("bracket").value.max(initial=0)
        for weight, problem in self._starts:
            state: Any = problem.system.initial_state
            name = self.system.describe(state) if isinstance(self.system, BDMP) else state
            if self.system.is_down(state):
                rows.append((f"down at time 0: {name}", weight, weight, weight / total if total else 0.0))
            opening = f"from {name}: " if isinstance(self.system, BDMP) else ""
            for words, probability, part, _ in problem.sequences(count).itertuples(index=False):
                share = weight * part / total if total else 0.0
                rows.append((opening + words, weight * probability, weight * part, share))
        return ranked(rows, count)

    def _compute(self, method: str) -> Solution:
        if self._starts_down:
            return Solution(np.tile([1.0, 0.0], (len(self.times), 1)), 0, True, notes=["The initial state is down."])
        if self._starts:
            return self._mixed(method)
        if method == "sn":
            return self.solution("bracket") if self.has_default_limits else self._by_sequences()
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

    def _mixed(self, method: str) -> Solution:
        """The mean over the initial states. The figures are those of the likeliest up one."""
        found = [problem.solution(method) for _, problem in self._starts]
        parts = self._averaged(lambda problem: problem.solution(method).parts) + np.array([0, self._other_starts])
        main = next((solution for solution in found if solution.explored), found[-1])
        notes = dict.fromkeys(note for solution in found if solution.explored for note in solution.notes)
        is_complete = not self._other_starts and all(solution.is_complete for solution in found)
        return Solution(parts, main.explored, is_complete, main.figures, None, list(notes), main.unit)

    def _averaged(self, values: Callable[[Problem], np.ndarray]) -> np.ndarray:
        return np.sum([probability * values(problem) for probability, problem in self._starts], axis=0)

    def _by_sequences(self) -> Solution:
        """Each decade of time has its own tree, so that no value depends on the other times asked for."""
        decades = np.log10(np.clip(self.times, 1e-300, 1e300)).round()
        solution = Solution(np.zeros((len(self.times), 2)), 0, True, unit="sequences")
        for decade in np.unique(decades[self.times > 0]):
            tree, chosen = explore_sequences(self.system, self._limits, 10.0**decade), decades == decade
            solution.parts[chosen] = absorbed_in_tree(tree, self.times[chosen])
            solution.explored = max(solution.explored, len(tree.states))
            solution.is_complete &= tree.is_complete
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


class _From:
    """A system from another initial state."""

    def __init__(self, system: Explorable, state: Hashable) -> None:
        self.initial_state, self.successors, self.is_down = state, system.successors, system.is_down
        if isinstance(system, BDMP):
            self.describe_jump = system.describe_jump


def _checked_start(system: Explorable) -> Mapping[Any, float]:
    """The probability of each initial state of a system that can be explored."""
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
    if isinstance(system, MarkovProcess | BDMP):
        return system.initial
    start = system.initial_state
    if callable(start) and hasattr(start, "__self__"):
        raise ModelError("initial_state must be an attribute or a property, not a method.")
    try:
        hash(start)
    except TypeError:
        raise ModelError(f"States must be hashable, such as tuples, but initial_state is {start!r}.") from None
    return {start: 1.0}
