"""Merging the states of a Markov process into blocks."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from smchain.base.states import CodedStates, StateSpace
from smchain.errors import ModelError, warn_caller
from smchain.numerics.markov import elimination
from smchain.numerics.markov.m_matrix import off_diagonal, summed

_SAME_RATE = 1e-12


Partition = Mapping[Any, Iterable[Hashable]] | Callable[[Any], Hashable]


@dataclass(frozen=True)
class Lumping:
    """The rates between blocks of states. See `LumpedProcess` for `exact` and `discrepancy`."""

    rates: sparse.csr_array
    coded: CodedStates
    exact: bool
    discrepancy: float


def lump_rates(rates: sparse.csr_array, coded: CodedStates, partition: Partition) -> Lumping:
    """Merge the states of each block, with a warning if that changes the measures."""
    space, block = _blocks(coded.space, partition)
    size, members = len(block), np.bincount(block)
    down = np.bincount(block, coded.down)
    if mixed := space.chosen((down > 0) & (down < members)):
        raise ModelError(f"Block {mixed[0]!r} holds both up and down states. Split it.")
    entries = rates.tocoo()
    between = block[entries.row] != block[entries.col]
    ends = entries.row[between], block[entries.col[between]]
    outflow = summed(entries.data[between], *ends, (size, len(space))).tocoo()

    discrepancy, worst = _discrepancy(outflow, block, members)
    exact = discrepancy <= _SAME_RATE
    shares = 1 / members[block] if exact else _shares(rates, coded.initial, block)
    lumped = sparse.coo_array(
        (outflow.data * shares[outflow.row], (block[outflow.row], outflow.col)), shape=(len(space),) * 2
    )
    if not exact:
        source, target = (space.labels[code] for code in worst)
        warn_caller(
            f"This lumping is approximate: the rates from the states of block {source!r} into {target!r} "
            f"differ by {100 * discrepancy:.3g} % of the largest. Long-run measures are kept if the "
            "process has one closed class; mttf and measures that depend on time may be off either way."
        )
    return Lumping(
        off_diagonal(lumped), CodedStates(space, np.bincount(block, coded.initial), down > 0), exact, discrepancy
    )


def _blocks(states: StateSpace, partition: Partition) -> tuple[StateSpace, np.ndarray]:
    """The blocks, in the order of their first states, and the block of each state."""
    if isinstance(partition, Mapping):
        names, listed = list(states.labels), np.zeros(len(states), dtype=bool)
        for name, members in partition.items():
            mask = states.mask(members, f"block {name!r}")
            if not mask.any():
                raise ModelError(f"Block {name!r} is empty.")
            if twice := states.chosen(mask & listed):
                raise ModelError(f"State {twice[0]!r} is in two blocks.")
            listed |= mask
            for code in np.flatnonzero(mask):
                names[code] = name
        if clashes := [state for state in states.chosen(~listed) if state in partition]:
            raise ModelError(f"Block {clashes[0]!r} has the name of a state that is not in it. Rename the block.")
    elif callable(partition):
        names = [partition(state) for state in states.labels]
    else:
        raise ModelError("partition must map each block's name to its states, or be a function of a state.")
    try:
        space = StateSpace(dict.fromkeys(names))
    except TypeError as error:
        raise ModelError(f"partition must return hashable block names: {error}.") from None
    return space, np.array([space.code(name, "partition") for name in names])


def _discrepancy(outflow: Any, block: np.ndarray, members: np.ndarray) -> tuple[float, tuple[int, int]]:
    """The largest relative spread of the rates from one block's states into another, and those two blocks."""
    if not outflow.nnz:
        return 0.0, (0, 0)
    pairs, pair, counts = np.unique(
        block[outflow.row] * len(members) + outflow.col, return_inverse=True, return_counts=True
    )
    largest, smallest = np.zeros(len(pairs)), np.where(counts < members[pairs // len(members)], 0, np.inf)
    np.maximum.at(largest, pair, outflow.data)
    np.minimum.at(smallest, pair, outflow.data)
    spread = 1 - smallest / largest
    return float(spread.max()), divmod(int(pairs[spread.argmax()]), len(members))


def _shares(rates: sparse.csr_array, initial: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Each state's share of its block's time: in the long run, else before absorption, else equal."""
    time = elimination.limiting_law(rates, initial)
    passing = np.ones(len(block), dtype=bool)
    passing[np.concatenate(elimination.closed_classes(rates))] = False
    for fallback in (elimination.occupation(rates, initial, passing), 1.0):
        time = np.where(np.bincount(block, time)[block] > 0, time, fallback)
    return time / np.bincount(block, time)[block]
