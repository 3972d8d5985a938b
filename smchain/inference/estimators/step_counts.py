"""How often each state follows each run of k states, counted from sojourns without expanding them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smchain.errors import LimitError, UndefinedError
from smchain.trajectories.sojourns import CENSORED, Sojourns

_MOST_CELLS = 200_000_000


@dataclass(frozen=True, eq=False)
class StepCounts:
    """A context is the last k states, oldest first. For order 1 the contexts are the states themselves."""

    contexts: np.ndarray  # [context, k]
    counts: np.ndarray  # [context, next state]
    following: np.ndarray  # [context, next state]: the context that this leads to, or -1 if never seen
    first: np.ndarray  # [context]: the units whose first context it is


def count_steps(sojourns: Sojourns, size: int, order: int, history: int) -> StepCounts:
    """Count each step that comes after at least `history` (≥ `order`) observations without a hole."""
    state, length, opens, unit = _runs(sojourns)
    # Further into a run, every step sees the same context, so one weighted step stands for them all.
    kept = np.minimum(length, history + 1)
    if int(kept.sum()) * order > _MOST_CELLS:
        raise LimitError(f"Order {order} is too high for {len(sojourns):,} stays. Lower it.")
    symbols, ends = np.repeat(state, kept), np.cumsum(kept)
    weights = np.ones(len(symbols), dtype=np.int64)
    weights[ends - 1] += length - kept
    earlier = np.arange(len(symbols)) - np.repeat(np.maximum.accumulate((ends - kept) * opens), kept)
    counted = np.flatnonzero(earlier >= history)
    if not len(counted):
        raise UndefinedError(f"No unit is observed for {history + 1} steps in a row, so there is nothing to fit.")

    full = np.flatnonzero(earlier >= history - 1)
    contexts, codes = _contexts(symbols, full, size, order)
    context_at = np.full(len(symbols), -1)
    context_at[full] = codes
    if len(contexts) * size > _MOST_CELLS / 10:
        raise LimitError(f"The data hold {len(contexts):,} different runs of {order} states. Lower the order.")
    counts = np.zeros(len(contexts) * size, dtype=np.int64)
    np.add.at(counts, context_at[counted - 1] * size + symbols[counted], weights[counted])
    units = np.repeat(unit, kept)[full]
    first = np.bincount(codes[np.diff(units, prepend=-1) != 0], minlength=len(contexts))
    return StepCounts(contexts, counts.reshape(-1, size), _following(contexts, size), first)


def _runs(sojourns: Sojourns) -> tuple[np.ndarray, ...]:
    """For each run of one state: that state, its observations, whether a hole precedes it, and its unit."""
    censored = sojourns.next_state == CENSORED
    goes_on = (
        ~np.roll(sojourns.is_first, -1)
        & (np.roll(sojourns.state, -1) == sojourns.next_state)
        & (np.roll(sojourns.start, -1) == sojourns.start + sojourns.duration)
    )
    # A record that stops on a jump still shows the state entered, for one observation.
    rows = np.repeat(np.arange(len(sojourns)), 1 + (~censored & ~goes_on))
    added = np.diff(rows, prepend=-1) == 0
    state = np.where(added, sojourns.next_state[rows], sojourns.state[rows]).astype(np.int64)
    length = np.where(added, 1, (sojourns.duration.astype(np.int64) + censored)[rows])
    return state, length, ~added & ~np.roll(goes_on, 1)[rows], sojourns.unit[rows]


def _contexts(symbols: np.ndarray, ends: np.ndarray, size: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct contexts in sorted order, and the code of the one that ends at each of `ends`."""
    if order == 1:
        return np.arange(size)[:, None], symbols[ends]
    codes = np.zeros(len(ends), dtype=np.int64)
    for lag in reversed(range(order)):
        codes = pd.factorize(codes * size + symbols[ends - lag], sort=True)[0]
    example = np.empty(codes.max() + 1, dtype=np.int64)
    example[codes] = ends
    return symbols[example[:, None] + np.arange(1 - order, 1)], codes


def _following(contexts: np.ndarray, size: int) -> np.ndarray:
    if contexts.shape[1] == 1:
        return np.tile(np.arange(size), (size, 1))
    stems = np.unique(np.vstack([contexts[:, :-1], contexts[:, 1:]]), axis=0, return_inverse=True)[1]
    heads, tails = stems.reshape(2, -1)
    by_head = np.full((stems.max() + 1, size), -1)
    by_head[heads, contexts[:, -1]] = np.arange(len(contexts))
    return by_head[tails]
