"""Turning a user's transition probabilities into a checked stochastic matrix."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from smchain.base.arguments import SUM_TOLERANCE, is_number
from smchain.base.states import StateSpace
from smchain.errors import LimitError, ModelError

MOST_STATES = 5000


def stochastic_matrix(table: Any, states: Iterable[Hashable] | None) -> tuple[np.ndarray, StateSpace]:
    """A matrix, a DataFrame or a mapping from `(from, to)` as a dense array whose rows sum to 1."""
    if isinstance(states, str):
        raise ModelError(f"states must be a list of labels, not the text {states!r}.")
    matrix, space = _from_pairs(table, states) if isinstance(table, Mapping) else _from_rows(table, states)
    labels = space.labels
    if (bad := ~((matrix >= 0) & (matrix <= 1 + SUM_TOLERANCE))).any():
        i, j = np.argwhere(bad)[0]
        hint = " For rates, use MarkovProcess." if i == j and matrix[i, j] < 0 else ""
        raise ModelError(
            f"The probability from {labels[i]!r} to {labels[j]!r} is {matrix[i, j]:.10g}, which is not between "
            f"0 and 1.{hint}"
        )
    sums = matrix.sum(axis=1)
    if (off := np.abs(sums - 1) > SUM_TOLERANCE).any():
        i = off.argmax()
        if np.allclose(matrix.sum(axis=0), 1, rtol=0, atol=SUM_TOLERANCE):
            hint = " The columns do: transpose the matrix, so that each row is a state left."
        else:
            hint = " Include the probability of staying." if sums[i] < 1 and not matrix[i, i] else ""
        raise ModelError(f"The probabilities out of state {labels[i]!r} sum to {sums[i]:.10g}, not 1.{hint}")
    # Dividing only when it matters lets a chain be rebuilt exactly from its matrix.
    matrix = np.minimum(matrix / np.where(np.abs(sums - 1) > 1e-15, sums, 1.0)[:, None], 1)
    matrix.flags.writeable = False
    return matrix, space


def check_size(size: int) -> None:
    if size > MOST_STATES:
        raise LimitError(
            f"A MarkovChain holds at most {MOST_STATES:,} states, not {size:,}. Merge states, or use a sparse "
            "MarkovProcess."
        )


def _from_pairs(table: Mapping[Any, Any], states: Iterable[Hashable] | None) -> tuple[np.ndarray, StateSpace]:
    for pair, probability in table.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise ModelError(f"The transition {pair!r} must be a pair (from, to).")
        if not is_number(probability):
            raise ModelError(f"The probability of {pair!r} must be a number, not {probability!r}.")
    space = StateSpace(dict.fromkeys(state for pair in table for state in pair) if states is None else states)
    check_size(len(space))
    # A state with no transition out is absorbing.
    matrix = np.diag(1.0 * ~space.mask([source for source, _ in table], "the transitions"))
    for (source, target), probability in table.items():
        matrix[space.code(source, "the transitions"), space.code(target, "the transitions")] = probability
    return matrix, space


def _from_rows(table: Any, states: Iterable[Hashable] | None) -> tuple[np.ndarray, StateSpace]:
    if isinstance(table, pd.DataFrame):
        states = list(table.index if states is None else states)
        unlabelled = all(list(axis) == list(range(len(axis))) for axis in table.axes)
        if not unlabelled or set(states) == set(table.index):
            positions = [{label: n for n, label in enumerate(axis)} for axis in table.axes]
            if table.shape != (len(states),) * 2 or any(set(axis) != set(states) for axis in positions):
                raise ModelError("The matrix's rows and columns must both be labelled with the states.")
            table = table.to_numpy()[np.ix_(*([axis[state] for state in states] for axis in positions))]
    if sparse.issparse(table):
        check_size(max(table.shape))
        table = table.toarray()
    try:
        matrix = np.array(table, dtype=float)
    except (TypeError, ValueError):
        raise ModelError("The matrix must hold numbers, in rows of equal length.") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ModelError(f"The matrix must be square, but its shape is {matrix.shape}.")
    check_size(len(matrix))
    space = StateSpace(range(len(matrix)) if states is None else states)
    if len(space) != len(matrix):
        raise ModelError(f"states names {len(space)} states, but the matrix has {len(matrix)} rows.")
    return matrix, space
