"""Which jumps a model of inspections may make."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from smchain.base.states import StateSpace
from smchain.errors import SmchainError, UndefinedError
from smchain.inference.estimators.inspections.histories import timed_states
from smchain.trajectories.inspections import Inspections
from smchain.trajectories.misclassification import Pairs, pair_codes


def fewest_jumps(allowed: np.ndarray, timed: np.ndarray) -> np.ndarray:
    """`[from, to]`: the jumps that lead from one state to another without passing through a timed one."""
    free = csgraph.shortest_path(1.0 * (allowed & ~timed), unweighted=True)
    last = np.where(allowed, free[:, :, None] + 1, np.inf).min(axis=1)
    return np.minimum(free, last)


def named_transitions(allowed: Pairs, space: StateSpace, absorbing: np.ndarray) -> np.ndarray:
    """`allowed` as a mask `[from, to]`."""
    mask = np.zeros((len(space), len(space)), dtype=bool)
    mask[tuple(np.transpose(pair_codes(allowed, space, "allowed")))] = True
    if left := space.chosen(absorbing & mask.any(axis=1)):
        raise SmchainError(f"State {left[0]!r} is absorbing, but allowed lets it be left.")
    return mask


def seen_transitions(log: Inspections) -> np.ndarray:
    """`[from, to]`: the changes between two visits in a row."""
    return (log.visit_pairs().to_numpy() > 0) & ~np.eye(len(log.states), dtype=bool)


def fewest_transitions(log: Inspections, down: np.ndarray, absorbing: np.ndarray) -> np.ndarray:
    """A set of jumps that explains the visits, and would not without any one of them.

    The changes seen are dropped, rarest first, wherever the rest still lead the same way. An up state that is never
    seen to be left gets a way down, so that its rate has an upper limit and is not taken for 0.
    """
    pairs, allowed, timed = log.visit_pairs().to_numpy(), seen_transitions(log), timed_states(log)
    if left := [state for state, wrong in zip(log.states, absorbing & allowed.any(axis=1), strict=True) if wrong]:
        raise SmchainError(f"State {left[0]!r} is declared absorbing, but a later visit finds another state.")
    shares = pairs / np.maximum(pairs.sum(axis=1, keepdims=True), 1)
    for edge in sorted(map(tuple, np.argwhere(allowed)), key=lambda edge: shares[edge]):
        allowed[edge] = False
        allowed[edge] = np.isinf(fewest_jumps(allowed, timed)[edge])
    if down.any():
        allowed[~allowed.any(axis=1) & ~down & ~absorbing, down.argmax()] = True
    if not allowed.any():
        raise UndefinedError("No unit is seen to change state. Name the down states, or the jumps with allowed=.")
    return allowed
