"""The process on the slow states, in which passages through fast states take no time."""

from __future__ import annotations

import heapq
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from smchain.errors import LimitError
from smchain.numerics.markov.elimination import eliminate, submatrix
from smchain.numerics.markov.m_matrix import summed
from smchain.numerics.markov.stepping import poisson_weights
from smchain.numerics.markov.transient import transient
from smchain.systems.approximations.exploration import CUT, DOWN, Explored

_MAX_DENSE_ENTRIES = 2.5e7
_PATHS_A_STATE, _FEWEST_PATHS = 10, 20_000
_MAX_TERMS, _MAX_WORK = 20_000, 2e9


@dataclass(frozen=True)
class Reduced:
    """Matrices over the slow states, with the initial state first and DOWN and CUT last.

    `rates` is A_L − A_LR A_R⁻¹ A_RL, but its diagonal holds the rate of leaving a state and coming back.
    `delays` holds the same rates, each times the mean time that its passage really spends in fast states.
    """

    rates: sparse.csr_array
    delays: sparse.csr_array


def _slow(explored: Explored, threshold: float) -> np.ndarray:
    return (explored.fastest < threshold) | explored.mask(0)


def reduce_exactly(explored: Explored, threshold: float) -> Reduced:
    """Remove the fast states, with every loop among them solved exactly."""
    rates, slow = explored.rates, _slow(explored, threshold)
    direct = submatrix(rates, slow, slow)
    if slow.all():
        return Reduced(direct, 0 * direct)
    if len(slow) * slow.sum() > _MAX_DENSE_ENTRIES:
        raise LimitError(f"A dense matrix of {len(slow):,} states by {slow.sum():,} slow ones is too large.")
    fast, entering = eliminate(rates, ~slow), submatrix(rates, slow, ~slow)
    landing = fast.solve(submatrix(rates, ~slow, slow).toarray())
    return Reduced(direct + sparse.csr_array(entering @ landing), sparse.csr_array(entering @ fast.solve(landing)))


def reduce_loop_free(explored: Explored, threshold: float) -> Reduced:
    """Remove the fast states, following only paths that meet none of them twice. The rest goes to CUT."""
    slow, exits = _slow(explored, threshold), explored.exits.tolist()
    is_slow, matrix, cut = slow.tolist(), explored.rates, len(slow) + CUT
    pairs = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    jumps = [pairs[start:end] for start, end in itertools.pairwise(matrix.indptr)]
    passages: list[tuple[int, int, float, float]] = []  # source, target, rate, mean fast time
    heap: list[tuple[float, tuple[int, ...], float, float]] = []  # minus priority, path, rate, mean fast time

    def follow(path: tuple[int, ...], scale: float, delay: float) -> None:
        source = path[0]
        for target, rate in jumps[path[-1]]:
            flow = scale * rate
            if is_slow[target] or target in path:
                passages.append((source, target if is_slow[target] else cut, flow, delay))
            else:
                priority = explored.weights[source] * flow / exits[source]
                heapq.heappush(heap, (-priority, (*path, target), flow, delay + 1 / exits[target]))

    for source in np.flatnonzero(slow).tolist():
        follow((source,), 1.0, 0.0)
    for _ in range(max(_FEWEST_PATHS, _PATHS_A_STATE * len(slow))):
        if not heap:
            break
        path, flow, delay = heapq.heappop(heap)[1:]
        follow(path, flow / exits[path[-1]], delay)
    passages += [(path[0], cut, flow, delay) for _, path, flow, delay in heap]

    table = np.array(passages).reshape(-1, 4)
    (sources, targets), size = (np.cumsum(slow) - 1)[table[:, :2].astype(int).T], int(slow.sum())
    return Reduced(*(summed(data, sources, targets, (size, size)) for data in (table[:, 2], table[:, 2] * table[:, 3])))


def presence(
    explored: Explored, threshold: float, reduced: Reduced, chosen: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """The probability of the states of the mask `chosen`, at each time.

    Fast states follow the slow ones at once, so their law is p_L A_LR (−A_R)⁻¹: the flow into them times their stay.
    """
    slow, values = _slow(explored, threshold), chosen.astype(float)
    observed = values[slow]
    if chosen[~slow].any():
        observed += submatrix(explored.rates, slow, ~slow) @ eliminate(explored.rates, ~slow).solve(values[~slow])
    return transient(reduced.rates, np.eye(1, len(observed)), times, observed[:, None])[:, 0, 0]


def delay_bound(reduced: Reduced, times: np.ndarray) -> np.ndarray:
    """A bound on how much leaving out the fast time adds to the probability of DOWN at each time.

    A sequence with K slow sojourns has a cdf F for which F(t)/t^K decreases, so a delay W lowers F(t) by at
    most F(t)·K·W/t. The bound is E[K·W; DOWN by t]/t, summed by uniformization at the largest slow exit
    rate Λ up to n jumps, plus the probability that a Poisson(Λt) count exceeds n.
    """
    exits = reduced.rates.sum(axis=1)
    pace = exits.max()
    if not reduced.delays.count_nonzero():
        return np.zeros(len(times))
    moves, delays, stays = reduced.rates.T / pace, reduced.delays.T / pace, 1 - exits[:, None] / pace
    means, totals = pace * times, np.zeros(len(times))
    moments = np.zeros((len(exits), 4))  # E[1], E[K], E[W] and E[K·W], on each state
    moments[0, 0] = 1.0
    for count in range(1, int(min(_MAX_TERMS, _MAX_WORK / moves.nnz)) + 1):
        moved, delayed = moves @ moments, delays @ moments[:, :2]
        moved[:, 2:] += delayed
        moved[:, 1::2] += moved[:, ::2]
        moments = stays * moments + moved
        totals += poisson_weights(count, means) * moments[DOWN, 3]
        beyond = special.gammainc(count + 1, means)
        if np.all(beyond * times <= 1e-6 * totals):
            break
    return totals / np.where(times > 0, times, 1) + beyond
