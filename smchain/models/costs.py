"""Costs for time in a state and for each jump, and the laws of the sojourns on which they fall."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from smchain.base.arguments import not_negative
from smchain.base.states import StateSpace
from smchain.errors import SmchainError
from smchain.numerics.discounting import AgeGrid, Stopped
from smchain.numerics.markov.m_matrix import Elimination

# By state for a unit of time there, and by `(from, to)` for a jump. A Mapping's keys are invariant, hence Any.
CostTable: TypeAlias = Mapping[Any, float] | pd.Series


@dataclass(frozen=True, eq=False)
class Costs:
    """`per_time[state]`, and the sparse `per_jump[from, to]`."""

    per_time: np.ndarray
    per_jump: sparse.csr_array

    @classmethod
    def read(cls, space: StateSpace, costs: CostTable) -> Costs:
        if not isinstance(costs, Mapping | pd.Series):
            raise SmchainError(f"costs must map states and (from, to) pairs to numbers, not {costs!r}.")
        per_time, per_jump = np.zeros(len(space)), sparse.dok_array((len(space), len(space)))
        for key, cost in costs.items():
            amount = not_negative(cost, f"The cost of {key!r}")
            if key in space or not isinstance(key, tuple) or len(key) != 2:
                per_time[space.code(key, "costs")] = amount
            elif key[0] == key[1]:
                raise SmchainError(f"costs names {key!r}, but staying put is not a jump. Give the state alone.")
            else:
                per_jump[space.code(key[0], "costs"), space.code(key[1], "costs")] = amount
        return cls(per_time, per_jump.tocsr())

    def per_step(self, step: float) -> Costs:
        """The same costs, with time counted in steps of this length."""
        return Costs(self.per_time * step, self.per_jump)

    def falls_on(self, states: np.ndarray) -> np.ndarray:
        """Which of the mask `states` have a cost for time there, or for a jump out."""
        return states & (self.per_time + self.per_jump.sum(axis=1) > 0)

    def of_edges(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return np.ravel(self.per_jump[sources, targets]) if len(sources) else np.zeros(0)

    def flow(self, rates: np.ndarray | sparse.csr_array) -> np.ndarray:
        """The cost of a unit of time in each state, jumps included, when they come at these `rates`."""
        return self.per_time + self.per_jump.multiply(rates).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Edges:
    """The transitions of a semi-Markov model with `size` states, in whole steps or in continuous time.

    `survival(times)` is `[edge, time]` for each edge's own law, and `holding` has each state's mean sojourn.
    """

    size: int
    sources: np.ndarray
    targets: np.ndarray
    probabilities: np.ndarray
    survival: Callable[[np.ndarray], np.ndarray]
    holding: np.ndarray
    whole: bool

    @functools.cached_property
    def grid(self) -> AgeGrid:
        shortest = 1.0 if self.whole else 1e-6 * self.holding[np.isfinite(self.holding)].min(initial=1e300)
        return AgeGrid.covering(lambda ages: self.survival(ages).max(axis=0, initial=0), shortest, self.whole)

    @functools.cached_property
    def lasting(self) -> np.ndarray:
        """`[edge, knot]`: the chance that a sojourn outlasts each knot and then takes the edge."""
        return self.probabilities[:, None] * self.survival(self.grid.knots)

    def stopped(self, state: int, ages: np.ndarray, rate: float) -> Stopped:
        """The totals of a sojourn in `state` that is cut short at each of `ages`. `ended` is `[age, next state]`."""
        own, ended = np.flatnonzero(self.sources == state), np.zeros((len(ages), self.size))
        for edge in own:
            ended[:, self.targets[edge]] += self.grid.stopped(self.lasting[edge], float, ages, rate).ended
        whole = self.grid.stopped(self.lasting[own].sum(axis=0), lambda: self.holding[state], ages, rate)
        return whole._replace(ended=ended)

    def discounted(
        self, costs: Costs, rate: float, targets: np.ndarray | None = None
    ) -> tuple[np.ndarray, Elimination]:
        """The cost of all the future from a new sojourn in each state, and the system that it solves.

        `costs` has a row for each state. With `targets`, the edges lead there but cost what they did.
        """
        endless = np.array([np.inf])
        ended, time = np.zeros((2, len(self.sources)))
        for edge, lasting in enumerate(self.lasting):
            (ended[edge],), (time[edge],), _ = self.grid.stopped(lasting, float, endless, rate)
        time = np.where(
            np.bincount(self.sources, minlength=self.size), np.bincount(self.sources, time, self.size), 1 / rate
        )
        paid = np.bincount(self.sources, ended * costs.of_edges(self.sources, self.targets), self.size)
        places = self.sources, self.targets if targets is None else targets
        # What discounting takes from a sojourn acts as an exit, so the system is solved without subtraction.
        system = Elimination(sparse.csr_array((ended, places), (self.size, self.size)), rate * time)
        return system.solve(costs.per_time * time + paid), system
