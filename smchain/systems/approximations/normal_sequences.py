"""The SN method: a sum over sequences, loops included, of probability × hypoexponential cdf.

The sequences form a tree, itself a Markov process, so they are explored like states and summed all at once.
Equal rates need no special case. The tree is only needed for cut-offs that tell sequences apart: without them,
sequences that end in the same state are merged, which is the bracket.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Hashable

import numpy as np
from scipy import sparse

from smchain.models.explorable import Explorable, checked_successors
from smchain.systems.approximations.exploration import DOWN, Explored, Limits, explore

DEFAULT_MAX_LENGTH = 100  # The cost grows with its square.
_EXTRA_TERMS = 16  # of a series whose terms fall by a half at least, and then factorially


class _SequenceEnd:
    """Equal only to itself, so that two ways to one state stay apart."""

    __slots__ = ("last",)

    def __init__(self, last: Hashable) -> None:
        self.last = last


class _Unfolded:
    def __init__(self, system: Explorable) -> None:
        self.initial_state = _SequenceEnd(system.initial_state)
        self._system = system
        self._successors = functools.cache(functools.partial(checked_successors, system))

    def successors(self, state: _SequenceEnd) -> dict[_SequenceEnd, float]:
        return {_SequenceEnd(target): rate for target, rate in self._successors(state.last).items()}

    def is_down(self, state: _SequenceEnd) -> bool:
        return self._system.is_down(state.last)


def explore_sequences(system: Explorable, limits: Limits, horizon: float) -> Explored:
    """The tree of the likeliest sequences."""
    if limits.max_length == math.inf:
        limits = dataclasses.replace(limits, max_length=DEFAULT_MAX_LENGTH)
    return explore(_Unfolded(system), limits, horizon)


def absorbed_in_tree(tree: Explored, times: np.ndarray) -> np.ndarray:
    """[time, 2]: the probabilities of DOWN and of CUT.

    The transition matrix only links a sequence to its own beginnings, so it stays sparse when squared, and
    the cost grows with the logarithm of the time. Only non-negative numbers are added.
    """
    exits = tree.exits
    if not exits.any():
        return np.zeros((len(times), 2))
    pace = 2.0 ** math.ceil(math.log2(2 * exits.max()))
    chain = sparse.csr_array(tree.rates / pace + sparse.diags(1 - exits / pace))
    step, reach, terms = 1 / pace, tree.mask(0), _EXTRA_TERMS
    while reach.any():
        reach, terms = reach.astype(float) @ tree.rates > 0, terms + 1

    # One step, and the part of each time that is less than a step, by uniformization.
    rests = np.fmod(times, step)[:, None] * pace
    laws = law_term = np.exp(-rests) * tree.mask(0)
    matrix = term = sparse.csr_array(sparse.diags(np.full(len(exits), math.exp(-1))))
    for count in range(1, terms):
        law_term, term = law_term @ chain * (rests / count), term @ chain / count
        laws, matrix = laws + law_term, matrix + term

    moves = sparse.csr_array(sparse.triu(matrix, 1))
    while step <= times.max(initial=0):
        # The diagonal is known exactly, which keeps rounding errors from doubling with each square.
        stays = np.exp(-np.minimum(exits, 1e3 / step) * step)
        digit = np.fmod(times, 2 * step) >= step
        laws[digit] = laws[digit] * stays + laws[digit] @ moves
        moves = sparse.csr_array(moves @ moves + moves * stays + moves * stays[:, None])
        step *= 2
    return laws[:, DOWN:]
