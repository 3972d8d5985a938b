"""The likeliest part of a process, found from its local description. What is left out is one state, "cut"."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from smchain.errors import ModelError
from smchain.models.explorable import Explorable
from smchain.numerics.elimination import leading_to
from smchain.numerics.transient import transient

DOWN, CUT = -2, -1  # the last two states of an explored part
_STIFF_RATIO = 10


@dataclass(frozen=True)
class Limits:
    """Sequences stop below the probability `cutoff`, at `max_length` jumps, or after `max_states` states."""

    cutoff: float
    max_length: float
    max_states: int


@dataclass(frozen=True)
class Explored:
    """Up states in the order of their exploration, the initial one first, followed by DOWN and CUT.

    A state from which neither can be reached is made absorbing, so every other state is sure to be left.
    """

    states: list[Any]
    rates: Any  # CSR array
    fastest: np.ndarray  # each state's largest single rate
    weights: np.ndarray  # the probability of each state's likeliest sequence

    @property
    def exits(self) -> np.ndarray:
        return self.rates.sum(axis=1)

    @property
    def is_complete(self) -> bool:
        return not np.any(self.rates.indices == len(self.states) + 1)

    def mask(self, *codes: int) -> np.ndarray:
        chosen = np.zeros(len(self.states) + 2, dtype=bool)
        chosen[list(codes)] = True
        return chosen

    def first(self, count: int) -> Explored:
        """The same exploration, had it stopped after `count` states."""
        jumps = sparse.coo_array(self.rates[:count])
        targets = np.where(jumps.col < count, jumps.col, np.where(jumps.col == len(self.states), count, count + 1))
        return _assemble(
            self.states[:count], jumps.row, targets, jumps.data, self.fastest[:count], self.weights[:count]
        )

    def natural_threshold(self) -> float:
        """The middle of the widest gap between the states' largest rates; infinite if none is clear."""
        levels = np.unique(self.fastest[self.fastest > 0])
        ratios = levels[1:] / levels[:-1]
        if ratios.max(initial=0) < _STIFF_RATIO:
            return math.inf
        return float(f"{levels[ratios.argmax()] * math.sqrt(ratios.max()):.2g}")


def absorbed(rates: Any, times: np.ndarray) -> np.ndarray:
    """[time, 2]: the probabilities of DOWN and of CUT, from state 0."""
    size = rates.shape[0]
    return transient(rates, np.eye(1, size), times, np.eye(size, 2, 2 - size))[:, 0]


def checked_successors(system: Explorable, state: Hashable) -> dict[Any, float]:
    """The positive rates to other states, summed where a state is listed twice."""
    given = system.successors(state)
    rates: dict[Any, float] = {}
    pairs = given.items() if isinstance(given, Mapping) or hasattr(given, "items") else given
    if not hasattr(pairs, "__iter__"):
        raise ModelError(f"successors({state!r}) gave {given!r}, not a mapping or (state, rate) pairs.")
    for pair in pairs:
        try:
            target, rate = pair
            if not 0 <= rate < math.inf:
                raise ValueError
            if rate:
                rates[target] = rates.get(target, 0.0) + float(rate)
        except (TypeError, ValueError):
            raise ModelError(
                f"successors({state!r}) gave {pair!r}, not a hashable state and a finite rate of 0 or more."
            ) from None
    rates.pop(state, None)
    return rates


def explore(system: Explorable, limits: Limits, horizon: float) -> Explored:
    """Expand up states best first, by the chance of their likeliest sequence within about `horizon`."""
    hurry = 1 / horizon
    found = [system.initial_state]
    codes = {found[0]: 0}
    weights, probabilities, lengths = [1.0], [1.0], [0]
    by_probability, by_length = limits.cutoff > 0, limits.max_length < math.inf
    expanded: dict[int, tuple[list[int], list[float]]] = {}
    heap, waiting = [(-1.0, 0)], {0}
    while heap and len(expanded) < limits.max_states:
        source = heapq.heappop(heap)[1]
        if source not in waiting:
            continue
        waiting.remove(source)
        if source not in expanded:
            successors = checked_successors(system, found[source])
            for state in successors:
                if state not in codes:
                    codes[state] = DOWN if system.is_down(state) else len(found)
                    found.append(state)
                    weights.append(-1.0)
                    probabilities.append(0.0)
                    lengths.append(lengths[source] + 1)
            expanded[source] = [codes[state] for state in successors], [*successors.values()]
        targets, rates = expanded[source]
        total, length = sum(rates), lengths[source] + 1
        for target, rate in zip(targets, rates, strict=True):
            if target == DOWN:
                continue
            # A state that is already expanded is passed again if the cut-offs now reach further beyond it.
            weight = weights[source] * rate / (total + hurry)
            if improved := weight > weights[target] and target not in expanded:
                weights[target] = weight
            if by_probability and (chance := probabilities[source] * rate / total) > probabilities[target]:
                probabilities[target], improved = chance, True
            if by_length and length < lengths[target]:
                lengths[target], improved = length, True
            if improved and probabilities[target] >= limits.cutoff and lengths[target] < limits.max_length:
                heapq.heappush(heap, (-weights[target], target))
                waiting.add(target)

    size = len(expanded)
    position = np.full(len(found) + 2, size + 1)
    position[list(expanded)], position[DOWN] = np.arange(size), size
    targets_by_state, rates_by_state = zip(*expanded.values(), strict=True)
    return _assemble(
        [found[code] for code in expanded],
        np.repeat(np.arange(size), [len(rates) for rates in rates_by_state]),
        position[np.fromiter(itertools.chain.from_iterable(targets_by_state), int)],
        np.fromiter(itertools.chain.from_iterable(rates_by_state), float),
        np.array([max(rates, default=0.0) for rates in rates_by_state]),
        np.array([weights[code] for code in expanded]),
    )


def _assemble(
    states: list[Any],
    sources: np.ndarray,
    targets: np.ndarray,
    rates: np.ndarray,
    fastest: np.ndarray,
    weights: np.ndarray,
) -> Explored:
    size = len(states) + 2
    ends = np.arange(size) >= len(states)
    at_risk = leading_to(sparse.csr_array((rates, (sources, targets)), shape=(size, size)), ends, ~ends)
    kept = at_risk[sources]
    matrix = sparse.csr_array((rates[kept], (sources[kept], targets[kept])), shape=(size, size))
    return Explored(states, matrix, np.append(fastest, [0.0, 0.0]) * at_risk, weights)
