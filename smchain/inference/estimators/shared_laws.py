"""Which transitions share a sojourn law, under each kind of dependence."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from smchain.inference.counts import Counts


def seen_edges(counts: Counts) -> tuple[np.ndarray, np.ndarray]:
    """The source and target of each transition that occurs, sorted."""
    size, done = len(counts.states), counts.completed
    return np.divmod(np.unique(counts.state[done] * size + counts.next_state[done]), size)


def law_numbers(sources: np.ndarray, targets: np.ndarray, dependence: str) -> np.ndarray:
    """For each edge, the number of its law: 0, 1, 2, ..."""
    keys = {"transition": np.arange(len(sources)), "state": sources, "next": targets, "none": 0 * sources}
    return np.unique(keys[dependence], return_inverse=True)[1]


def law_name(states: Sequence[Hashable], source: int, target: int, dependence: str) -> str:
    """The law of an edge, as in "up -> down", "up -> any", "any -> down" or "any -> any"."""
    origin = states[source] if dependence in ("transition", "state") else "any"
    return f"{origin} -> {states[target] if dependence in ('transition', 'next') else 'any'}"
