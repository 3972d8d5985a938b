"""Discrete Markov renewal equations, solved to relative accuracy in O(n log² n).

Short lags are summed directly. Long ones go through the FFT in blocks that double in size (van der Hoeven,
"Relax, but don't be too lazy"). FFT error is absolute, so each block is first flattened by an exponential
tilt, its error bound is carried along, and a value that the bound could spoil is summed directly instead.
"""

import numpy as np
from scipy import fft

from smchain.numerics import uncompiled
from smchain.numerics.jit import compiled, is_spared
from smchain.numerics.uncompiled import FLOOR

# The error of a convolution by FFT, over the product of its factors' Euclidean norms.
FFT_ERROR = 1e-15
# The share of a value that this error may reach.
TOLERANCE = 1e-10
# A direct sum skips runs of this many terms where they cannot matter.
_RUN = 512


def flushed(table: np.ndarray, rows: np.ndarray, backwards: bool) -> tuple[np.ndarray, np.ndarray]:
    """A copy of some rows with the numbers under the floor set to 0, and how far each reaches before its last zeros."""
    return (uncompiled.flushed if is_spared(lambda: 1e-8 * table.size) else _flushed)(table, rows, backwards)


@compiled
def _flushed(table: np.ndarray, rows: np.ndarray, backwards: bool) -> tuple[np.ndarray, np.ndarray]:
    length = table.shape[1]
    copy, reach = np.empty((len(rows), length)), np.zeros(len(rows), dtype=np.int64)
    for row in range(len(rows)):
        for position in range(length):
            value = table[rows[row], position]
            if abs(value) < FLOOR:
                value = 0.0
            else:
                reach[row] = position + 1
            copy[row, length - 1 - position if backwards else position] = value
    return copy, reach


