"""Merging the states of a Markov process into blocks."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from smchain.base.states import StateSpace
from smchain.errors import ModelError, SmchainWarning
from smchain.models.processes.markov_process import MarkovProcess
from smchain.numerics import elimination
from smchain.numerics.m_matrix import off_diagonal, summed

_SAME_RATE = 1e-12


class LumpedProcess(MarkovProcess):
    """What `MarkovProcess.lump` returns: a process on blocks of states.

    `exact` says whether all states of a block have the same total rate into each other block (Kemeny and
    Snell's condition), so that every measure is preserved. `discrepancy` is the largest relative difference
    between two such rates.
    """

    def __init__(self, process: MarkovProcess, partition: Any) -> None:
        space, block = _blocks(process._space, partition)
        size, members = len(block), np.bincount(block)
        down = np.bincount(block, process._down)
        for mixed in space.chosen((down > 0) & (down < members)):
            raise ModelError(f"Block {mixed!r} holds both up and down states. Split it.")
        entries = process._weights.tocoo()
        between = block[entries.row] != block[entries.col]
        ends = entries.row[between], block[entries.col[between]]
        outflow = summed(entries.data[between], *ends, (size, len(space))).tocoo()

        self.discrepancy, worst = _discrepancy(outflow, block, members)
        self.exact = self.discrepancy <= _SAME_RATE
        shares = 1 / members[block] if self.exact else _shares(process, block)
        rates = sparse.coo_array(
            (outflow.data * shares[outflow.row], (block[outflow.row], outflow.col)), shape=(len(space),) * 2
        )
        self._define(off_diagonal(rates), space, None, space.chosen(down > 0))
        self._initial = np.bincount(block, process._initial)
        if not self.exact:
            source, target = (space.labels[code] for code in worst)
            warnings.warn(
                f"This lumping is approximate: the rates from the states of block {source!r} into {target!r} "
                f"differ by {100 * self.discrepancy:.3g} % of the largest. Long-run measures are kept if the "
                "process has one closed class; mttf and measures that depend on time may be off either way.",
                SmchainWarning,
                stacklevel=3,
            )

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, {'exact' if self.exact else 'approximate'}>"


def _blocks(states: StateSpace, partition: Any) -> tuple[StateSpace, np.ndarray]:
    """The blocks, in the order of their first states, and the block of each state."""
    if isinstance(partition, Mapping):
        names, listed = list(states.labels), np.zeros(len(states), dtype=bool)
        for name, members in partition.items():
            mask = states.mask(members, f"block {name!r}")
            if not mask.any():
                raise ModelError(f"Block {name!r} is empty.")
            for twice in states.chosen(mask & listed):
                raise ModelError(f"State {twice!r} is in two blocks.")
            listed |= mask
            for code in np.flatnonzero(mask):
                names[code] = name
        for clash in (state for state in states.chosen(~listed) if state in partition):
            raise ModelError(f"Block {clash!r} has the name of a state that is not in it. Rename the block.")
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


def _shares(process: MarkovProcess, block: np.ndarray) -> np.ndarray:
    """Each state's share of its block's time: in the long run, else before absorption, else equal."""
    time = process._long_run_law(None)
    passing = np.ones(len(block), dtype=bool)
    passing[np.concatenate(elimination.closed_classes(process._weights))] = False
    for fallback in (elimination.occupation(process._weights, process._initial, passing), 1.0):
        time = np.where(np.bincount(block, time)[block] > 0, time, fallback)
    return time / np.bincount(block, time)[block]
