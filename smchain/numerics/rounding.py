"""Renewal equations of a process whose sojourns are all rounded one way to whole steps.

Rounding up gives a *slow* process, and rounding down a *fast* one, which may jump several times in a step.
For a non-decreasing g, their solutions of V = g + q ∗ V lie on either side of the continuous one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from smchain.errors import LimitError, SmchainError
from smchain.numerics import renewal
from smchain.numerics.markov.elimination import reachable
from smchain.numerics.markov.m_matrix import DENSE_LIMIT, Elimination, Matrix, dense
from smchain.numerics.markov.stepping import advance, squaring_seconds

MOST_CELLS = 2e7
_MOST_SECONDS = 120


class StepTooLong(SmchainError):
    """The fast process jumps for ever within one step."""


class Rounded(Protocol):
    """Each method solves one family of g, given as `[state, k]`, and returns `[time, start, k]`."""

    def entries(self, values: np.ndarray) -> np.ndarray:
        """g = values: a value for each sojourn begun."""

    def jumps(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """g_i = sources_i Σ_j Q_ij(t) targets_j: a count of jumps."""

    def stays(self, values: np.ndarray) -> np.ndarray:
        """g_i = values_i ∫(1 − H_i): a value for each unit of time."""

    def occupancy(self, values: np.ndarray) -> np.ndarray:
        """The mean value of the state that the rounded process is in."""

    def tabulated(self, source: np.ndarray) -> np.ndarray:
        """Any g, as `[step, state, k]`."""


def round_step(longest: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is at most `longest`."""
    mantissa, exponent = f"{longest:.9e}".split("e")
    return float(f"{max(digit for digit in (1, 2, 5) if digit <= float(mantissa))}e{exponent}")


def _within_a_step(jumps: Matrix, lasting: np.ndarray) -> Elimination:
    """I − `jumps`, where `lasting` is each state's probability of outlasting a step."""
    lasts = lasting > 1e-12
    if not lasts.all() and not reachable(jumps.T, lasts).all():
        raise StepTooLong(
            "The step is longer than nearly every sojourn, so it bounds nothing. Shorten it with .bounds(step=...)."
        )
    return Elimination(jumps, lasting)


