"""A Markov process seen at visits: exp(Qt) over every gap, and the forward and backward passes."""

from __future__ import annotations

import math

import numpy as np

from smchain.numerics.jit import compiled

_JUMPS_IN_A_STRIDE = 8.0
_SPARE_TERMS = 60
_BLOCK = 128  # gaps whose series are summed in one product of matrices


@compiled
def exponentials(
    rates: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    timed: np.ndarray,
    pattern: np.ndarray,
    gaps: np.ndarray,
    uses: np.ndarray,
    visits: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    slopes: np.ndarray,
) -> np.ndarray:
    """`[gap, from, to]`: exp(Qt) for the rates `[pattern, edge]`, with the paths into `timed` states left out.

    Gaps are sorted by pattern. If `slopes` has rows, then instead, for the visits v in `visits[uses[g] : uses[g + 1]]`,
    the derivative of left[v] · exp(Qt) · right[v] in each log rate is added to `slopes[v]`.

    One table of powers of I + Q/λ serves every gap and derivative (uniformisation), and a long gap is a product of
    repeated squares. Nothing is subtracted, so a defective Q and a tiny probability lose no accuracy.
    """
    size, edges = len(timed), len(sources)
    layers, cells = 1 + (edges if len(slopes) else 0), size * size
    width = layers * cells  # a matrix, and then its derivatives
    powers, squares = np.zeros((size + _SPARE_TERMS, width)), np.zeros((64, width))
    result, scratch = np.zeros((len(gaps) if layers == 1 else 0, size, size)), np.zeros(width)

    strides = np.zeros(_BLOCK, dtype=np.int64)

    def multiply(first: np.ndarray, second: np.ndarray, product: np.ndarray) -> None:
        product[:] = 0.0
        for layer in range(0, width, cells):
            for i in range(size):
                for k in range(size):
                    plain, slope = first[i * size + k], first[layer + i * size + k] if layer else 0.0
                    if plain != 0.0 or slope != 0.0:
                        for j in range(size):
                            at = k * size + j
                            product[layer + i * size + j] += plain * second[layer + at] + slope * second[at]

    fastest, known_powers, known_squares, end = 1.0, 0, 0, 0
    while end < len(gaps):
        begin, end = end, end + 1
        while end < min(len(gaps), begin + _BLOCK) and pattern[end] == pattern[begin]:
            end += 1
        if begin == 0 or pattern[begin] != pattern[begin - 1]:
            own, leaving = rates[pattern[begin]], np.zeros(size)
            for edge in range(edges):
                leaving[sources[edge]] += own[edge]
            fastest, known_powers, known_squares = 1e-300, 2, 0
            for i in range(size):
                fastest = max(fastest, leaving[i])
            powers[:2] = 0.0
            for i in range(size):
                powers[0, i * size + i], powers[1, i * size + i] = 1.0, 1 - leaving[i] / fastest
            for edge in range(edges):
                row, share = sources[edge] * size, own[edge] / fastest
                arrives = 0.0 if timed[targets[edge]] else share
                powers[1, row + targets[edge]] = arrives
                if layers > 1:
                    powers[1, (edge + 1) * cells + row + targets[edge]] = arrives
                    powers[1, (edge + 1) * cells + row + sources[edge]] = -share

        # Poisson's weights for what whole strides leave of each gap, and in the last column for one stride.
        means, weights = np.zeros(end - begin + 1), np.zeros((len(powers), end - begin + 1))
        for gap in range(end - begin):
            expected = min(fastest * gaps[begin + gap], 1e15)
            strides[gap] = int(expected / _JUMPS_IN_A_STRIDE)
            means[gap] = expected - strides[gap] * _JUMPS_IN_A_STRIDE
            if strides[gap]:
                means[-1] = _JUMPS_IN_A_STRIDE
        terms, largest = 1, 0
        for gap in range(len(means)):
            largest = gap if means[gap] > means[largest] else largest
            weights[0, gap] = math.exp(-means[gap])
        # The farthest state takes size − 1 jumps, so the series is cut against that term.
        while terms < size or (
            terms < len(powers) and weights[terms - 1, largest] > 1e-14 * weights[size - 1, largest]
        ):
            share = 1 / terms
            for gap in range(len(means)):
                weights[terms, gap] = weights[terms - 1, gap] * means[gap] * share
            if terms == known_powers:
                multiply(powers[terms - 1], powers[1], powers[terms])
                known_powers += 1
            terms += 1
        totals = weights[:terms].T @ powers[:terms]

        for gap in range(begin, end):
            own_row, bit = gap - begin, 0
            while strides[own_row] >> bit:
                if bit == known_squares:
                    if bit:
                        multiply(squares[bit - 1], squares[bit - 1], squares[bit])
                    else:
                        for cell in range(width):
                            squares[0, cell] = totals[end - begin, cell]
                    known_squares += 1
                if (strides[own_row] >> bit) & 1:
                    multiply(totals[own_row], squares[bit], scratch)
                    for cell in range(width):
                        totals[own_row, cell] = scratch[cell]
                bit += 1
            if layers == 1:
                for i in range(size):
                    for j in range(size):
                        result[gap, i, j] = totals[own_row, i * size + j]
                continue
            for place in range(uses[gap], uses[gap + 1]):
                visit = visits[place]
                for i in range(size):
                    if left[visit, i] != 0.0:
                        for j in range(size):
                            weight = left[visit, i] * right[visit, j]
                            if weight != 0.0:
                                for edge in range(edges):
                                    slopes[visit, edge] += weight * totals[own_row, (edge + 1) * cells + i * size + j]
    return result


