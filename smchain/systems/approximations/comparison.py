"""All the approximations of one system, side by side."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smchain.base.types import Times
from smchain.errors import SmchainError
from smchain.models.explorable import Explorable
from smchain.systems.approximations.approximate import Approximation
from smchain.systems.approximations.problem import METHODS, Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIE = 1e-9


class Comparison:
    """The result of `compare_approximations`.

    Attributes:
        results: Each method's `Approximation`, by name.
        table: One row a time: the lower bounds ("bracket_lower", "sn_lower"), then each method's value.
        tightest: One row a time: the best guaranteed `lower` and `upper` bounds, the methods that gave them
            (`lower_method`, `upper_method`), and their `ratio`.
        notes: The notes of all the methods.
    """

    def __init__(self, problem: Problem, methods: Iterable[str]) -> None:
        self._problem = problem
        self.results = {method: Approximation(problem, method) for method in methods}
        lowers = {name: np.atleast_1d(each.lower) for name, each in self.results.items() if each.lower is not None}
        values = {name: np.atleast_1d(each.value) for name, each in self.results.items()}
        self.table = pd.DataFrame(
            {f"{name}_lower": lower for name, lower in lowers.items()} | values, index=problem.index
        )
        uppers = {name: value for name, value in values.items() if self.results[name].guaranteed}
        lower, lower_method = _best(lowers or {"none": np.zeros(len(problem.times))}, sign=-1)
        upper, upper_method = _best(uppers or {"none": np.ones(len(problem.times))}, sign=1)
        with np.errstate(all="ignore"):
            ratio = np.where(upper > lower, upper / lower, 1.0)
        columns = {"lower": lower, "upper": upper, "ratio": ratio}
        self.tightest = pd.DataFrame(columns, index=problem.index).assign(
            lower_method=lower_method, upper_method=upper_method
        )
        self.notes = list(dict.fromkeys(note for each in self.results.values() for note in each.notes))

    def sequences(self, count: int = 10) -> pd.DataFrame:
        """The `count` dominant failure sequences, as in `Approximation.sequences`."""
        return self._problem.sequences(count)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each method's curve on logarithmic axes, with the tightest guaranteed bracket shaded."""
        from smchain.present.plots.models.bounds import plot_comparison

        return plot_comparison(self, self._problem.times, ax)

    def __repr__(self) -> str:
        table, tightest = (
            frame.to_string(float_format="{:.4e}".format, formatters={"ratio": "{:.5g}".format}, max_rows=30)
            for frame in (self.table, self.tightest)
        )
        notes = "".join(f"\nNote: {note}" for note in self.notes)
        return f"Unreliability by method\n{table}\n\nTightest guaranteed bracket\n{tightest}\n{notes}".rstrip()


def _best(curves: dict[str, np.ndarray], sign: int) -> tuple[np.ndarray, np.ndarray]:
    """The least curve at each time (the greatest if `sign` is −1) and its name. Ties go to the first."""
    signed = sign * np.array(list(curves.values()))
    least = signed.min(axis=0)
    winner = (signed <= least + _TIE * np.abs(least)).argmax(axis=0)
    return sign * np.take_along_axis(signed, winner[None], 0)[0], np.array(list(curves))[winner]


def compare_approximations(
    system: Explorable,
    times: Times,
    methods: Iterable[str] = METHODS,
    *,
    threshold: float | None = None,
    cutoff: float = 0.0,
    max_length: int | None = None,
    max_states: int | None = None,
) -> Comparison:
    """Run several methods, all by default, and find the tightest guaranteed bracket at each time.

    Args:
        system: A MarkovProcess, a BDMP, or any other `Explorable`.
        times: One time or a sequence, in the unit of the rates.
        methods: The names of the methods to run, among those of `approximate`.
        threshold, cutoff, max_length, max_states: As for `approximate`. They hold for every method.

    Returns:
        A `Comparison`. Print it, or use its `table`, `tightest` and `plot()`.

    >>> found = smc.compare_approximations(smc.datasets.deferred_repair(), [100, 1000], ["bracket", "sri"])
    >>> list(found.table)
    ['bracket_lower', 'bracket', 'sri']
    """
    methods = [methods] if isinstance(methods, str) else list(methods)
    if not methods:
        raise SmchainError(f"methods is empty. Choose among {', '.join(METHODS)}.")
    return Comparison(Problem(system, times, threshold, cutoff, max_length, max_states), methods)
