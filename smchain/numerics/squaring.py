"""High powers of a dense stochastic matrix, to relative accuracy."""

from __future__ import annotations

import numpy as np


def squaring_seconds(size: int, products: float) -> float:
    """A rough cost of that many matrix products, for choosing between methods."""
    return products * (3e-5 + size**3 / 2e10)


def advance(
    matrix: np.ndarray, gain: np.ndarray, laws: np.ndarray, spans: np.ndarray, step: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Move `laws[time, start, state]` on by the whole steps in `spans[time]`, adding up `gain[state, k]`.

    For N steps this returns laws·matrixᴺ and Σ_{n<N} laws·matrixⁿ·gain. `step` is a power of two, so that
    the binary digits of N are exact even where N itself would overflow.
    """
    laws, size = laws.copy(), len(matrix)
    totals = np.zeros((*laws.shape[:2], gain.shape[1]))
    longest, settled = float(spans.max(initial=0)), False
    while step <= longest:
        digit = np.fmod(spans, 2 * step) >= step
        moving = laws[digit].reshape(-1, size)
        totals[digit] += (moving @ gain).reshape(totals[digit].shape)
        laws[digit] = (moving @ matrix).reshape(-1, *laws.shape[1:])
        step *= 2
        if step > longest:
            break
        gain = gain + matrix @ gain
        if not settled:
            square = matrix @ matrix
            # Without this, the rounding error of the row sums would double with each square.
            square /= square.sum(axis=1, keepdims=True)
            settled = np.array_equal(square, matrix)
            matrix = square
    return laws, totals
