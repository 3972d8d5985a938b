"""NumPy's stand-ins for the compiled sums of `renewal` and `products`, for jobs too small to wait for Numba.

Every sum is direct, so each value keeps its relative accuracy. Each `seconds_to_` guesses a cost from sizes alone.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_triangular

# Smaller numbers become 0, since arithmetic on denormal numbers is many times slower.
FLOOR = 1e-300
# States times steps that are solved as one triangular system.
_BLOCK_CELLS = 256
# A term that is picked out costs as much as this many in a row.
_PICKING_COST = 8
_SECONDS_A_TERM = 1e-10


def floored(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < FLOOR, 0.0, values)


def flushed(table: np.ndarray, rows: np.ndarray, backwards: bool) -> tuple[np.ndarray, np.ndarray]:
    """See `renewal.flushed`."""
    copy = floored(table[rows])
    reach = np.where(copy != 0, np.arange(1, table.shape[1] + 1), 0).max(axis=1, initial=0)
    return np.ascontiguousarray(copy[:, ::-1]) if backwards else copy, reach


def _terms(rows: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """What a sum over each row costs, in terms. The kernel of a short log is mostly zeros."""
    return np.minimum(_PICKING_COST * np.count_nonzero(rows, axis=1), reach)


def seconds_to_solve(backwards: np.ndarray, reach: np.ndarray, states: int) -> float:
    length = backwards.shape[1]
    blocks = 1 + length * states / _BLOCK_CELLS
    return blocks * (4e-5 + 1e-5 * len(reach)) + length * _terms(backwards, reach).sum() * _SECONDS_A_TERM


def solve(
    sources: np.ndarray, targets: np.ndarray, backwards: np.ndarray, reach: np.ndarray, free_term: np.ndarray
) -> np.ndarray:
    """See `renewal.solve`. `backwards` is the kernel with lag 0 last."""
    count, length = free_term.shape
    kernel, size = backwards[:, ::-1], min(max(_BLOCK_CELLS // count, 1), length)
    near = np.zeros((size + 1, count, count))  # The last stands for negative lags.
    np.add.at(near[:size].transpose(1, 2, 0), (sources, targets), -kernel[:, :size])
    lags = np.maximum(np.subtract.outer(np.arange(size), np.arange(size)), -1)
    system = near[lags].transpose(0, 2, 1, 3).reshape(size * count, -1)

    # Time 0 is at `length`. What comes before it, and what is not solved yet, is 0.
    values, known = np.zeros((count, 2 * length + size)), np.pad(free_term, ((0, 0), (0, size)))
    windows = sliding_window_view(values, size, axis=1)
    picked = {edge: np.flatnonzero(kernel[edge]) for edge in np.flatnonzero(_terms(kernel, reach) < reach).tolist()}
    for begin in range(0, length, size):
        total, now = known[:, begin : begin + size], length + begin
        for edge in np.flatnonzero(reach).tolist():
            if edge in picked:
                total[sources[edge]] += kernel[edge, picked[edge]] @ windows[targets[edge], now - picked[edge]]
            else:
                span = min(reach[edge], begin + size)
                past = values[targets[edge], now + 1 - span : now + size]
                total[sources[edge]] += np.correlate(past, backwards[edge, -span:])
        solved = solve_triangular(system, total.T.ravel(), lower=True, unit_diagonal=True, check_finite=False)
        values[:, now : now + size] = floored(solved).reshape(size, count).T
    return values[:, length : 2 * length].copy()


def recurrence(factors: np.ndarray, added: np.ndarray) -> np.ndarray:
    """x[k] = factors[k] · x[k − 1] + added[k] along the first axis, from x[0] = added[0].

    Each pass doubles the number of terms that an entry holds (Hillis and Steele's scan).
    """
    result, factors, span = added.copy(), factors[1:], 1
    while span < len(result):
        result[span:] += factors * result[:-span]
        factors, span = factors[span:] * factors[:-span], 2 * span
    return result


def seconds_to_sum(pending: np.ndarray, terms: np.ndarray) -> float:
    """`terms` is the most that an entry of each row has."""
    return float(pending.sum(axis=1) @ (2e-8 + terms * _SECONDS_A_TERM)) + 1e-4 * len(terms)


def sum_directly(result: np.ndarray, pending: np.ndarray, backwards: np.ndarray, right: np.ndarray) -> None:
    """Fill in the `pending` entries of one convolution. Its factors come without their last zeros, one backwards."""
    if len(backwards) > len(right):
        backwards, right = np.ascontiguousarray(right[::-1]), backwards[::-1]
    if not len(backwards):
        result[pending] = 0.0
        return
    reach = len(backwards)
    padded = np.zeros(reach - 1 + len(result))
    padded[reach - 1 :][: len(right)] = right
    for begin, end in np.flatnonzero(np.diff(pending, prepend=False, append=False)).reshape(-1, 2).tolist():
        span = min(reach, end)
        result[begin:end] = np.correlate(padded[begin + reach - span : end + reach - 1], backwards[-span:])
    result[:] = floored(result)
