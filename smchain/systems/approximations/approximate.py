"""Pessimistic approximations of the unreliability, which never need the whole generator."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from smchain.base.arguments import is_number
from smchain.base.labels import listing
from smchain.base.types import States, Times
from smchain.errors import SmchainError, UndefinedError, warn_caller
from smchain.models.explorable import Explorable
from smchain.models.processes.markov_process import MarkovProcess
from smchain.systems.approximations.crossing import crossing_bracket
from smchain.systems.approximations.problem import Problem
from smchain.systems.bdmp.model import BDMP

TWO_SIDED = ("bracket", "sn")
_LARGE_SHARE = 0.1


class Approximation:
    """All that one method found. Curves are Series over the times, or floats for a scalar time.

    Attributes:
        method: The method's name.
        value: The approximate unreliability.
        guaranteed: Whether `value` is at or above the exact unreliability by construction: all but "mttf".
        lower: For "bracket" and "sn", a value at or below the exact one. Otherwise None.
        truncated: The part of `value` that was cut off, or dropped as a loop, and counted as failure.
        explored: The number of up states explored; for "sn" with a cut-off, of sequences.
        is_complete: Whether the exploration ended without meeting a cut-off.
        figures: The method's own quantities by name, such as the threshold that it used.
        notes: What to know before relying on the result.
        warning: The note that `approximate` issues as a warning without `full_output`, or None.
    """

    def __init__(self, problem: Problem, method: str) -> None:
        self._problem, self._solution = problem, problem.solution(method)
        solution = self._solution
        self.method, self.guaranteed = method, method != "mttf"
        self.value = problem.shaped(solution.value, method)
        self.lower = problem.shaped(np.minimum(solution.parts[:, 0], 1.0), "lower") if method in TWO_SIDED else None
        self.truncated = problem.shaped(np.minimum(solution.parts[:, 1], 1.0), "truncated")
        self.explored, self.is_complete = solution.explored, solution.is_complete
        self.figures = {name: np.asarray(figure).item() for name, figure in solution.figures.items()}
        notes = getattr(problem.system, "notes", None)
        self.notes: list[str] = [*(notes if isinstance(notes, list) else []), *solution.notes]
        self.warning: str | None = None
        if method == "mttf":
            self._check_against_bracket()
        share = np.max(solution.parts[:, 1] / np.maximum(solution.value, 1e-300), initial=0)
        if share > _LARGE_SHARE and not solution.is_complete and self.warning is None:
            self.notes.append(
                f"Up to {share:.0%} of the {method} value is mass cut off after {self.explored:,} "
                f"{solution.unit} and counted as failure. Looser cut-offs, such "
                "as a larger max_states, would lower it."
            )
            self.warning = self.notes[-1] if problem.has_default_limits else None
        elif share > _LARGE_SHARE and method == "slow_fast_loop_free":
            self.warning = (
                f"Up to {share:.0%} of the {method} value is loops among fast states, counted as failure. "
                'The method "slow_fast" solves them instead.'
            )
            self.notes.append(self.warning)

    def _check_against_bracket(self) -> None:
        unproven = self._solution.value < self._problem.solution("bracket").value * (1 - 1e-10)
        rule = "1 - exp(-t/MTTF) is pessimistic only for an ageing lifetime, and only up to a crossing time. "
        if unproven.any():
            verdict = "optimistic" if self._problem.solution("bracket").is_complete else "not shown to be pessimistic"
            self.warning = f"{rule}Here it is {verdict} at t = {listing(self._problem.times[unproven].tolist(), 5)}."
        self.notes.append(self.warning or f"{rule}Here it was checked to be so at the times asked for.")

    @functools.cached_property
    def error_bound(self) -> float | pd.Series:
        """For the slow-fast methods, a guaranteed bound on `value` minus the exact unreliability."""
        self._require_slow_fast("an error bound")
        parts, delay = self._solution.parts, self._problem.delay_bound(self.method)
        return self._problem.shaped(np.minimum(delay, parts[:, 0]) + parts[:, 1], "error_bound")

    def _require_slow_fast(self, what: str) -> None:
        if not self.method.startswith("slow_fast"):
            raise UndefinedError(f"Only the slow-fast methods have {what}, and this is {self.method}.")

    def probability_in(self, states: States | Callable[[Any], bool]) -> float | pd.Series:
        """For the slow-fast methods, the probability of being in `states` at each time, if no down state is left.

        `states` are states of the system, or a function that is true of those wanted. A BDMP's states are named as
        in its `to_process()`, such as "B1 waiting". Only for down states is the result pessimistic, and then only
        with `truncated` added.
        """
        self._require_slow_fast("the probabilities of states")
        system, met = self._problem.system, set()
        if callable(states):
            wanted = set()
        elif isinstance(system, MarkovProcess):
            wanted = set(system.coded.space.chosen(system.coded.space.mask(states, "states")))
        else:
            is_one = isinstance(states, str | tuple) or not isinstance(states, Iterable)
            wanted = {states} if is_one else set(states)  # type: ignore[arg-type]

        def is_chosen(state: Any) -> bool:
            name = system.describe(state) if isinstance(system, BDMP) else state
            met.add(name)
            return bool(states(name)) if callable(states) else name in wanted

        values = self._problem.presence(self.method, is_chosen)
        if wanted - met and not isinstance(system, MarkovProcess):
            raise SmchainError(
                f"The exploration did not meet {listing(wanted - met)}. It met {listing(sorted(map(str, met)))}."
            )
        return self._problem.shaped(np.minimum(values, 1.0), "probability")

    def crossing_time(self, mttf: float | None = None) -> tuple[float, float]:
        """For "bracket" and "sn", two times between which 1 − exp(−t/MTTF) first stops being pessimistic.

        The first is where the upper bound crosses it, so the exponential is safe until then. The second is where
        the lower bound does, or infinite. They are sought on a grid from 1e-6 to 20 times the MTTF.

        Args:
            mttf: By default that of the explored part, as for the method "mttf".
        """
        if self.method not in TWO_SIDED:
            raise UndefinedError(f"Only bracket and sn have the two bounds that this needs, and this is {self.method}.")
        mean = self._problem.mttf() if mttf is None else mttf
        if not (is_number(mean) and 0 < mean < np.inf):
            raise UndefinedError(f"The crossing time needs an MTTF that is positive and finite, not {mean!r}.")
        return crossing_bracket(
            lambda times: self._problem.at(times).solution(self.method).parts[:, 0],
            lambda times: self._problem.at(times).solution(self.method).value,
            mean,
        )

    def sequences(self, count: int = 10) -> pd.DataFrame:
        """The `count` dominant loop-free sequences from the initial state to failure, at the latest time asked for.

        `probability` is that of following the sequence on leaving the initial state. `unreliability` is the
        probability of having failed that way, after any number of returns, and `share` divides it by the
        upper end of the bracket. They describe the system, so they are the same for every method.
        """
        return self._problem.sequences(count)

    def to_frame(self) -> pd.DataFrame:
        """The curves side by side, one row a time."""
        curves = {"lower": self.lower, "value": self.value, "truncated": self.truncated}
        if self.method.startswith("slow_fast"):
            curves["error_bound"] = self.error_bound
        columns = {name: np.atleast_1d(curve) for name, curve in curves.items() if curve is not None}
        return pd.DataFrame(columns, index=self._problem.index)

    def __repr__(self) -> str:
        unit = self._solution.unit.replace("states", "up states")
        status = "guaranteed pessimistic" if self.guaranteed else "not guaranteed"
        heading = (
            f"Unreliability by {self.method} ({status}), "
            f"from {'all ' if self.is_complete else 'the likeliest '}{self.explored:,} {unit}"
        )
        figures = ", ".join(f"{name} = {figure:.8g}" for name, figure in self.figures.items())
        table = self.to_frame().to_string(float_format="{:.4e}".format, max_rows=30)
        return "\n".join(filter(None, [heading, figures, table, *(f"Note: {note}" for note in self.notes)]))


@overload
def approximate(
    system: Explorable,
    times: Times,
    method: str = ...,
    *,
    threshold: float | None = ...,
    cutoff: float = ...,
    max_length: int | None = ...,
    max_states: int | None = ...,
    full_output: Literal[False] = ...,
) -> float | pd.Series: ...
@overload
def approximate(
    system: Explorable,
    times: Times,
    method: str = ...,
    *,
    threshold: float | None = ...,
    cutoff: float = ...,
    max_length: int | None = ...,
    max_states: int | None = ...,
    full_output: Literal[True],
) -> Approximation: ...
def approximate(
    system: Explorable,
    times: Times,
    method: str = "sri",
    *,
    threshold: float | None = None,
    cutoff: float = 0.0,
    max_length: int | None = None,
    max_states: int | None = None,
    full_output: bool = False,
) -> float | pd.Series | Approximation:
    """A pessimistic unreliability at each time, as a Series, or a float for a scalar time.

    Whatever the cut-offs leave out counts as failure, so every method but "mttf" stays at or above the exact
    value. "mttf" is checked against "bracket", and warns at times where that does not show it pessimistic.

    Args:
        system: A MarkovProcess, a BDMP, or any object with `initial_state`, `successors(state)` and
            `is_down(state)`.
        times: One time or a sequence, in the unit of the rates.
        method: "bracket" (the explored part solved exactly, usually the tightest), "sn", "sri", "sria",
            "srri", "slow_fast", "slow_fast_loop_free" or "mttf".
        threshold: A state is fast if one of its rates reaches this. By default it falls in the widest gap
            between the states' largest rates. It serves "srri" and the slow-fast methods.
        cutoff: Sequences whose probability falls below this are cut off.
        max_length: Sequences are cut off after this many jumps. With another cut-off, "sn" has a default, 100.
        max_states: The most states to explore, 5,000 by default. Given any cut-off, "sn" lists sequences
            one by one, and this counts them. Without, it merges those that end in one state, as "bracket" does.
        full_output: Return an `Approximation`, with the lower bound, the truncated mass, the error bound and
            the dominant sequences. Its `notes` take the place of warnings.

    >>> system = smc.datasets.deferred_repair()
    >>> found = smc.approximate(system, 1000, "bracket", max_states=20, full_output=True)
    >>> found.lower < system.unreliability(1000) < found.value
    True
    """
    result = Approximation(Problem(system, times, threshold, cutoff, max_length, max_states), method)
    if full_output:
        return result
    if result.warning:
        warn_caller(result.warning)
    if isinstance(result.value, pd.Series):
        result.value.attrs["notes"] = result.notes
    return result.value
