"""Turning a user's rates into a checked sparse matrix, and removing instantaneous states from it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from smchain.base.arguments import SUM_TOLERANCE, is_number
from smchain.base.labels import listing
from smchain.base.states import StateSpace
from smchain.errors import ModelError
from smchain.numerics.markov import elimination
from smchain.numerics.markov.m_matrix import off_diagonal


def states_of(table: Any, name: str, states: Iterable[Hashable] | None, more: Iterable[Any] = ()) -> StateSpace:
    """The given states, or those of the table's `(from, to)` keys and of `more` pairs, as they appear."""
    if not isinstance(table, Mapping):
        raise ModelError(f"{name} must be a mapping with (from, to) keys, not a {type(table).__name__}.")
    for pair in table:
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise ModelError(f"The keys of {name} must be (from, to) pairs, not {pair!r}.")
        if pair[0] == pair[1]:
            raise ModelError(f"{name} has a jump from state {pair[0]!r} to itself. Leave it out.")
    return StateSpace(dict.fromkeys(state for pair in [*table, *more] for state in pair) if states is None else states)


def weight_matrix(table: Mapping[Any, Any], space: StateSpace, noun: str) -> Any:
    """A table of non-negative numbers (each called a `noun` in errors) as a CSR array."""
    for pair, weight in table.items():
        if not is_number(weight) or not 0 <= float(weight) < math.inf:
            hint = (
                " Use instantaneous= for a state that is left at once."
                if isinstance(weight, float) and weight == math.inf
                else ""
            )
            raise ModelError(f"The {noun} of {pair!r} must be a finite number, 0 or more, not {weight!r}.{hint}")
    ends = [[space.code(pair[side], "the transitions") for pair in table] for side in (0, 1)]
    weights = np.array(list(table.values()), dtype=float)
    return off_diagonal(sparse.coo_array((weights, np.array(ends, dtype=int)), shape=(len(space),) * 2))


def probability_matrix(table: Mapping[Any, Any], space: StateSpace) -> Any:
    """A table of jump probabilities, which sum to 1 for each state that has any, as a CSR array."""
    matrix = weight_matrix(table, space, "probability")
    sums: defaultdict[Hashable, float] = defaultdict(float)
    for (source, _), probability in table.items():
        sums[source] += probability
    for source, total in sums.items():
        if abs(total - 1) > SUM_TOLERANCE:
            raise ModelError(f"The probabilities out of state {source!r} sum to {total:.10g}, not 1.")
    return matrix


def generator_rates(generator: Any, states: Iterable[Hashable] | None) -> tuple[Any, StateSpace]:
    """The off-diagonal rates of a generator, whose diagonal is minus their row sums or all zero."""
    try:
        matrix = sparse.csr_array(generator if sparse.issparse(generator) else np.asarray(generator, float))
    except (TypeError, ValueError) as error:
        raise ModelError(f"The generator must be a square matrix of numbers: {error}") from None
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ModelError(f"The generator must be square, but its shape is {matrix.shape}.")
    space = StateSpace(range(matrix.shape[0]) if states is None else states)
    if len(space) != matrix.shape[0]:
        raise ModelError(f"There are {len(space)} states for a generator with {matrix.shape[0]} rows.")
    rates, diagonal = off_diagonal(matrix), matrix.diagonal()
    entries = rates.tocoo()
    if (invalid := ~np.isfinite(entries.data) | (entries.data < 0)).any():
        bad = invalid.argmax()
        pair = space.labels[entries.row[bad]], space.labels[entries.col[bad]]
        raise ModelError(f"The rate of {pair!r} must be a finite number, 0 or more, not {entries.data[bad]}.")
    exits = rates.sum(axis=1)
    if diagonal.any() and (unbalanced := ~(np.abs(diagonal + exits) <= SUM_TOLERANCE * exits)).any():
        code = unbalanced.argmax()
        raise ModelError(
            f"The generator's row for state {space.labels[code]!r} sums to "
            f"{diagonal[code] + exits[code]:.6g}, not 0. Rows are the states left: transpose a matrix whose "
            "columns sum to 0."
        )
    return rates, space


def branch_table(instantaneous: Any) -> dict[tuple[Hashable, Hashable], Any]:
    """`{state: {next state: probability}}` with `(from, to)` keys."""
    if not isinstance(instantaneous, Mapping) or not all(
        isinstance(branches, Mapping) and branches for branches in instantaneous.values()
    ):
        raise ModelError("instantaneous must map each state to a mapping from next states to probabilities.")
    return {(state, to): share for state, branches in instantaneous.items() for to, share in branches.items()}


def remove_instantaneous(
    rates: Any, branches: Mapping[Any, Any], space: StateSpace, initial: np.ndarray, down: np.ndarray
) -> tuple[Any, StateSpace, np.ndarray, np.ndarray]:
    """The rates, states, initial law and down mask once the states that take no time are passed through."""
    instant = space.mask([source for source, _ in branches], "instantaneous")
    shares = probability_matrix(branches, space)
    for wrong, fault in [
        (instant & (rates.sum(axis=1) > 0), "also have rates out of them"),
        (instant & down, "cannot be down, as a failure that takes no time would be lost"),
        (
            instant & ~elimination.leading_to(shares, ~instant, instant),
            "never lead to a state that takes time",
        ),
    ]:
        if wrong.any():
            raise ModelError(f"The instantaneous states {listing(space.chosen(wrong))} {fault}.")
    timed = ~instant
    outlets = elimination.submatrix(shares, instant, timed)
    used = np.unique(outlets.indices)
    landing = sparse.coo_array(elimination.eliminate(shares, instant).solve(outlets[:, used].toarray()))
    landing = sparse.csr_array((landing.data, (landing.row, used[landing.col])), shape=outlets.shape)
    direct, passing = (elimination.submatrix(rates, timed, columns) for columns in (timed, instant))
    law = initial[timed] + initial[instant] @ landing
    return (
        off_diagonal(direct + passing @ landing),
        StateSpace(space.chosen(timed)),
        law / law.sum(),
        down[timed],
    )
