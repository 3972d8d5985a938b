"""Costs over a horizon, in the long run and discounted, with their gradients.

Costs are by step, for the kernel's original states. `instant` masks the down states if repairs take no time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from smchain.laws.base import SojournLaw
from smchain.models.costs import Costs, Edges
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer, Window, derived
from smchain.models.semi_markov.solvers import renewed
from smchain.models.semi_markov.solvers import transient_measures as transient
from smchain.models.semi_markov.solvers.long_run_measures import Tally, long_run_ratio
from smchain.numerics.discounting import AgeGrid, worth


def edges_of(kernel: Kernel) -> Edges:
    def survival(ages: np.ndarray) -> np.ndarray:
        return np.array([law.sf(ages) for law in kernel.laws]).reshape(len(kernel.laws), len(ages))

    return Edges(
        kernel.size, kernel.sources, kernel.targets, kernel.probabilities, survival, kernel.holding_means, True
    )


@dataclass(frozen=True)
class Discounted:
    """A gradient term: `slope` a step until the jump or `age`, then `at_jump` or `at_age`, all discounted."""

    edge: int
    grid: AgeGrid
    rate: float
    age: np.ndarray
    slope: np.ndarray
    at_jump: np.ndarray
    at_age: np.ndarray
    weight: Any
    shift: int = 0

    def at(self, lags: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        lags, age = lags - self.shift, self.age[rows, None]
        length = np.clip(lags, 0, age)
        last = np.where(lags <= age, self.at_jump[rows, None], self.at_age[rows, None])
        values = self.slope[rows, None] * worth(length, self.rate) + last * np.exp(-self.rate * length)
        return values * (lags > 0) * self.weight[rows, None]

    def mean(self, law: SojournLaw, offset: int) -> np.ndarray:
        survival = law.sf(self.grid.knots + self.shift - offset)
        length = Window(self.edge, 0.0, 1.0, shift=self.shift)
        ended, time, cut = self.grid.stopped(survival, lambda: float(length.mean(law, offset)), self.age, self.rate)
        return self.weight * (self.slope * time + self.at_jump * ended + self.at_age * cut)


def _followed(kernel: Kernel, instant: np.ndarray | None) -> Kernel:
    return kernel if instant is None else renewed.renewed(kernel, instant)


def over_horizon(
    kernel: Kernel, law: np.ndarray, steps: np.ndarray, costs: Costs, instant: np.ndarray | None
) -> Answer:
    """The mean cost up to each step."""
    followed, by_edge = _followed(kernel, instant), costs.of_edges(kernel.origin[kernel.sources], kernel.targets)
    of_time = transient.reward(followed, law, steps, costs.per_time)
    if not by_edge.any():
        return of_time
    of_jumps = transient.edge_total(followed, law, steps, by_edge)
    return derived(of_time.value + of_jumps.value, [(1.0, of_time), (1.0, of_jumps)], floor=of_time.floor)


def in_the_long_run(kernel: Kernel, law: np.ndarray, costs: Costs, instant: np.ndarray | None) -> Answer:
    """The mean cost a step."""
    if instant is None:
        time = Tally.time_in(np.ones(len(costs.per_time), dtype=bool))
        return long_run_ratio(kernel, law, Tally(costs.per_time, costs.per_jump.toarray()), time)
    up, frequency = int(instant.argmin()), renewed.failure_frequency(kernel, instant)
    own = kernel.leaving(up)
    by_edge = costs.of_edges(kernel.sources[own], kernel.targets[own])
    mean = np.array([kernel.probabilities[own] @ by_edge])
    each = Answer(mean, lambda: [Window(*pair) for pair in zip(own, by_edge, strict=True)], frequency.visits)
    value = costs.per_time[up] + mean * frequency.value
    return derived(value, [(mean, frequency), (frequency.value, each)], floor=costs.per_time[up])


def discounted(kernel: Kernel, law: np.ndarray, costs: Costs, rate: float, instant: np.ndarray | None) -> Answer:
    """The present value of all costs to come, at a discount `rate` a step."""
    edges, origin, targets = edges_of(kernel), kernel.origin, _followed(kernel, instant).targets
    costs = Costs(costs.per_time[origin], costs.per_jump[origin][:, origin])
    values, system = edges.discounted(costs, rate, targets)
    visits, never = system.solve_left(law), np.array([np.inf])

    def terms() -> list[Any]:
        at_jump = costs.of_edges(kernel.sources, kernel.targets) + values[targets]
        return [
            Discounted(edge, edges.grid, rate, never, costs.per_time[[i]], at_jump[[edge]], np.zeros(1), visits[[i]])
            for edge, i in enumerate(kernel.sources)
            if visits[i]
        ]

    return Answer(np.array([law @ values]), terms, lambda: visits[:, None])
