"""Pessimistic approximations of the unreliability, which never need the whole generator."""

from __future__ import annotations

import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.states import listing
from smchain.errors import SmchainWarning, UndefinedError
from smchain.models.explorable import Explorable
from smchain.systems.approximations.problem import Study
from smchain.systems.approximations.slow_fast import delay_bound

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
        explored: The number of up states explored; for "sn", of sequences.
        is_complete: Whether the exploration ended without meeting a cut-off.
        figures: The method's own quantities by name, such as the threshold that it used.
        notes: What to know before relying on the result.
    """

    def __init__(self, study: Study, method: str) -> None:
        self._study, self._outcome = study, study.outcome(method)
        outcome = self._outcome
        self.method, self.guaranteed = method, method != "mttf"
        self.value = study.shaped(outcome.value, method)
        self.lower = study.shaped(np.minimum(outcome.parts[:, 0], 1.0), "lower") if method in TWO_SIDED else None
        self.truncated = study.shaped(np.minimum(outcome.parts[:, 1], 1.0), "truncated")
        self.explored, self.is_complete = outcome.explored, outcome.is_complete
        self.figures = {name: np.asarray(figure).item() for name, figure in outcome.figures.items()}
        notes = getattr(study.system, "notes", None)
        self.notes: list[str] = [*(notes if isinstance(notes, list) else []), *outcome.notes]
        self._warning = None
        if method == "mttf":
            self._check_against_bracket()
        share = np.max(outcome.parts[:, 1] / np.maximum(outcome.value, 1e-300), initial=0)
        if share > _LARGE_SHARE and not outcome.is_complete and self._warning is None:
            self.notes.append(
                f"Up to {share:.0%} of the {method} value is mass cut off after {self.explored:,} "
                f"{'sequences' if method == 'sn' else 'states'} and counted as failure. Looser cut-offs, such "
                "as a larger max_states, would lower it."
            )
            self._warning = self.notes[-1] if study.has_default_limits else None

    def _check_against_bracket(self) -> None:
        unproven = self._outcome.value < self._study.outcome("bracket").value * (1 - 1e-10)
        rule = "1 - exp(-t/MTTF) is pessimistic only for an ageing lifetime, and only up to a crossing time. "
        if unproven.any():
            verdict = "optimistic" if self._study.outcome("bracket").is_complete else "not shown to be pessimistic"
            self._warning = f"{rule}Here it is {verdict} at t = {listing(self._study.times[unproven].tolist(), 5)}."
        self.notes.append(self._warning or f"{rule}Here it was checked to be so at the times asked for.")

    @functools.cached_property
    def error_bound(self) -> Any:
        """For the slow-fast methods, a guaranteed bound on `value` minus the exact unreliability."""
        if not self.method.startswith("slow_fast"):
            raise UndefinedError(f"Only the slow-fast methods have an error bound, and this is {self.method}.")
        parts, reduced = self._outcome.parts, self._outcome.reduced
        delay = 0.0 if reduced is None else delay_bound(reduced, self._study.times)
        return self._study.shaped(np.minimum(delay, parts[:, 0]) + parts[:, 1], "error_bound")

    def sequences(self, count: int = 10) -> pd.DataFrame:
        """The dominant loop-free sequences from the initial state to failure, at the latest time asked for.

        `probability` is that of following the sequence on leaving the initial state. `unreliability` is the
        probability of having failed that way, after any number of returns, and `share` divides it by the
        upper end of the bracket. They describe the system, so they are the same for every method.
        """
        return self._study.sequences(count)

    def to_frame(self) -> pd.DataFrame:
        """The curves side by side, one row a time."""
        curves = {"lower": self.lower, "value": self.value, "truncated": self.truncated}
        if self.method.startswith("slow_fast"):
            curves["error_bound"] = self.error_bound
        columns = {name: np.atleast_1d(curve) for name, curve in curves.items() if curve is not None}
        return pd.DataFrame(columns, index=self._study.index)

    def __repr__(self) -> str:
        unit = "sequences" if self.method == "sn" else "up states"
        status = "guaranteed pessimistic" if self.guaranteed else "not guaranteed"
        heading = (
            f"Unreliability by {self.method} ({status}), "
            f"from {'all ' if self.is_complete else 'the likeliest '}{self.explored:,} {unit}"
        )
        figures = ", ".join(f"{name} = {figure:.8g}" for name, figure in self.figures.items())
        table = self.to_frame().to_string(float_format="{:.4e}".format, max_rows=30)
        return "\n".join(filter(None, [heading, figures, table, *(f"Note: {note}" for note in self.notes)]))


def approximate(
    system: Explorable,
    times: Any,
    method: str = "sri",
    *,
    threshold: float | None = None,
    cutoff: float = 0.0,
    max_length: int | None = None,
    max_states: int | None = None,
    full_output: bool = False,
) -> Any:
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
        max_length: Sequences are cut off after this many jumps. Only "sn" has a default, 100.
        max_states: The most states to explore, or sequences for "sn": 5,000 by default.
        full_output: Return an `Approximation`, with the lower bound, the truncated mass, the error bound and
            the dominant sequences. Its `notes` take the place of warnings.
    """
    result = Approximation(Study(system, times, threshold, cutoff, max_length, max_states), method)
    if full_output:
        return result
    if result._warning:
        warnings.warn(result._warning, SmchainWarning, stacklevel=2)
    if isinstance(result.value, pd.Series):
        result.value.attrs["notes"] = result.notes
    return result.value
