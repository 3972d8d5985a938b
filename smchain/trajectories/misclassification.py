"""Users' pairs of states, and the errors with which states are seen."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np

from smchain.base.arguments import is_number
from smchain.base.states import StateSpace
from smchain.errors import SmchainError

Pairs: TypeAlias = Iterable[tuple[Hashable, Hashable]]
# `(true, seen)` pairs whose chances are estimated, or a mapping to their chances, with None for those to estimate.
Misclassified: TypeAlias = Pairs | Mapping[tuple[Hashable, Hashable], float | None]
Errors: TypeAlias = dict[tuple[int, int], float | None]


def pair_codes(pairs: Pairs, space: StateSpace, name: str) -> list[tuple[int, int]]:
    """A user's pairs of different states, as codes."""
    listed = list(pairs) if isinstance(pairs, Iterable) else [pairs]
    if not listed or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in listed):
        raise SmchainError(f"{name} must be a list of pairs of states, such as [('good', 'worn')], not {pairs!r}.")
    codes = [(space.code(first, name), space.code(second, name)) for first, second in listed]
    if same := [space.labels[first] for first, second in codes if first == second]:
        raise SmchainError(f"{name} pairs {same[0]!r} with itself. List only pairs of different states.")
    return codes


def read_errors(misclassified: Misclassified | None, space: StateSpace, timed: np.ndarray) -> Errors:
    """A user's `misclassified`, by the codes of the true and the seen state."""
    if misclassified is None:
        return {}
    pairs = pair_codes(misclassified, space, "misclassified")
    chances = misclassified.values() if isinstance(misclassified, Mapping) else [None] * len(pairs)
    errors = dict(zip(pairs, chances, strict=True))
    for pair, chance in errors.items():
        if chance is not None and not (is_number(chance) and 0 <= chance < 1):
            raise SmchainError(f"A chance in misclassified must be at least 0 and below 1, not {chance!r}.")
        if exact := [space.labels[code] for code in pair if timed[code]]:
            raise SmchainError(f"Entry into {exact[0]!r} is timed exactly, so it cannot be part of misclassified.")
    if never := space.chosen(error_matrix(errors, len(space)).diagonal() <= 0):
        raise SmchainError(f"By misclassified, {never[0]!r} is never seen as it is: its chances sum to 1 or more.")
    return errors


def error_matrix(errors: Errors, size: int) -> np.ndarray:
    """`[true, seen]`, with the chances that are given."""
    matrix = np.zeros((size, size))
    for pair, chance in errors.items():
        matrix[pair] = chance or 0.0
    return matrix + np.diag(1 - matrix.sum(axis=1))
