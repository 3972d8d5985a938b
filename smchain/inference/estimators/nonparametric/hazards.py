"""One state's estimated hazards, their tail, and a measure's derivatives in them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from smchain.inference.estimators.nonparametric.risk_table import RiskTable
from smchain.inference.estimators.nonparametric.variance import to_hazards
from smchain.laws.base import SojournLaw
from smchain.laws.families import Geometric
from smchain.laws.tabulated import Tabulated
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Gradient


def tail_jumps(jumps: int) -> int:
    """How many of the oldest jumps set the tail's hazard. Their number grows with the data, and their share shrinks."""
    return max(10, math.ceil(2 * math.sqrt(jumps)))


@dataclass(frozen=True)
class Tail:
    """The constant hazards that continue a law beyond the longest sojourn, when that one is censored."""

    start: int  # the oldest age observed
    mass: float  # the estimated share of sojourns that last longer
    hazards: np.ndarray  # by next state
    after: int  # they are estimated from the ages above this
    exposure: float  # the steps at risk at those ages


class _TwoGeometrics(SojournLaw):
    """The sum of two geometric laws, less one step. Its closed forms are far quicker than a negative binomial's."""

    def __init__(self, hazard: float) -> None:
        self._one = Geometric(hazard)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"hazard": self._one.p}

    def _sf(self, k: np.ndarray) -> np.ndarray:
        return self._one.unchecked_sf(k) * (1 + k * self._one.p)

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        return np.where(k > 0, special.betainc(2, k, self._one.p), 0.0)

    def _pmf(self, k: np.ndarray) -> np.ndarray:
        return self._one.unchecked_pmf(k) * k * self._one.p

    def _overshoot(self, after: int, order: int) -> float:
        if order > 1:
            return super()._overshoot(after, order)
        return self._one.overshoot(after, 1) * (2 + (after - 1) * self._one.p)