@compiled
def forward_backward(
    bounds: np.ndarray,
    pattern: np.ndarray,
    gap: np.ndarray,
    entering: np.ndarray,
    emission: np.ndarray,
    matrices: np.ndarray,
    rates: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The passes over the histories, of which the h-th has the visits from `bounds[h]` to before `bounds[h + 1]`.

    A visit follows its `gap`, a place in `matrices`. One that is `entering` is the moment of a jump.

    Returns, by visit: its likelihood given the earlier ones (0 from an impossible one on), the smoothed law of the
    state, the vectors to the left and right of its gap's matrix, and the slopes in the log rates of a timed jump.
    """
    count, size = emission.shape
    chance, smoothed = np.zeros(count), np.zeros((count, size))
    left, right, moved = np.zeros((count, size)), np.zeros((count, size)), np.zeros((count, size))
    slopes, later, seen = np.zeros((count, len(sources))), np.zeros(size), np.zeros(size)
    for history in range(len(bounds) - 1):
        first, end = bounds[history], bounds[history + 1]
        for visit in range(first, end):
            if visit > first:
                for i in range(size):
                    left[visit, i] = smoothed[visit - 1, i]
                    for j in range(size):
                        moved[visit, j] += left[visit, i] * matrices[gap[visit], i, j]
            for j in range(size):
                seen[j] = 1.0 if visit == first else 0.0 if entering[visit] else moved[visit, j]
            if entering[visit]:
                for edge in range(len(sources)):
                    seen[targets[edge]] += moved[visit, sources[edge]] * rates[pattern[history], edge]
            total = 0.0
            for j in range(size):
                total += seen[j] * emission[visit, j]
            if not total > 1e-290:
                break
            chance[visit] = total
            for j in range(size):
                smoothed[visit, j] = seen[j] * emission[visit, j] / total
        if chance[end - 1] == 0.0:
            continue
        later[:] = 1.0
        for visit in range(end - 1, first - 1, -1):
            for j in range(size):
                seen[j] = later[j] * emission[visit, j] / chance[visit] if smoothed[visit, j] > 0.0 else 0.0
                smoothed[visit, j] *= later[j]
                right[visit, j] = 0.0 if entering[visit] else seen[j]
            if visit == first:
                break
            if entering[visit]:
                for edge in range(len(sources)):
                    onward = rates[pattern[history], edge] * seen[targets[edge]]
                    right[visit, sources[edge]] += onward
                    slopes[visit, edge] = moved[visit, sources[edge]] * onward
            for i in range(size):
                later[i] = 0.0
                for j in range(size):
                    later[i] += matrices[gap[visit], i, j] * right[visit, j]
    return chance, smoothed, left, right, slopes
