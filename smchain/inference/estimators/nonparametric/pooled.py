"""Nonparametric fits whose sojourn law depends on the state alone, on the next state alone, or on neither.

Each is a smooth function of some product-limit estimates, so a measure's gradient is carried over to those.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from smchain.inference.counts import Counts
from smchain.inference.estimators.base import Chunks, Estimator, Spread
from smchain.inference.estimators.nonparametric.hazards import StateHazards
from smchain.inference.estimators.nonparametric.product_limit import ProductLimit
from smchain.inference.estimators.shared_laws import law_numbers, seen_edges
from smchain.laws.base import SojournLaw
from smchain.laws.mixture import mixture
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer, Gradient, Window
from smchain.trajectories.sojourns import CENSORED


@dataclass(frozen=True, eq=False)
class _Borrowed:
    """A gradient term for `edge`: `weight` times the gradient on the edge `lender` of another kernel."""

    edge: int
    gradient: Gradient
    lender: int
    weight: float

    def at(self, lags: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        return self.weight * self.gradient.at(self.lender, lags, np.arange(self.gradient.outputs)[rows])

    def mean(self, law: SojournLaw, offset: int) -> np.ndarray:
        return self.weight * self.gradient.mean(self.lender, law, offset)


class Pooled(Estimator):
    """A kernel built from the product-limit fit `inner`, whose counts' rows stem from the rows `origin` of ours."""

    inner: ProductLimit
    origin: np.ndarray
    dependence: str

    @abstractmethod
    def _terms(self, gradient: Gradient) -> Iterator[Any]:
        """The gradient in the inner kernel."""

    @abstractmethod
    def _visits(self, visits: np.ndarray) -> np.ndarray:
        """The sojourns that an output depends on, by inner state."""

    @abstractmethod
    def hazards_of(self, state: int) -> StateHazards | None:
        """The estimate that a state's sojourn law rests on, unless an earlier state has the same."""

    def _carried(self, answer: Answer) -> Answer:
        return replace(answer, terms=lambda: self._terms(answer.gradient), visits=lambda: self._visits(answer.visits()))

    def spread(self, answer: Answer) -> Spread:
        spread = self.inner.spread(self._carried(answer))
        return replace(spread, extrapolated=spread.extrapolated | self.outlasts_never_left(answer))

    def auto_interval(self, answer: Answer, spread: Spread, se: np.ndarray, level: float) -> tuple[np.ndarray, ...]:
        return self.inner.auto_interval(self._carried(answer), spread, se, level)

    def influence(self, answer: Answer, groups: sparse.sparray) -> Chunks:
        return self.inner.influence(self._carried(answer), sparse.csc_array(groups)[:, self.origin])

    def refitted(self, count: np.ndarray) -> Estimator:
        return pooled(self.counts.recounted(count), self.declared, self.dependence)


class _Independent(Pooled):
    """Length and next state are independent: p_ij = N_ij / N_i, and each law is Kaplan and Meier's.

    The inner fit has a state for each of ours that holds only its choice of next state, one for each law, and an end.
    """

    def __init__(self, counts: Counts, absorbing: np.ndarray, dependence: str) -> None:
        size, done = len(counts.states), counts.completed
        sources, targets = seen_edges(counts)
        self.dependence, self._law = dependence, law_numbers(sources, targets, dependence)
        self._holder = np.full(size, -1)
        self._holder[sources] = size + self._law
        end, timed = size + len(np.unique(self._law)), self._holder[counts.state] >= 0
        self.origin, choices = np.concatenate([np.flatnonzero(done), np.flatnonzero(timed)]), int(done.sum())
        inner = Counts(
            tuple(range(end + 1)),
            counts.clock,
            np.concatenate([counts.state[done], self._holder[counts.state[timed]]]),
            np.concatenate([counts.next_state[done], np.where(done[timed], end, CENSORED)]),
            np.concatenate([np.ones(choices, dtype=np.int64), counts.duration[timed]]),
            np.concatenate([np.zeros(choices, dtype=np.int64), counts.entry_age[timed]]),
            counts.count[self.origin],
            np.zeros(end + 1, dtype=np.int64),
        )
        self.inner = ProductLimit(inner, np.isin(np.arange(end + 1), range(size, end), invert=True))
        parts, edges = self.inner.kernel, len(sources)
        laws = [parts.laws[edges + law] for law in self._law]
        super().__init__(Kernel(size, sources, targets, parts.probabilities[:edges], laws), counts, absorbing)

    def _terms(self, gradient: Gradient) -> Iterator[Any]:
        kernel = self.kernel
        for edge in gradient.terms:
            yield Window(edge, gradient.mean(edge, kernel.laws[edge]))
            yield _Borrowed(len(kernel.laws) + self._law[edge], gradient, edge, kernel.probabilities[edge])

    def _visits(self, visits: np.ndarray) -> np.ndarray:
        inner, timed = np.zeros((self.inner.kernel.size, visits.shape[1])), self._holder >= 0
        np.add.at(inner, self._holder[timed], visits[timed])
        return inner

    def hazards_of(self, state: int) -> StateHazards | None:
        holder = self._holder[state]
        return self.inner.states[holder] if holder >= 0 and holder not in self._holder[:state] else None


class _ByNextState(Pooled):
    """f_j is the mean of the product-limit f_ij, weighted by N_ij. Without censoring that is N_·j(k) / N_·j."""

    def __init__(self, counts: Counts, absorbing: np.ndarray) -> None:
        self.dependence, self.origin = "next", np.arange(len(counts.count))
        self.inner = ProductLimit(counts, absorbing)
        parts = self.inner.kernel
        jumps = np.array([n for hazards in self.inner.states for n in np.bincount(hazards.branch, hazards.jumps)])
        # With delayed entry, a transition can be seen and yet be given no probability and no law.
        jumps *= np.where(parts.probabilities > 0, 1.0, 1e-300)
        self._share = jumps / np.bincount(parts.targets, jumps)[parts.targets]
        shared = {}
        for target in np.unique(parts.targets):
            members = np.flatnonzero(parts.targets == target)
            shared[target] = mixture(self._share[members], [parts.laws[edge] for edge in members])
        laws: Sequence[SojournLaw] = [shared[target] for target in parts.targets]
        super().__init__(Kernel(parts.size, parts.sources, parts.targets, parts.probabilities, laws), counts, absorbing)

    def _terms(self, gradient: Gradient) -> Iterator[Any]:
        kernel, p = self.kernel, self.kernel.probabilities
        for edge in gradient.terms:
            yield Window(edge, gradient.mean(edge, kernel.laws[edge]))
            for member in np.flatnonzero((kernel.targets == kernel.targets[edge]) & (p > 0)).tolist():
                weight = p[edge] * self._share[member] / p[member]
                yield _Borrowed(member, gradient, edge, weight)
                yield Window(member, gradient.mean(edge, self.inner.kernel.laws[member]), weight=-weight)

    def _visits(self, visits: np.ndarray) -> np.ndarray:
        return visits

    def hazards_of(self, state: int) -> StateHazards | None:
        return self.inner.states[state]


def pooled(counts: Counts, absorbing: np.ndarray, dependence: str) -> Pooled:
    """The estimator for a dependence of "state", "next" or "none"."""
    return _ByNextState(counts, absorbing) if dependence == "next" else _Independent(counts, absorbing, dependence)
