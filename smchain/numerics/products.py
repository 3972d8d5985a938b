"""Convolution of sequences, to relative accuracy in every entry."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from smchain.numerics import uncompiled
from smchain.numerics.jit import compiled, is_spared
from smchain.numerics.renewal import FFT_ERROR, TOLERANCE, flushed, solve
from smchain.numerics.uncompiled import FLOOR

# Terms of a direct sum that take as long as one entry by a single FFT, and by the solver's blocks.
_FFT_COST = 200
_BLOCK_COST = 4000
# Entries worked on at once, so that the temporary arrays stay in the processor's cache.
_BATCH_CELLS, _PRODUCT_CELLS = 2**15, 2**17


def convolve(
    left: np.ndarray, right: np.ndarray, left_rows: np.ndarray | None = None, right_rows: np.ndarray | None = None
) -> np.ndarray:
    """Convolve `left[left_rows]` with `right[right_rows]` row by row, keeping their common length."""
    left_rows = np.arange(len(left)) if left_rows is None else left_rows
    right_rows = np.arange(len(right)) if right_rows is None else right_rows
    result = np.zeros((len(left_rows), left.shape[1]))
    batch = max(_BATCH_CELLS // left.shape[1], 2)
    # Where a few sequences meet in many pairs, each is prepared once for all batches.
    shared = _factors(left, left_rows, right, right_rows) if len(left) + len(right) < len(result) else None
    for begin in range(0, len(result), batch):
        rows = slice(begin, begin + batch)
        factors = shared or _factors(left, left_rows[rows], right, right_rows[rows])
        _convolve_into(result[rows], *factors, rows if shared else slice(None))
    return result


def convolve_later(
    left: np.ndarray, right: np.ndarray, left_rows: np.ndarray, right_rows: np.ndarray
) -> Callable[[int], np.ndarray]:
    """What `convolve` gives, one row at a time. The rows that are asked for share the work on their factors."""
    factors = functools.cache(lambda: _factors(left, left_rows, right, right_rows))

    def product(row: int) -> np.ndarray:
        result = np.zeros((1, left.shape[1]))
        _convolve_into(result, *factors(), slice(row, row + 1))
        return result[0]

    return product


def convolve_near(
    left: np.ndarray, right: np.ndarray, left_rows: np.ndarray, right_rows: np.ndarray, end: int, width: int
) -> np.ndarray:
    """`[pair, x]`: what `convolve` gives at `end` − x, for x < `width`, and 0 before time 0.

    Both factors are cut into blocks. Each frequency's sum over the blocks is then a matrix product for all pairs at
    once, and a pair needs only one short inverse transform.
    """
    size, kept = fft.next_fast_len(width, real=True), min(width, end + 1)
    padding = (0, 0), (0, -(end + 1) % size + size)
    # Each block of `right` meets two blocks of `left`, taken backwards from the end.
    earlier = sliding_window_view(np.pad(left[:, end::-1], padding), 2 * size, axis=1)[:, ::size]
    blocks = np.pad(right[:, : end + 1], padding)[:, :-size].reshape(len(right), -1, size)
    first = np.ascontiguousarray(fft.rfft(earlier).transpose(2, 0, 1))
    second = np.ascontiguousarray(fft.rfft(blocks, 2 * size).conj().T)

    result = np.zeros((len(left_rows), width))
    # With fewer rows than blocks, reading `second` again would cost more than the product.
    batch = max(_PRODUCT_CELLS // (size * len(right)), blocks.shape[1])
    for begin in range(0, len(left), batch):
        own = (begin <= left_rows) & (left_rows < begin + batch)
        spectra = (first[:, begin : begin + batch] @ second)[:, left_rows[own] - begin, right_rows[own]]
        result[own, :kept] = fft.irfft(spectra.T, 2 * size)[:, :kept]

    left_norms, right_norms = _norms(earlier)[left_rows], _norms(blocks)[right_rows]
    bound = np.maximum(FFT_ERROR / TOLERANCE * np.einsum("ij,ij->i", left_norms, right_norms), FLOOR)
    is_zero = ~((left_norms > 0) & (right_norms > 0)).any(axis=1)
    if (unsure := ~is_zero & (np.abs(result[:, :kept]).min(axis=1) < bound)).any():
        whole = convolve(left[:, : end + 1], right[:, : end + 1], left_rows[unsure], right_rows[unsure])
        result[unsure, :kept] = whole[:, : -kept - 1 : -1]
    return result


def _norms(sequences: np.ndarray) -> np.ndarray:
    """Euclidean ones. The squares of tiny sequences underflow, so none counts as less than its peak."""
    return np.maximum(np.sqrt(np.einsum("...j,...j->...", sequences, sequences)), np.abs(sequences).max(axis=-1))


class _Operand:
    """The `distinct` sequences that `rows` names, each once, with the `place` and the `reach` of each of `rows`."""

    def __init__(self, sequences: np.ndarray, rows: np.ndarray, backwards: bool) -> None:
        named = np.array(sorted(set(rows.tolist())))
        self.distinct, reach = flushed(np.ascontiguousarray(sequences[named]), np.arange(len(named)), backwards)
        self.forwards = self.distinct[:, ::-1] if backwards else self.distinct
        self.place = np.searchsorted(named, rows)
        self.reach = reach[self.place]

    @functools.cached_property
    def spectra(self) -> np.ndarray:
        return fft.rfft(self.forwards, _padded(self.forwards.shape[1]))

    @functools.cached_property
    def norms(self) -> np.ndarray:
        return _norms(self.forwards)


def _factors(
    left: np.ndarray, left_rows: np.ndarray, right: np.ndarray, right_rows: np.ndarray
) -> tuple[_Operand, _Operand]:
    return _Operand(left, left_rows, backwards=True), _Operand(right, right_rows, backwards=False)


def _padded(length: int) -> int:
    return fft.next_fast_len(2 * length - 1, real=True)


def _convolve_into(result: np.ndarray, first: _Operand, second: _Operand, rows: slice) -> None:
    length = result.shape[1]
    backwards, left_rows, left_reach = first.distinct, first.place[rows], first.reach[rows]
    right, right_rows, right_reach = second.distinct, second.place[rows], second.reach[rows]
    terms = np.minimum(left_reach, right_reach)

    pending = np.ones(result.shape, dtype=bool)
    long = np.flatnonzero(terms > 2 * _FFT_COST)
    if len(long):
        spectrum = first.spectra[left_rows[long]]
        spectrum *= second.spectra[right_rows[long]]
        result[long] = sums = fft.irfft(spectrum, _padded(length))[:, :length]
        bound = FFT_ERROR / TOLERANCE * first.norms[left_rows[long]] * second.norms[right_rows[long]]
        pending[long] = np.abs(sums) < np.maximum(bound, FLOOR)[:, None]
    for row in np.flatnonzero(terms > _BLOCK_COST):
        if np.minimum(np.flatnonzero(pending[row]), terms[row]).sum() > _BLOCK_COST * length:
            # A convolution is a renewal equation whose one edge leads to a state that is already solved.
            known = np.stack([right[right_rows[row]], np.zeros(length)])
            result[row] = solve(np.array([1]), np.array([0]), first.forwards[left_rows[row]][None], known)[1]
            pending[row] = False
    if is_spared(lambda: uncompiled.seconds_to_sum(pending, terms)):
        for pair in range(len(result)):
            cut = backwards[left_rows[pair], length - left_reach[pair] :], right[right_rows[pair], : right_reach[pair]]
            uncompiled.sum_directly(result[pair], pending[pair], *cut)
    else:
        _sum_directly(result, pending, backwards, right, left_rows, right_rows, left_reach, right_reach)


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