class StateHazards:
    """One state's part of a `RiskTable`.

    The arrays `age`, `branch`, `jumps`, `at_risk`, `hazard` and `survival` (to the age before) have one entry for
    each next state and age that saw a jump, sorted by next state and then age. `branch` indexes `edges`.
    """

    def __init__(self, table: RiskTable, state: int) -> None:
        self._table, self._has_late_entry = table, table.has_late_entry[state]
        self.first_entry, self._outlasting = table.first_entry[state], table.outlasting[state]
        self.sojourns = int(table.sojourns.item(state))
        self.edges = edges = range(*table.first_edge[state : state + 2])
        self._cells = cells = slice(table.first_cell.item(edges.start), table.first_cell.item(edges.stop))
        self.age, self.jumps, self.at_risk = table.age[cells], table.jumps[cells], table.at_risk[cells]
        self.hazard, self.survival = table.hazard[cells], table.survival[cells]

        begin, end = table.first_span[state : state + 2]
        if begin < end and not table.span_end.item(begin):  # A sojourn censored at age 0 was never at risk.
            begin += 1
        self._spans = slice(begin, end)
        self.oldest: int = table.span_end.item(end - 1) if begin < end else 0
        self.tail = self.fitted_tail() if edges and self._outlasting > 0 else None

    @property
    def branch(self) -> np.ndarray:
        return self._table.edge[self._cells] - self.edges.start

    @property
    def _span_widths(self) -> np.ndarray:
        ends = self._table.span_end[self._spans]
        widths = ends.copy()
        widths[1:] -= ends[:-1]
        return widths

    def oldest_ages(self) -> tuple[int, float, float]:
        """The age above which the tail's hazard is estimated, with the jumps and the steps at risk above it."""
        table, spans = self._table, self._spans
        ends, at_risk = table.span_end[spans].tolist(), table.span_at_risk[spans].tolist()
        leaving = table.span_leaving[spans].tolist()
        wanted, jumps, exposure = tail_jumps(int(sum(leaving))), 0.0, 0.0
        for span in reversed(range(len(ends))):
            if jumps >= wanted and leaving[span]:
                return ends[span], jumps, exposure
            jumps += leaving[span]
            exposure += at_risk[span] * (ends[span] - (ends[span - 1] if span else 0))
        return 0, jumps, exposure

    def fitted_tail(self) -> Tail:
        """The tail that the oldest jumps suggest."""
        after, _, exposure = self.oldest_ages()
        hazards = np.bincount(self.branch, self.jumps * (self.age > after)) / exposure
        return Tail(self.oldest, self._outlasting, hazards, after, exposure)

    def oldest_jumps(self) -> tuple[int, dict[int, float]]:
        """The oldest age that has any mass, and by edge the part of it that one sojourn stands for."""
        # With delayed entry, the estimate can run out of mass before the oldest jump.
        ages = self.age if self.survival.item(self.age.argmax()) > 0 else self.age * (self.survival > 0)
        age, edges = ages.item(ages.argmax()), self._table.edge[self._cells]
        return age, {
            edges.item(cell): self.survival.item(cell) * self.hazard.item(cell) / self.at_risk.item(cell)
            for cell in (ages == age).nonzero()[0].tolist()
        }

    def sample_size(self, ages: np.ndarray) -> np.ndarray:
        """How many uncensored sojourns the data up to each age are worth: Y(a) / S(a − 1) at that age.

        With late entry it can rise, and its mean since the first entry then counts if that is less. It is 0 before
        that entry, and from any later age that nobody watched.
        """
        if not self.oldest:
            return np.zeros(len(ages))
        table, spans = self._table, self._spans
        ends, at_risk, survival = table.span_end[spans], table.span_at_risk[spans], table.span_survival[spans]
        span = ends[:-1].searchsorted(ages)
        if not self._has_late_entry:
            return (at_risk / survival)[span]
        worth = np.divide(at_risk, survival, out=np.full(len(ends), np.inf), where=survival > 0)
        lapsed = np.cumsum((ends > self.first_entry) & (worth == 0)) > 0
        ages, widths = np.clip(ages, 1, self.oldest), self._span_widths
        totals = np.append(0, np.cumsum(worth[:-1] * widths[:-1]))[span]
        means = (totals + worth[span] * (ages - (ends - widths)[span])) / np.maximum(ages - self.first_entry, 1)
        return np.where(lapsed[span], 0, np.minimum(worth[span], means))

    def first_unwatched_age(self, after: int = 0) -> float:
        """The youngest age between `after` and the oldest at which no sojourn was under observation, or infinity."""
        if not self._has_late_entry:
            return math.inf
        ends = self._table.span_end[self._spans]
        unwatched = (ends - self._span_widths)[(ends > after) & (self._table.span_at_risk[self._spans] == 0)]
        return max(unwatched.item(0), after) + 1.0 if len(unwatched) else math.inf

    def tail_slopes(self, gradient: Gradient) -> np.ndarray | None:
        """By output: the gradient's mean over any tail, and in further rows the derivative in each tail hazard."""
        tail = self.tail
        if tail is None:
            return None
        total = float(tail.hazards.sum())
        # The derivative of a geometric law in its hazard is (that law − the sum of two such) / hazard.
        once = gradient.means(self.edges, Geometric(total), tail.start)
        twice = gradient.means(self.edges, _TwoGeometrics(total), tail.start + 1)
        shares = tail.hazards / total
        return np.vstack([once @ shares, tail.mass / total * (once.T - twice @ shares)])

    def jacobian(
        self, gradient: Gradient, rows: np.ndarray, tail_slopes: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`[row, cell]` derivatives of the outputs `rows` in each hazard, and the variance that they imply.

        A tail hazard is a weighted mean of the oldest hazards, so its derivative is passed on to them.
        """
        bounds = self._table.first_cell[self.edges.start : self.edges.stop + 1] - self._cells.start
        values = np.ascontiguousarray(gradient.at_cells(self.edges, bounds, self.age, rows).T)
        if self.tail is None or tail_slopes is None:
            of_tail, weight = np.zeros((1 + len(self.edges), len(rows))), np.zeros(len(self.age))
        else:
            of_tail = tail_slopes.take(rows, axis=1)
            weight = self.at_risk * (self.age > self.tail.after) / self.tail.exposure
        oldest_first = (-self.age).argsort(kind="stable")
        cells = oldest_first, self.age, self.branch, self.hazard, self.survival, self.at_risk, weight
        return values.T, to_hazards(values, of_tail[0], of_tail[1:], *cells)


def fitted_kernel(table: RiskTable, states: Sequence[StateHazards]) -> Kernel:
    """The probability and the sojourn law of each transition."""
    masses, tails = table.survival * table.hazard, np.zeros(len(table.sources))
    tail_hazards = [float(state.tail.hazards.sum()) if state.tail else 1.0 for state in states]
    for state, total in zip(states, tail_hazards, strict=True):
        if state.tail:
            tails[state.edges.start : state.edges.stop] = state.tail.mass * state.tail.hazards / total
    chances = np.bincount(table.edge, masses) + tails
    # With delayed entry, a jump can be seen at an age that the estimate gives no mass, and a transition too.
    if np.count_nonzero(masses) == len(masses):
        ages, first_cell, masses, beyond = table.age, table.first_cell, masses / chances[table.edge], tails / chances
    else:
        kept = masses.nonzero()[0]
        ages, first_cell = table.age[kept], kept.searchsorted(table.first_cell)
        masses = masses[kept] / chances[table.edge[kept]]
        beyond = np.divide(tails, chances, out=np.ones(len(tails)), where=chances > 0)
    laws = [
        Tabulated.unchecked(ages[begin:end], masses[begin:end], tail, states[source].oldest, tail_hazards[source])
        for source, tail, (begin, end) in zip(
            table.sources.tolist(), beyond.tolist(), itertools.pairwise(first_cell.tolist()), strict=True
        )
    ]
    probabilities = chances / np.bincount(table.sources, chances)[table.sources]
    return Kernel(len(states), table.sources, table.targets, probabilities, laws)
