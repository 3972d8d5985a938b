"""One state's estimated hazards, and how a measure's gradient turns into a variance through them.

h_j(a) = d_j(a) / Y(a), the jumps to j at age a over the sojourns at risk, and q_j(a) = S(a − 1) h_j(a) with
S(a) = Π (1 − Σ_j h_j(b)) over b ≤ a (Aalen and Johansen's form of the product-limit estimator).
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from smchain.inference.counts import Counts
from smchain.laws.base import SojournLaw
from smchain.laws.families import Geometric
from smchain.laws.tabulated import Tabulated
from smchain.models.semi_markov.sensitivity import Gradient
from smchain.numerics.jit import compiled, is_spared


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
    """The product-limit estimate for one state, from counts whose ages are all known.

    The arrays `age`, `branch`, `jumps`, `at_risk`, `hazard` and `survival` (to the age before) have one entry for
    each next state and age that saw a jump, sorted by next state and then age. `branch` indexes `targets`.
    """

    def __init__(self, counts: Counts, state: int, first_edge: int) -> None:
        own = counts.state == state
        self._entry, self._count, next_state = (counts.entry_age[own], counts.count[own], counts.next_state[own])
        self._exit = self._entry + counts.duration[own]
        self.sojourns = int(self._count.sum())
        self.oldest = int(self._exit.max(initial=0))
        self.exposure = self.exposure_after(0)

        done = next_state >= 0
        self._ages, age_rank = _ranked(self._exit[done])
        self.targets, branch = _ranked(next_state[done])
        self.edges = range(first_edge, first_edge + len(self.targets))
        cells, cell = _ranked(branch * len(self._ages) + age_rank)
        self.branch, self._age_rank = np.divmod(cells, max(len(self._ages), 1))
        self._bounds = np.searchsorted(self.branch, np.arange(len(self.targets) + 1))
        self._oldest_first = np.argsort(-self._age_rank, kind="stable")
        self.jumps = np.bincount(cell, self._count[done])

        at_risk, leaving = self.number_at_risk(self._ages), np.bincount(self._age_rank, self.jumps)
        self._survival_after = np.cumprod(np.append(1.0, (at_risk - leaving) / at_risk))
        self.age, self.at_risk = self._ages[self._age_rank], at_risk[self._age_rank]
        self.hazard, self.survival = self.jumps / self.at_risk, self._survival_after[self._age_rank]
        self.tail = self.fitted_tail if len(self.targets) and self._survival_after[-1] > 0 else None

    def number_at_risk(self, ages: np.ndarray) -> np.ndarray:
        """Y: the sojourns under observation through each of the sorted ages."""
        size = len(ages) + 1
        joining = np.bincount(np.searchsorted(ages, self._entry, side="right"), self._count, size)
        gone = np.bincount(np.searchsorted(ages, self._exit, side="right"), self._count, size)
        return np.cumsum(joining - gone)[:-1]

    def exposure_after(self, age: int) -> float:
        """The steps at risk at ages above `age`."""
        return float(np.maximum(self._exit - np.maximum(self._entry, age), 0.0) @ self._count)

    @functools.cached_property
    def fitted_tail(self) -> Tail:
        """The tail that the oldest jumps suggest, whether or not any mass is left for it."""
        older = np.cumsum(np.bincount(self._age_rank, self.jumps)[::-1])
        left_out = len(older) - 1 - np.searchsorted(older, tail_jumps(int(older[-1])))
        after = int(self._ages[left_out - 1]) if left_out > 0 else 0
        exposure = self.exposure_after(after)
        hazards = np.bincount(self.branch, self.jumps * (self.age > after)) / exposure
        return Tail(self.oldest, float(self._survival_after[-1]), hazards, after, exposure)

    def transitions(self) -> tuple[np.ndarray, list[Tabulated]]:
        """The probability and sojourn law of each next state."""
        masses, tail = self.survival * self.hazard, self.tail
        total_hazard = float(tail.hazards.sum()) if tail else 1.0
        tails = tail.mass * tail.hazards / total_hazard if tail else np.zeros(len(self.targets))
        chances = np.bincount(self.branch, masses) + tails
        laws = []
        for branch, chance in enumerate(chances):
            own = slice(*self._bounds[branch : branch + 2])
            # With delayed entry, a jump can be seen at an age that the estimate gives no mass.
            kept, scale = masses[own] > 0, chance or 1.0
            beyond = tails[branch] / scale if chance else 1.0
            laws.append(
                Tabulated.unchecked(self.age[own][kept], masses[own][kept] / scale, beyond, self.oldest, total_hazard)
            )
        return chances / (chances.sum() or 1.0), laws

    def sample_size(self, ages: np.ndarray) -> np.ndarray:
        """How many uncensored sojourns the data up to each age are worth: Y(a) / S(a − 1) at that age.

        With late entry it can rise, and its mean since the first entry then counts if that is less. It is 0 before
        that entry, and from any later age that nobody watched.
        """
        changes, worth = self._worth
        piece = np.maximum(np.searchsorted(changes, ages, side="right") - 1, 0)
        if not self._entry.any():
            return np.minimum.accumulate(worth)[piece]
        watched = changes > self.first_entry
        lapsed = np.cumsum(watched & (worth == 0)) > 0
        ages = np.clip(ages, 1, max(self.oldest, 1))
        totals = np.append(0, np.cumsum(worth[:-1] * np.diff(changes)))[piece]
        means = (totals + worth[piece] * (ages - changes[piece] + 1)) / np.maximum(ages - self.first_entry, 1)
        return np.where(lapsed[piece], 0, np.minimum(worth[piece], means))

    @functools.cached_property
    def first_entry(self) -> int:
        """The youngest age at which a sojourn came under observation."""
        return int(self._entry.min()) if len(self._entry) else 0

    @functools.cached_property
    def _worth(self) -> tuple[np.ndarray, np.ndarray]:
        """The ages at which Y(a) / S(a − 1) can change, and its values there."""
        changes = np.unique(np.concatenate([[0], self._entry, self._exit]))
        changes = changes[changes < max(self.oldest, 1)] + 1
        survival = self._survival_after[np.searchsorted(self._ages, changes)]
        worth = np.divide(self.number_at_risk(changes), survival, out=np.full(len(changes), np.inf), where=survival > 0)
        return changes, worth

    def first_unwatched_age(self, after: int = 0) -> float:
        """The youngest age between `after` and the oldest at which no sojourn was under observation, or infinity."""
        if not self._entry.any():
            return math.inf
        ages = np.unique(np.append(self._exit[(after <= self._exit) & (self._exit < self.oldest)], after)) + 1
        unwatched = ages[self.number_at_risk(ages) == 0]
        return float(unwatched[0]) if len(unwatched) else math.inf

    def tail_slopes(self, gradient: Gradient) -> tuple[np.ndarray, np.ndarray]:
        """The gradient's mean over the tail, by output, and the derivative in each tail hazard, `[output, branch]`."""
        tail = self.tail
        if tail is None:
            return np.zeros(gradient.outputs), np.zeros((gradient.outputs, len(self.targets)))
        total = float(tail.hazards.sum())
        # The derivative of a geometric law in its hazard is (that law − the sum of two such) / hazard.
        once = gradient.means(self.edges, Geometric(total), tail.start)
        twice = gradient.means(self.edges, _TwoGeometrics(total), tail.start + 1)
        shares = tail.hazards / total
        return once @ shares, tail.mass / total * (once - (twice @ shares)[:, None])

    def jacobian(
        self, gradient: Gradient, rows: np.ndarray, tail_slopes: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """`[row, cell]` derivatives of the outputs `rows` in each hazard, and the variance that they imply.

        A tail hazard is a weighted mean of the oldest hazards, so its derivative is passed on to them.
        """
        values, tail = gradient.at_cells(self.edges, self._bounds, self.age, rows), self.tail
        weight = self.at_risk * (self.age > tail.after) / tail.exposure if tail else np.zeros(len(self.age))
        cells = self._oldest_first, self.age, self.branch, self.hazard, self.survival, self.at_risk, weight
        spared = is_spared(lambda: 1e-4 + 4e-6 * len(self._ages) + 3e-8 * values.size)
        convert = _to_hazards_uncompiled if spared else _to_hazards
        return values, convert(values, tail_slopes[0][rows], np.ascontiguousarray(tail_slopes[1][rows]), *cells)


def _ranked(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in order, and the position of each value among them. It beats np.unique on few."""
    if len(values) > 200:
        return np.unique(values, return_inverse=True)
    distinct = np.array(sorted(set(values.tolist())), dtype=np.int64)
    return distinct, distinct.searchsorted(values)


@compiled
def _to_hazards(
    values: np.ndarray,
    tail_mean: np.ndarray,
    tail_slopes: np.ndarray,
    oldest_first: np.ndarray,
    age: np.ndarray,
    branch: np.ndarray,
    hazard: np.ndarray,
    survival: np.ndarray,
    at_risk: np.ndarray,
    tail_weight: np.ndarray,
) -> np.ndarray:
    """Turn derivatives in q into derivatives in the hazards, in place, and return each row's variance."""
    variance = np.zeros(len(values))
    for row in range(len(values)):
        later = tail_mean[row]  # the mean gradient among the sojourns that outlast this age
        begin = 0
        while begin < len(age):
            first, end = oldest_first[begin], begin
            leaving = drift = mean = 0.0
            while end < len(age) and age[oldest_first[end]] == age[first]:
                cell = oldest_first[end]
                gain = values[row, cell] - later
                values[row, cell] = survival[cell] * gain + tail_weight[cell] * tail_slopes[row, branch[cell]]
                leaving += hazard[cell]
                drift += hazard[cell] * gain
                mean += hazard[cell] * values[row, cell]
                end += 1
            # The multinomial variance, as a sum of squares so that it cannot be negative.
            spread = max(1 - leaving, 0.0) * mean * mean if leaving < 1 - 1e-14 else 0.0
            for position in range(begin, end):
                cell = oldest_first[position]
                spread += hazard[cell] * (values[row, cell] - mean) ** 2
            variance[row] += spread / at_risk[first]
            later += drift
            begin = end
    return variance


def _to_hazards_uncompiled(
    values: np.ndarray, tail_mean: np.ndarray, tail_slopes: np.ndarray, oldest_first: np.ndarray, *cells: np.ndarray
) -> np.ndarray:
    """The same for all rows at once, in NumPy."""
    age, branch, hazard, survival, at_risk, tail_weight = (each[oldest_first] for each in cells)
    is_first = np.diff(age, prepend=-1) != 0
    firsts, of_age = np.flatnonzero(is_first), is_first.cumsum() - 1
    gains, later = values.T[oldest_first], tail_mean
    with np.errstate(all="ignore"):
        for begin, end in itertools.pairwise([*firsts.tolist(), len(age)]):
            gain = gains[begin:end]
            gain -= later
            later = later + hazard[begin:end] @ gain
        values[:, oldest_first] = slopes = survival * gains.T + tail_weight * tail_slopes[:, branch]
        leaving, mean = np.add.reduceat(hazard, firsts), np.add.reduceat(hazard * slopes, firsts, axis=1)
        staying = np.where(leaving < 1 - 1e-14, (1 - leaving) * mean * mean, 0.0)
        return (staying / at_risk[firsts]).sum(axis=1) + (slopes - mean[:, of_age]) ** 2 @ (hazard / at_risk)
