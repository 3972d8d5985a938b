"""Walking a semi-Markov chain through random numbers drawn in batches."""

from collections.abc import Callable, Sequence

import numpy as np

from smchain.errors import LimitError
from smchain.numerics.jit import compiled

MOST_SOJOURNS = 100_000_000
_FINISHED, _FULL = -1, -2


def sample_paths(
    first_states: np.ndarray,
    horizon: int,
    first_edge: np.ndarray,
    targets: np.ndarray,
    probabilities: np.ndarray,
    draw_lengths: Sequence[Callable[[int], np.ndarray]],
    rng: np.random.Generator,
) -> tuple[np.ndarray, ...]:
    """One path from each first state, as arrays of unit, state, next state (−1 if censored), duration and start.

    State i has the edges from `first_edge[i]` up to `first_edge[i + 1]`, and each edge has a function that
    draws so many sojourn lengths.
    """
    draws = [*draw_lengths, rng.random]  # The last pool chooses among edges.
    width = max(256, min(16384, 2**22 // len(draws)))
    pools = np.empty((len(draws), width))
    left, batch = np.zeros(len(draws), dtype=np.int64), [256] * len(draws)
    cursor = np.array([0, 0, first_states[0], 0])  # row, unit, state, time
    codes, times = np.empty((3, 4096), dtype=np.int32), np.empty((2, 4096), dtype=np.int64)
    while True:
        need = _walk(first_states, horizon, first_edge, targets, probabilities, pools, left, cursor, codes, times)
        rows = int(cursor[0])
        if need == _FINISHED:
            return (*codes[:, :rows], *times[:, :rows])
        if need == _FULL:
            done = (cursor[1] + cursor[3] / (horizon + 1)) / len(first_states)
            if rows >= MOST_SOJOURNS or (rows > 10**6 and rows > 2 * done * MOST_SOJOURNS):
                raise LimitError(
                    f"This simulation would hold about {rows / done:.2g} sojourns, and the limit is "
                    f"{MOST_SOJOURNS:,}. Use a shorter horizon or fewer units."
                )
            size = int(min(1.1 * rows / done + 1024, 256 * rows, MOST_SOJOURNS))
            codes, times = _grown(codes, size), _grown(times, size)
        else:
            pools[need, : batch[need]] = draws[need](batch[need])
            left[need], batch[need] = batch[need], min(4 * batch[need], width)


def _grown(rows: np.ndarray, size: int) -> np.ndarray:
    larger = np.empty((len(rows), size), dtype=rows.dtype)
    larger[:, : rows.shape[1]] = rows
    return larger


@compiled
def _walk(
    first_states: np.ndarray,
    horizon: int,
    first_edge: np.ndarray,
    targets: np.ndarray,
    probabilities: np.ndarray,
    pools: np.ndarray,
    left: np.ndarray,
    cursor: np.ndarray,
    codes: np.ndarray,
    times: np.ndarray,
) -> int:
    """Go on from `cursor` until done, out of room, or out of numbers in the pool whose index is returned."""
    row, unit, state, time = cursor[0], cursor[1], cursor[2], cursor[3]
    choices, need = len(left) - 1, _FULL
    while row < codes.shape[1]:
        edge, last = first_edge[state], first_edge[state + 1] - 1
        length, branching = np.inf, edge < last
        if branching:
            if left[choices] == 0:
                need = choices
                break
            level = pools[choices, left[choices] - 1]
            while edge < last and level >= probabilities[edge]:
                level -= probabilities[edge]
                edge += 1
        if edge <= last:
            if left[edge] == 0:
                need = edge
                break  # The choice is not used up, so it is made again the same way.
            left[edge] -= 1
            left[choices] -= branching
            length = pools[edge, left[edge]]
        codes[0, row], codes[1, row], times[1, row] = unit, state, time
        if length <= horizon - time:
            state = targets[edge]
            codes[2, row], times[0, row] = state, int(length)
            time += int(length)
            row += 1
        else:
            codes[2, row], times[0, row] = -1, horizon - time
            row, unit, time = row + 1, unit + 1, 0
            if unit == len(first_states):
                need = _FINISHED
                break
            state = first_states[unit]
    cursor[0], cursor[1], cursor[2], cursor[3] = row, unit, state, time
    return need