def solve(sources: np.ndarray, targets: np.ndarray, kernel: np.ndarray, free_term: np.ndarray) -> np.ndarray:
    """Solve V_i = g_i + Σ q_e ∗ V_target(e), the sum over the edges e that leave i.

    `kernel[edge, lag]` is q, and `free_term[state, time]` is g. Mass at lag 0 is allowed only on an edge
    to an earlier state, whose value is known by then.
    """
    count, length = free_term.shape
    values, _ = flushed(np.ascontiguousarray(free_term), np.arange(count), False)
    edges = np.argsort(sources, kind="stable")
    backwards, reach = flushed(np.ascontiguousarray(kernel[:, :length]), edges, True)
    longest = int(reach.max(initial=0))
    if not longest:
        return values
    sources, targets, kernel = sources[edges], targets[edges], backwards[:, ::-1][:, :longest]
    if is_spared(lambda: uncompiled.seconds_to_solve(backwards, reach, count)):
        return uncompiled.solve(sources, targets, backwards, reach, values)
    first_edge = np.searchsorted(sources, np.arange(count + 1))

    # With many edges the direct sums outweigh the overhead of a block sooner.
    near = max(256, 4096 >> (len(edges).bit_length() // 2))
    if longest <= 2 * near:
        near = length
    near_lags = np.zeros((len(edges), min(near, longest) + 3))
    near_lags[:, 3:] = backwards[:, -min(near, longest) :]
    far, error = np.zeros(values.shape), np.zeros(values.shape)
    levels = [
        _LagBlock(sources, targets, kernel, near << level) for level in range(((longest - 1) // near).bit_length())
    ]
    peaks, lag_peaks = np.zeros((count, length // _RUN + 1)), np.zeros((len(edges), 0))
    if levels:
        runs = np.arange(0, longest, _RUN)
        lag_peaks = np.maximum(np.maximum.reduceat(kernel, runs, axis=1), -np.minimum.reduceat(kernel, runs, axis=1))
    for begin in range(0, length, near):
        for level in levels:
            if begin and begin % level.size == 0:
                level.add(values, begin, far, error)
        _advance(values, far, error, peaks, lag_peaks, first_edge, targets, backwards, near_lags, reach, near, begin)
    return values


class _LagBlock:
    """The lags from `size` up to twice that, which act on `size` solved times at once."""

    def __init__(self, sources: np.ndarray, targets: np.ndarray, kernel: np.ndarray, size: int) -> None:
        self.size = size
        block = kernel[:, size : 2 * size]
        active = block.any(axis=1)
        self.block = block[active]
        self.inputs, self.input_of_edge = np.unique(targets[active], return_inverse=True)
        self.outputs, self.first_edge = np.unique(sources[active], return_index=True)
        self.decay = _decay(self.block) * size / self.block.shape[1]
        self.output_of_edge = np.searchsorted(self.outputs, sources[active])
        self.spectra: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]] = {}

    def add(self, values: np.ndarray, begin: int, far: np.ndarray, error: np.ndarray) -> None:
        """Add what the `size` times before `begin` contribute to later times, and its error bound."""
        size = self.size
        solved = values[self.inputs, begin - size : begin]
        if not solved.any():
            return
        # The result decays like the slower factor. Even tilts let blocks share the kernel's spectrum.
        tilt = 2 * int(min(self.decay, _decay(solved), 300) / 2)
        if tilt not in self.spectra:
            growth = np.exp(np.arange(2 * size - 1) * (tilt / size))
            self.spectra[tilt] = (growth, *_spectrum(self.block * growth[: self.block.shape[1]], size))
        growth, lag_spectrum, lag_scale, lag_norm = self.spectra[tilt]
        spectrum, scale, norm = _spectrum(solved * growth[:size], size)

        # Sums are formed near 1 and scaled down last, to stay clear of denormal numbers.
        weight = lag_scale * scale[self.input_of_edge]
        largest = np.maximum(np.maximum.reduceat(weight, self.first_edge), FLOOR)
        weight /= largest[self.output_of_edge]
        product = _gather(lag_spectrum, spectrum, self.input_of_edge, weight, self.first_edge)
        bound = FFT_ERROR * np.add.reduceat(weight * lag_norm * norm[self.input_of_edge], self.first_edge)
        width = min(2 * size - 1, values.shape[1] - begin)
        back = largest[:, None] / growth[:width]
        far[self.outputs, begin : begin + width] += fft.irfft(product, 2 * size)[:, :width] * back
        error[self.outputs, begin : begin + width] += bound[:, None] * back


def _decay(block: np.ndarray) -> float:
    """How far the logarithm of a block's envelope falls from its start to its end."""
    if not block.size:
        return 0.0
    part = max(block.shape[1] // 8, 1)
    early, late = np.abs(block[:, :part]).max(), np.abs(block[:, -part:]).max()
    return max(float(np.log(max(early, FLOOR)) - np.log(max(late, FLOOR))) * 8 / 7, 0.0)


def _spectrum(rows: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The transform of each row scaled to a peak of 1, that scale, and the scaled row's norm."""
    scale = np.abs(rows).max(axis=1)
    rows = rows / np.maximum(scale, FLOOR)[:, None]
    return fft.rfft(rows, 2 * size), scale, np.sqrt(np.einsum("ij,ij->i", rows, rows))


@compiled
def _gather(
    lags: np.ndarray, inputs: np.ndarray, input_of_edge: np.ndarray, weight: np.ndarray, first_edge: np.ndarray
) -> np.ndarray:
    """Multiply spectra edge by edge, and add up the edges of each state."""
    total = np.zeros((len(first_edge), lags.shape[1]), dtype=np.complex128)
    row = 0
    for edge in range(len(weight)):
        if row + 1 < len(first_edge) and edge == first_edge[row + 1]:
            row += 1
        if weight[edge] > 1e-200:  # Lighter edges lie far below the error bound.
            out, left, right = total[row], lags[edge], inputs[input_of_edge[edge]]
            for frequency in range(len(out)):
                out[frequency] += weight[edge] * left[frequency] * right[frequency]
    return total


@compiled
def _advance(
    values: np.ndarray,
    far: np.ndarray,
    error: np.ndarray,
    peaks: np.ndarray,
    lag_peaks: np.ndarray,
    first_edge: np.ndarray,
    targets: np.ndarray,
    backwards: np.ndarray,
    near_lags: np.ndarray,
    reach: np.ndarray,
    near: int,
    begin: int,
) -> None:
    """Solve the next `near` times in place. `far` holds the sums over the lags from `near` on.

    `backwards` is the kernel with lag 0 last, and `near_lags` its short lags after three zeros. `peaks` and
    `lag_peaks` hold the largest value in each run of times and of lags.
    """

    # Unsigned indices spare the test for negative ones, which would keep the sums from vectorising.
    index = np.uint64
    past, lag_zero = np.empty((len(values), 4)), near_lags.shape[1] - 1

    def dot(edge: int, time: int, oldest: int, end: int) -> float:
        target, first, offset = targets[edge], index(oldest), index(backwards.shape[1] - 1 - time + oldest)
        total = 0.0
        for term in range(index(max(end - oldest, 0))):
            total += backwards[edge, offset + index(term)] * values[target, first + index(term)]
        return total

    def over_all_lags(state: int, time: int, negligible: float) -> tuple[float, float]:
        """The direct sum without the runs whose terms are all negligible, and a bound on those."""
        total = skipped = 0.0
        for edge in range(first_edge[state], first_edge[state + 1]):
            first, end = max(time + 1 - reach[edge], 0), time + (targets[edge] < state)
            for run in range(first // _RUN, (end + _RUN - 1) // _RUN):
                low, high = max(run * _RUN, first), min((run + 1) * _RUN, end)
                lag_peak = max(lag_peaks[edge, (time - low) // _RUN], lag_peaks[edge, (time - high + 1) // _RUN])
                bound = peaks[targets[edge], run] * lag_peak * _RUN
                if bound > negligible:
                    total += dot(edge, time, low, high)
                else:
                    skipped += bound
        return total, skipped

    def add_to_next_four(state: int, time: int) -> None:
        """What the near past adds to four times at once, which reads each number a quarter as often."""
        first = second = third = fourth = 0.0
        for edge in range(first_edge[state], first_edge[state + 1]):
            terms = max(min(reach[edge], near, time + 1) - 1, 0)
            target, oldest, offset = targets[edge], index(time - terms), index(near_lags.shape[1] - 4 - terms)
            for term in range(index(terms)):
                value, lag = values[target, oldest + index(term)], offset + index(term)
                first += value * near_lags[edge, lag + index(3)]
                second += value * near_lags[edge, lag + index(2)]
                third += value * near_lags[edge, lag + index(1)]
                fourth += value * near_lags[edge, lag]
        past[state, 0], past[state, 1], past[state, 2], past[state, 3] = first, second, third, fourth

    for time in range(begin, min(begin + near, values.shape[1])):
        for state in range(len(values)):
            if time % 4 == 0:
                add_to_next_four(state, time)
            total = values[state, time] + far[state, time] + past[state, time % 4]
            for edge in range(first_edge[state], first_edge[state + 1]):
                # This time's value of a later state is not solved yet, but it has no mass at lag 0.
                for lag in range(time % 4 + 1):
                    total += near_lags[edge, lag_zero - lag] * values[targets[edge], time - lag]
            if error[state, time] > TOLERANCE * max(abs(total), FLOOR):
                # The last value tells what is likely to be negligible, and the bound whether it was.
                for negligible in (1e-16 * max(abs(values[state, time - 1]), FLOOR), 0.0):
                    total, skipped = over_all_lags(state, time, negligible)
                    total += values[state, time]
                    if skipped <= 1e-3 * TOLERANCE * max(abs(total), FLOOR):
                        break
            values[state, time] = total if abs(total) >= FLOOR else 0.0
            peaks[state, time // _RUN] = max(peaks[state, time // _RUN], abs(total))
