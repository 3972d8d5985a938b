"""Convolution of sequences, to relative accuracy in every entry."""

import numpy as np
from scipy import fft

from smchain.numerics import uncompiled
from smchain.numerics.jit import compiled, is_spared
from smchain.numerics.renewal import FFT_ERROR, TOLERANCE, flushed, solve
from smchain.numerics.uncompiled import FLOOR

# Terms of a direct sum that take as long as one entry by a single FFT, and by the solver's blocks.
_FFT_COST = 200
_BLOCK_COST = 4000
# Entries worked on at once, so that the temporary arrays stay in the processor's cache.
_BATCH_CELLS = 2**15


def convolve(
    left: np.ndarray, right: np.ndarray, left_rows: np.ndarray | None = None, right_rows: np.ndarray | None = None
) -> np.ndarray:
    """Convolve `left[left_rows]` with `right[right_rows]` row by row, keeping their common length."""
    left_rows = np.arange(len(left)) if left_rows is None else left_rows
    right_rows = np.arange(len(right)) if right_rows is None else right_rows
    result = np.zeros((len(left_rows), left.shape[1]))
    batch = max(_BATCH_CELLS // left.shape[1], 2)
    for begin in range(0, len(result), batch):
        rows = slice(begin, begin + batch)
        _convolve_into(result[rows], left, left_rows[rows], right, right_rows[rows])
    return result


def _distinct(sequences: np.ndarray, rows: np.ndarray, backwards: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sequences that `rows` names, each once, then the place and the reach of each of `rows`."""
    distinct = np.array(sorted(set(rows.tolist())))
    copy, reach = flushed(np.ascontiguousarray(sequences[distinct]), np.arange(len(distinct)), backwards)
    places = np.searchsorted(distinct, rows)
    return copy, places, reach[places]


def _convolve_into(
    result: np.ndarray, left: np.ndarray, left_rows: np.ndarray, right: np.ndarray, right_rows: np.ndarray
) -> None:
    length = left.shape[1]
    backwards, left_rows, left_reach = _distinct(left, left_rows, True)
    right, right_rows, right_reach = _distinct(right, right_rows, False)
    left = backwards[:, ::-1]
    terms = np.minimum(left_reach, right_reach)

    pending = np.ones(result.shape, dtype=bool)
    long = np.flatnonzero(terms > 2 * _FFT_COST)
    if len(long):
        size = fft.next_fast_len(2 * length - 1, real=True)
        left_spectrum, left_norm = _transform(left, left_rows[long], size)
        right_spectrum, right_norm = _transform(right, right_rows[long], size)
        left_spectrum *= right_spectrum
        result[long] = fft.irfft(left_spectrum, size)[:, :length]
        bound = np.maximum(FFT_ERROR / TOLERANCE * left_norm * right_norm, FLOOR)
        pending[long] = np.abs(result[long]) < bound[:, None]
    for row in np.flatnonzero(terms > _BLOCK_COST):
        if np.minimum(np.flatnonzero(pending[row]), terms[row]).sum() > _BLOCK_COST * length:
            # A convolution is a renewal equation whose one edge leads to a state that is already solved.
            known = np.stack([right[right_rows[row]], np.zeros(length)])
            result[row] = solve(np.array([1]), np.array([0]), left[left_rows[row]][None], known)[1]
            pending[row] = False
    if is_spared(lambda: uncompiled.seconds_to_sum(pending, terms)):
        for row in range(len(result)):
            factors = backwards[left_rows[row], length - left_reach[row] :], right[right_rows[row], : right_reach[row]]
            uncompiled.sum_directly(result[row], pending[row], *factors)
    else:
        _sum_directly(result, pending, backwards, right, left_rows, right_rows, left_reach, right_reach)


def _transform(sequences: np.ndarray, rows: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The spectrum and Euclidean norm of the given rows."""
    # The squares of tiny sequences underflow, so the norm never counts as less than the peak.
    norm = np.maximum(np.sqrt(np.einsum("ij,ij->i", sequences, sequences)), np.abs(sequences).max(axis=1))
    return fft.rfft(sequences, size)[rows], norm[rows]


@compiled
def _sum_directly(
    result: np.ndarray,
    pending: np.ndarray,
    backwards: np.ndarray,
    right: np.ndarray,
    left_rows: np.ndarray,
    right_rows: np.ndarray,
    left_reach: np.ndarray,
    right_reach: np.ndarray,
) -> None:
    index = np.uint64  # Unsigned, so that the sum vectorises.
    length = result.shape[1]
    for row in range(result.shape[0]):
        first, second = backwards[left_rows[row]], right[right_rows[row]]
        for time in range(length):
            if pending[row, time]:
                low, high = max(0, time + 1 - left_reach[row]), min(time + 1, right_reach[row])
                oldest, offset = index(low), index(length - 1 - time + low)
                total = 0.0
                for term in range(index(max(high - low, 0))):
                    total += first[offset + term] * second[oldest + term]
                result[row, time] = total if abs(total) >= FLOOR else 0.0
