"""The likeliest part of a process, found from its local description. What is left out is one state, "cut"."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from smchain.models.explorable import Explorable, checked_successors
from smchain.numerics.markov.elimination import leading_to
from smchain.numerics.markov.m_matrix import Matrix, summed
from smchain.numerics.markov.transient import transient

DOWN, CUT = -2, -1  # the last two states of an explored part
_STIFF_RATIO = 10
_FIRST_ROUND, _GROWTH = 50, 1.4  # of the number of states expanded, from one weighing to the next
_STAGES, _SWEEPS, _SETTLED = 16, 40, 1e-2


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

    states: list[Hashable]
    rates: sparse.csr_array
    fastest: np.ndarray  # each state's largest single rate
    weights: np.ndarray  # roughly how often each state is entered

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

    def failing_only_in(self, system: Explorable, is_chosen: Callable[[Any], bool]) -> Explored:
        """The same exploration, with the down states that are not chosen moved from DOWN to CUT."""
        size, jumps = len(self.states), sparse.coo_array(self.rates)
        kept = jumps.col != size
        entries = [(jumps.row[kept], jumps.col[kept], jumps.data[kept])]
        for source in jumps.row[~kept]:
            for target, rate in checked_successors(system, self.states[source]).items():
                if system.is_down(target):
                    entries.append(([source], [size if is_chosen(target) else size + 1], [rate]))
        sources, targets, rates = map(np.concatenate, zip(*entries, strict=True))
        return replace(self, rates=summed(rates, sources, targets, self.rates.shape))

    def natural_threshold(self) -> float:
        """The middle of the widest gap between the states' largest rates; infinite if none is clear."""
        levels = np.unique(self.fastest[self.fastest > 0])
        ratios = levels[1:] / levels[:-1]
        if ratios.max(initial=0) < _STIFF_RATIO:
            return math.inf
        return float(f"{levels[ratios.argmax()] * math.sqrt(ratios.max()):.2g}")


def absorbed(rates: Matrix, times: np.ndarray) -> np.ndarray:
    """[time, 2]: the probabilities of DOWN and of CUT, from state 0."""
    size = rates.shape[0]
    return transient(rates, np.eye(1, size), times, np.eye(size, 2, 2 - size))[:, 0]


def explore(system: Explorable, limits: Limits, horizon: float) -> Explored:
    """Expand up states best first, by the chance of reaching them within about `horizon`."""
    search = _Search(system, limits, 1 / max(horizon, 1e-300))
    goal = _FIRST_ROUND if horizon < math.inf else limits.max_states
    while search.expand(min(goal, limits.max_states)) and goal < limits.max_states:
        search.reweigh()
        goal = math.ceil(goal * _GROWTH)
    return search.result()