class RoundedMarkov:
    """Geometric sojourns, so V(n+1) = (D + J) V(n) + x when slow, and (I − J)⁻¹(D V(n) + x) when fast.

    D = diag(exp(−exit rate × step)), J = (I − D) × the embedded matrix, and x = g(n+1) − D g(n).
    """

    def __init__(self, rates: sparse.csr_array, step: float, fast: bool, laws: np.ndarray, counts: np.ndarray) -> None:
        exits, size = rates.sum(axis=1), rates.shape[0]
        self.laws, self.counts, self.fast = laws, counts, fast
        self.lasting, self.leaving = np.exp(-exits * step)[:, None], -np.expm1(-exits * step)[:, None]
        self.stay = np.divide(self.leaving[:, 0], exits, out=np.full(size, step), where=exits > 0)[:, None]
        if size < 100 or rates.nnz > size**2 / 5:
            self.moves = self.stay * rates.toarray()
        else:
            self.moves = sparse.csr_array(sparse.diags(self.stay[:, 0]) @ rates)
        self.system = _within_a_step(self.moves, self.lasting[:, 0]) if fast else None
        self.step_seconds = (8e-5 if fast else 1e-5), 1e-9 * min(4 * rates.nnz, size**2)

    def entries(self, values: np.ndarray) -> np.ndarray:
        return self._solve(values, self.leaving * values)

    def jumps(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return self._solve(np.zeros(sources.shape), sources * (self.moves @ targets))

    def stays(self, values: np.ndarray) -> np.ndarray:
        return self._solve(np.zeros(values.shape), self.stay * values)

    def occupancy(self, values: np.ndarray) -> np.ndarray:
        return self._solve(self.lasting * values if self.fast else values, np.zeros(values.shape))

    def tabulated(self, source: np.ndarray) -> np.ndarray:
        return self._iterate(source[0], np.diff(source, axis=0) + self.leaving * source[:-1])

    def _settle(self, values: np.ndarray) -> np.ndarray:
        return self.system.solve(values) if self.system else values

    def _seconds(self, columns: int) -> float:
        return self.counts.max() * (self.step_seconds[0] + self.step_seconds[1] * columns)

    def _solve(self, first: np.ndarray, increment: np.ndarray) -> np.ndarray:
        """The solution for a constant x, by squaring the step where that is quicker than repeating it."""
        size, last = len(first), self.counts.max()
        if size > DENSE_LIMIT or self._seconds(first.shape[1]) < squaring_seconds(size, math.log2(last + 1) + 2):
            return self._iterate(first, increment[None])
        matrix = self._settle(np.diag(self.lasting[:, 0])) + (0 if self.fast else dense(self.moves))
        laws = np.broadcast_to(self.laws, (len(self.counts), *self.laws.shape))
        laws, totals = advance(matrix, self._settle(increment), laws, self.counts)
        return totals + laws @ self._settle(first)

    def _iterate(self, first: np.ndarray, increments: np.ndarray) -> np.ndarray:
        """Repeat the step, keeping the requested times only. `increments` holds each x, or one for all."""
        if self._seconds(first.shape[1]) > _MOST_SECONDS:
            raise LimitError(f"{self.counts.max():.3g} steps are too many for {len(first):,} states.")
        result = np.empty((len(self.counts), len(self.laws), first.shape[1]))
        values, done = self._settle(first), 0
        for position in np.argsort(self.counts):
            for count in range(done, int(self.counts[position])):
                held = self.lasting * values + increments[count % len(increments)]
                values = self.system.solve(held) if self.system else held + self.moves @ values
            result[position], done = self.laws @ values, int(self.counts[position])
        return result


class RoundedSemiMarkov:
    """Any sojourn laws, tabulated on the grid. `edges` holds (from, to, probability, law with cdf and sf)."""

    def __init__(
        self,
        edges: Sequence[tuple[int, int, float, Any]],
        step: float,
        fast: bool,
        laws: np.ndarray,
        counts: np.ndarray,
    ) -> None:
        self.laws, self.step, self.fast, size = laws, step, fast, laws.shape[1]
        most = MOST_CELLS / size**2
        if counts.max() > most:
            raise LimitError(f"{counts.max():.3g} steps are too many for {size} states (at most {most:.3g}).")
        self.counts, length = counts.astype(int), int(counts.max()) + 1
        grid = step * np.arange(length + 1)
        self.ended = np.zeros((size, size, length + 1))  # Q
        self.lasting = np.zeros((size, length + 1))  # 1 − H
        kernel = np.zeros((size, size, length))
        for source, target, probability, law in edges:
            with np.errstate(all="ignore"):  # SciPy's laws overflow harmlessly far out in their tails.
                below, above = probability * law.cdf(grid), probability * law.sf(grid)
            if not np.isfinite(below + above).all():
                raise SmchainError(f"A sojourn law has no cdf at time {grid[~np.isfinite(below + above)][0]:g}.")
            self.ended[source, target] = below
            self.lasting[source] += above
            # Differences are taken in the smaller tail, where they keep their digits.
            mass = np.maximum(np.where(below[1:] < above[1:], np.diff(below), -np.diff(above)), 0)
            kernel[source, target, 0 if fast else 1 :] = mass if fast else mass[:-1]
        self.lasting[self.lasting[:, 0] == 0] = 1.0
        self.unmix = np.eye(size)
        if fast:
            self.unmix = _within_a_step(kernel[:, :, 0], self.lasting[:, 1]).solve(self.unmix)
            kernel[:, :, 0] = 0
            kernel = np.tensordot(self.unmix, kernel, 1)
        self.sources, self.targets = np.nonzero(kernel.any(axis=2))
        self.kernel = kernel[self.sources, self.targets]

    def entries(self, values: np.ndarray) -> np.ndarray:
        return self._solve(np.outer(column, np.ones(self.kernel.shape[1])) for column in values.T)

    def jumps(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        pairs = zip(sources.T, targets.T, strict=True)
        return self._solve(rows[:, None] * (columns @ self.ended)[:, :-1] for rows, columns in pairs)

    def stays(self, values: np.ndarray) -> np.ndarray:
        # 1 − H does not increase, so the left and right Riemann sums bound its integral.
        heights = self.lasting[:, :-2] if self.fast else self.lasting[:, 1:-1]
        areas = np.pad(self.step * np.cumsum(heights, axis=1), ((0, 0), (1, 0)))
        return self._solve(column[:, None] * areas for column in values.T)

    def occupancy(self, values: np.ndarray) -> np.ndarray:
        lasting = self.lasting[:, 1:] if self.fast else self.lasting[:, :-1]
        return self._solve(column[:, None] * lasting for column in values.T)

    def tabulated(self, source: np.ndarray) -> np.ndarray:
        return self._solve(source[: self.kernel.shape[1]].T)

    def _solve(self, sources: Any) -> np.ndarray:
        """Solve for each g, as `[state, step]`, in turn."""
        solutions = [
            renewal.solve(self.sources, self.targets, self.kernel, self.unmix @ g)[:, self.counts] for g in sources
        ]
        return (self.laws @ np.array(solutions)).T
