"""Markov renewal equations whose kernel has mass at few lags, as the estimate from a log with many states has.

A step costs one product for each mass. Every sum is direct, so each value keeps its relative accuracy.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.linalg import blas

from smchain.numerics.uncompiled import floored

# States times steps that are solved as one triangular system, and the steps of all equations worked on at once.
_BLOCK_CELLS, _BLOCK_STEPS = 1024, 48


class Masses(NamedTuple):
    """A kernel as a list: each entry is the `mass` of a jump from `source` to `target` after `lag` ≥ 1 steps."""

    source: np.ndarray
    target: np.ndarray
    lag: np.ndarray
    mass: np.ndarray

    def take(self, chosen: np.ndarray) -> "Masses":
        return Masses(*(part[chosen] for part in self))


def solve(masses: Masses, free_terms: np.ndarray) -> np.ndarray:
    """Solve V = g + q ∗ V for each g of `free_terms[equation, state, time]`."""
    equations, states, length = free_terms.shape
    masses = masses.take(masses.lag < length)
    longest = int(masses.lag.max(initial=0))
    # Setting up the triangular system costs the square of its size, which only a long horizon repays.
    size = max(min(_BLOCK_CELLS // states, _BLOCK_STEPS // equations, int((1e4 * length / states**2) ** (1 / 3))), 1)
    within = _within_a_block(masses.take(masses.lag < size), states, size) if size > 1 else None

    # The past that is read, as a target and a lag, and what each such value adds to each state.
    pasts, column = np.unique(masses.target * (longest + 1) + masses.lag, return_inverse=True)
    targets, lags = np.divmod(pasts, longest + 1)
    from_past = sparse.csc_array((masses.mass, (masses.source, column)), shape=(states, len(pasts)))

    # Time 0 is at `longest`. What comes before it, and what is not solved yet, is 0.
    values = np.zeros((states, longest + length + size, equations))
    windows = sliding_window_view(values.ravel(), size * equations)[::equations]
    firsts = targets * values.shape[1] + longest - lags
    for begin in range(0, length, size):
        total = (from_past @ windows[firsts + begin]).reshape(states, size, equations)
        total[:, : length - begin] += free_terms[:, :, begin : begin + size].transpose(1, 2, 0)
        if within is not None:
            solved = _substituted(within, total.swapaxes(0, 1).reshape(-1, equations))
            total = solved.reshape(size, states, equations).swapaxes(0, 1)
        values[:, longest + begin : longest + begin + size] = floored(total)
    return np.ascontiguousarray(values[:, longest : longest + length].transpose(2, 0, 1))


def _substituted(system: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Solve a lower triangular system with a unit diagonal. BLAS has a quicker routine for one column."""
    if columns.shape[1] == 1:
        return blas.dtrsv(system.T, columns[:, 0], trans=1, diag=1)
    return blas.dtrsm(1.0, system.T, columns, trans_a=1, diag=1)


def _within_a_block(masses: Masses, states: int, size: int) -> np.ndarray:
    """Minus what the values of `size` steps add to one another, ordered by time and then by state."""
    by_lag = np.zeros((states, 2 * size, states))  # Lag 0 is at `size`, and the lags fall from left to right.
    np.subtract.at(by_lag, (masses.source, size - masses.lag, masses.target), masses.mass)
    return np.vstack([by_lag[:, size - time : 2 * size - time].reshape(states, -1) for time in range(size)])