class _Search:
    """The states found so far, by code. Their weights only set the order, so no guarantee rests on them."""

    def __init__(self, system: Explorable, limits: Limits, hurry: float) -> None:
        self.system, self.limits, self.hurry = system, limits, hurry
        self.found = [system.initial_state]
        self.codes = {self.found[0]: 0}
        self.weights, self.probabilities, self.lengths = [1.0], [1.0], [0]
        self.expanded: dict[int, tuple[list[int], list[float]]] = {}
        self.heap, self.waiting = [(-1.0, 0)], {0}

    def expand(self, count: int) -> bool:
        """Go on until `count` states are expanded, and say whether any is still waiting."""
        weights, probabilities, lengths, limits = self.weights, self.probabilities, self.lengths, self.limits
        by_probability, by_length = limits.cutoff > 0, limits.max_length < math.inf
        while self.waiting and len(self.expanded) < count:
            source = heapq.heappop(self.heap)[1]
            if source not in self.waiting:
                continue
            self.waiting.remove(source)
            targets, rates = self._jumps_from(source)
            total, length = sum(rates), lengths[source] + 1
            for target, rate in zip(targets, rates, strict=True):
                if target == DOWN:
                    continue
                # A state that is already expanded is passed again if the cut-offs now reach further beyond it.
                weight = weights[source] * rate / (total + self.hurry)
                if improved := weight > weights[target] and target not in self.expanded:
                    weights[target] = weight
                if by_probability and (chance := probabilities[source] * rate / total) > probabilities[target]:
                    probabilities[target], improved = chance, True
                if by_length and length < lengths[target]:
                    lengths[target], improved = length, True
                if improved and probabilities[target] >= limits.cutoff and lengths[target] < limits.max_length:
                    heapq.heappush(self.heap, (-weights[target], target))
                    self.waiting.add(target)
        return bool(self.waiting)

    def _jumps_from(self, source: int) -> tuple[list[int], list[float]]:
        if source not in self.expanded:
            successors = checked_successors(self.system, self.found[source])
            for state in successors:
                if state not in self.codes:
                    self.codes[state] = DOWN if self.system.is_down(state) else len(self.found)
                    self.found.append(state)
                    self.weights.append(-1.0)
                    self.probabilities.append(0.0)
                    self.lengths.append(self.lengths[source] + 1)
            self.expanded[source] = [self.codes[state] for state in successors], [*successors.values()]
        return self.expanded[source]

    def _jumps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each jump's source by its place among the expanded states, its target by code, and its rate."""
        targets, rates = zip(*self.expanded.values(), strict=True)
        return (
            np.repeat(np.arange(len(rates)), [len(each) for each in rates]),
            np.fromiter(itertools.chain.from_iterable(targets), int),
            np.fromiter(itertools.chain.from_iterable(rates), float),
        )

    def reweigh(self) -> None:
        """Weigh each state by its mean number of visits, over all the sequences found and their loops.

        The likeliest sequence alone undervalues a deferred failure, which has a new chance after every repair.
        """
        sources, targets, rates = self._jumps()
        codes, up = np.array(list(self.expanded)), targets != DOWN
        # The mission is a few exponential stages. With only one, its long tail would favour the deep states.
        totals = np.bincount(sources, rates, len(codes)) + _STAGES * self.hurry
        entering = summed((rates / totals[sources])[up], targets[up], sources[up], (len(self.found), len(codes)))
        within, first, visits = entering[codes], np.eye(1, len(codes))[0], np.zeros(len(codes))
        for _ in range(_STAGES):
            stage = first
            for _ in range(_SWEEPS):
                stage, earlier = first + within @ stage, stage
                if np.all(stage <= earlier * (1 + _SETTLED)):
                    break
            visits, first = visits + stage, stage * _STAGES * self.hurry / totals
        self.weights = np.maximum(entering @ visits, self.weights).tolist()
        self.heap = sorted((-self.weights[code], code) for code in self.waiting)

    def result(self) -> Explored:
        size, (sources, targets, rates) = len(self.expanded), self._jumps()
        position = np.full(len(self.found) + 2, size + 1)
        position[list(self.expanded)], position[DOWN] = np.arange(size), size
        return _assemble(
            [self.found[code] for code in self.expanded],
            sources,
            position[targets],
            rates,
            np.array([max(each, default=0.0) for _, each in self.expanded.values()]),
            np.array([self.weights[code] for code in self.expanded]),
        )


def _assemble(
    states: list[Hashable],
    sources: np.ndarray,
    targets: np.ndarray,
    rates: np.ndarray,
    fastest: np.ndarray,
    weights: np.ndarray,
) -> Explored:
    size = len(states) + 2
    ends = np.arange(size) >= len(states)
    at_risk = leading_to(summed(rates, sources, targets, (size, size)), ends, ~ends)
    kept = at_risk[sources]
    matrix = summed(rates[kept], sources[kept], targets[kept], (size, size))
    return Explored(states, matrix, np.append(fastest, [0.0, 0.0]) * at_risk, weights)
