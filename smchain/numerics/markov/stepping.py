"""A Markov chain's law after any number of steps, and sums along the way, by stepping or by squaring.

Every entry has relative accuracy.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from smchain.base.parallel import progress_of

_CELLS_AT_ONCE = 4_000_000


def after_steps(
    matrix: np.ndarray, starts: np.ndarray, steps: np.ndarray, observed: np.ndarray | None, summed: bool = False
) -> np.ndarray:
    """[time, start, k]: starts·Pⁿ·observed for each n of `steps`, or its sum over the steps before n.

    `starts[start, state]` holds laws, and `observed[state, k]` values; None observes every state.
    """
    steps, order = np.unique(steps, return_inverse=True)
    size, last = len(matrix), int(steps[-1])
    digits = math.log2(last + 1)
    batch = max(_CELLS_AT_ONCE // starts.size, 1)
    squaring = squaring_seconds(size, digits) * math.ceil(len(steps) / batch)
    squaring += digits * len(steps) * starts.size * (size / 2e10 + 5e-9)
    if last * (1e-5 + 2e-9 * len(starts) * np.count_nonzero(matrix)) < squaring:
        return _step_by_step(matrix, starts, steps, observed, summed)[order]
    gain = observed if summed and observed is not None else np.zeros((size, 0))
    parts = []
    for first in range(0, len(steps), batch):
        spans = steps[first : first + batch]
        laws, totals = advance(matrix, gain, np.broadcast_to(starts, (len(spans), *starts.shape)), spans)
        parts.append(totals if summed else laws if observed is None else laws @ observed)
    return np.concatenate(parts)[order]


def _step_by_step(
    matrix: np.ndarray, laws: np.ndarray, steps: np.ndarray, observed: np.ndarray | None, summed: bool
) -> np.ndarray:
    forward, laws = sparse.csr_array(matrix.T), laws.T
    total, now, rows = np.zeros_like(laws), 0, []
    for step in steps:
        for _ in range(step - now):
            total, laws = total + laws, forward @ laws
        now, seen = step, (total if summed else laws).T
        rows.append(seen if observed is None else seen @ observed)
    return np.array(rows)


def period(links: np.ndarray) -> int:
    """The greatest common divisor of the cycle lengths in one communicating class, or 0 if it has no cycle."""
    depth = csgraph.shortest_path(sparse.csr_matrix(links), unweighted=True, indices=0).astype(int)
    sources, targets = np.nonzero(links)
    return int(np.gcd.reduce(depth[sources] + 1 - depth[targets]))


def poisson_weights(counts: np.ndarray | int, means: np.ndarray | float) -> np.ndarray:
    """The chance of each number of jumps. scipy.stats has it too, but is slow to import and to call."""
    return np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))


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
    doublings = max(math.frexp(longest)[1] - math.frexp(step)[1], 0)
    with progress_of("squaring", doublings, squaring_seconds(size, doublings)) as tick:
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
            tick(1)
    return laws, totals
