"""The sequences of events that account for most of the unreliability."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from smchain.models.explorable import Explorable, checked_successors
from smchain.numerics.markov.transient import transient
from smchain.systems.approximations.exploration import DOWN, Explored

_MAX_SEARCH_STEPS = 100_000
_COLUMNS = ["sequence", "probability", "unreliability", "share"]


class _FailureSequence(NamedTuple):
    path: tuple[int, ...]  # the up states, from the initial one
    down_state: Hashable
    last_rate: float


def dominant_sequences(system: Explorable, explored: Explored, time: float, count: int) -> pd.DataFrame:
    """The loop-free sequences likeliest to end in failure by `time`, from the last visit to the start."""
    # The search ranks by a rough weight, so take more candidates than are asked for.
    sequences = _likeliest(system, explored, time, 3 * count + 30) if time > 0 else []
    if not sequences:
        return ranked([], count)
    parts, total = _contributions(explored, sequences, time)
    exits, rows = explored.exits, []
    for (path, down_state, last_rate), part in zip(sequences, parts, strict=True):
        rates = [*(explored.rates[jump] for jump in itertools.pairwise(path)), last_rate]
        words = _in_words(system, [*(explored.states[code] for code in path), down_state])
        rows.append((words, math.prod(rates / exits[list(path)]), part, part / total if total else 0.0))
    return ranked(rows, count)


def ranked(rows: list[tuple[str, float, float, float]], count: int) -> pd.DataFrame:
    """The table of the `count` rows with the most unreliability."""
    rows = sorted(rows, key=lambda row: -float(f"{row[2]:.10g}"))[:count]  # Rounding keeps ties in a steady order.
    return pd.DataFrame(rows, columns=_COLUMNS, index=pd.RangeIndex(1, len(rows) + 1, name="rank"))


def _in_words(system: Explorable, states: list[Hashable]) -> str:
    if hasattr(system, "describe_jump"):
        return " -> ".join(map(system.describe_jump, states, states[1:]))
    return " -> ".join(map(str, states))


def _likeliest(system: Explorable, explored: Explored, time: float, count: int) -> list[_FailureSequence]:
    """A* search, with each jump weighted by its chance of coming first and within about `time`."""
    jumps = sparse.coo_array(explored.rates)
    scales = np.log(explored.exits + 1 / time) + 1e-9  # csgraph takes a cost of zero for no link
    onward = jumps.col != 0
    costs = (scales[jumps.row] - np.log(jumps.data))[onward]
    links = sparse.csr_matrix(
        (costs, (jumps.row[onward].astype(np.int32), jumps.col[onward].astype(np.int32))), shape=jumps.shape
    )
    down = jumps.shape[0] + DOWN
    remaining = csgraph.dijkstra(links.T, indices=down)

    # Entries: least final cost, minus length (to finish ties first), path, cost so far, ending if complete.
    heap: list[tuple[float, int, tuple[int, ...], float, Any]] = [(0.0, 0, (0,), 0.0, None)]
    found: list[_FailureSequence] = []
    for _ in range(_MAX_SEARCH_STEPS):
        if not heap or len(found) == count:
            break
        _, rank, path, cost, ending = heapq.heappop(heap)
        if ending:
            found.append(_FailureSequence(path[:-1], *ending))
            continue
        row = slice(*links.indptr[path[-1] : path[-1] + 2])
        for target, step in zip(links.indices[row].tolist(), links.data[row].tolist(), strict=True):
            if target == down:
                successors = checked_successors(system, explored.states[path[-1]]).items()
                for place, (state, rate) in enumerate(successors):
                    if system.is_down(state):
                        final = cost + scales[path[-1]] - math.log(rate)
                        heapq.heappush(heap, (round(final, 6), rank - 1, (*path, down + place), final, (state, rate)))
            elif remaining[target] < math.inf and target not in path:
                least = round(cost + step + remaining[target], 6)
                heapq.heappush(heap, (least, rank - 1, (*path, target), cost + step, None))
    return found


def _contributions(explored: Explored, sequences: list[_FailureSequence], time: float) -> tuple[np.ndarray, float]:
    """Each sequence's probability of ending by `time`, and that of DOWN or CUT by any path.

    The process is enlarged with a copy of each state along each sequence, in which it stays for as long as
    it has followed that sequence, and with an absorbing state for the end of each.
    """
    size, matrix = len(explored.states) + 2, explored.rates

    def row_of(state: int) -> dict[int, float]:
        row = slice(*matrix.indptr[state : state + 2])
        return dict(zip(matrix.indices[row].tolist(), matrix.data[row].tolist(), strict=True))

    copies: dict[tuple[int, ...], int] = {(0,): 0}
    rows = {0: row_of(0)}
    for number, (path, _, last_rate) in enumerate(sequences):
        for length in range(2, len(path) + 1):
            if path[:length] not in copies:
                copy = copies[path[:length]] = size + len(sequences) + len(copies) - 1
                before = rows[copies[path[: length - 1]]]
                before[copy], rows[copy] = before.pop(path[length - 1]), row_of(path[length - 1])
        last = rows[copies[path]]
        last[size + number], last[size + DOWN] = last_rate, max(last[size + DOWN] - last_rate, 0.0)

    others = sparse.coo_array(matrix[1:])
    new = np.array([(source, target, rate) for source, row in rows.items() for target, rate in row.items()])
    ends = np.append(others.row + 1, new[:, 0].astype(int)), np.append(others.col, new[:, 1].astype(int))
    total = size + len(sequences) + len(copies) - 1
    enlarged = sparse.csr_array((np.append(others.data, new[:, 2]), ends), shape=(total, total))
    observed = sparse.csr_array(sparse.eye(total, len(sequences) + 2, -(size + DOWN)))
    parts = transient(enlarged, np.eye(1, total), np.array([time]), observed)[0, 0]
    return parts[2:], float(parts.sum())
