"""The maximum-likelihood estimate of a kernel whose laws come from named families."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from smchain.base.states import StateSpace
from smchain.errors import SmchainError
from smchain.inference.counts import Counts
from smchain.inference.estimators.likelihood.estimator import LikelihoodEstimator, Maxima
from smchain.inference.estimators.parametric.families import Family
from smchain.inference.estimators.parametric.selection import (
    ENOUGH_FOR_A_SHAPE,
    Gains,
    fit_block,
    gains_over,
    parameter_cost,
)
from smchain.inference.estimators.parametric.terms import Terms
from smchain.inference.estimators.shared_laws import law_name, law_numbers, seen_edges
from smchain.inference.settings import Families
from smchain.laws.log_forms import QuickResidual
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer

Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class FittedLaw:
    """One sojourn law: where its parameters lie among all, the edges that share it, and what was asked for."""

    name: str
    family: Family
    own: slice
    edges: np.ndarray
    asked: str
    completed: int
    candidates: Gains  # if the law was chosen


def edge_families(laws: Iterable[FittedLaw], kernel: Kernel) -> dict[Pair, str]:
    """The family that each edge of the kernel was given."""
    by_edge = {edge: law.family.name for law in laws for edge in law.edges.tolist()}
    return {(int(kernel.sources[edge]), int(kernel.targets[edge])): by_edge[edge] for edge in sorted(by_edge)}


class Parametric(LikelihoodEstimator):
    """`asked` maps pairs of state codes to a family's name or "auto"."""

    def __init__(
        self, counts: Counts, absorbing: np.ndarray, asked: Mapping[Pair, str], dependence: str, criterion: str
    ) -> None:
        self.dependence, self.criterion, self._size = dependence, criterion, len(counts.states)
        self._step = counts.clock.step_number
        self.sources, self.targets = sources, targets = seen_edges(counts)
        law = law_numbers(sources, targets, dependence)
        self.observations = int(counts.count[np.isin(counts.state, sources)].sum())
        penalty = parameter_cost(criterion, self.observations)

        self.block_edges, self.blocks, names = _blocks(sources, law, dependence), [], []
        for edges in self.block_edges:
            _, first, numbers = np.unique(law[edges], return_index=True, return_inverse=True)
            names.append([asked[sources[edge], targets[edge]] for edge in edges[first]])
            self.blocks.append(fit_block(Terms(counts, sources[edges], targets[edges], numbers), names[-1], penalty))
        maxima = Maxima([each.maximum for each in self.blocks], [each.block.terms.rows for each in self.blocks])

        self.laws: list[FittedLaw] = []
        for fitted, edges, whole, wanted in zip(self.blocks, self.block_edges, maxima.slices, names, strict=True):
            block, best = fitted.block, fitted.maximum
            for index, (family, own) in enumerate(zip(block.families, block.slices, strict=True)):
                shared = edges[block.terms.law == index]
                candidates = gains_over(best, fitted.candidates.get(index, {}))
                name = law_name(counts.states, sources[shared[0]], targets[shared[0]], dependence)
                place, completed = slice(whole.start + own.start, whole.start + own.stop), block.terms.completed[index]
                self.laws.append(FittedLaw(name, family, place, shared, wanted[index], int(completed), candidates))
        super().__init__(maxima, counts, absorbing)

    @property
    def families(self) -> dict[Pair, str]:
        return edge_families(self.laws, self.kernel)

    def refitted(self, count: np.ndarray) -> Parametric:
        """The families stay as they were chosen."""
        return Parametric(self.counts.recounted(count), self.declared, self.families, self.dependence, self.criterion)

    def resampled(self, count: np.ndarray) -> tuple[Kernel, np.ndarray]:
        """A resample that keeps every transition and family shares this fit's terms, and climbs from its maximum."""
        terms = [fitted.block.terms.reweighted(count[fitted.block.terms.rows]) for fitted in self.blocks]
        families_hold = all(
            own.jumps.all() and (own.completed >= ENOUGH_FOR_A_SHAPE)[[len(f.working) > 1 for f in families]].all()
            for own, families in zip(terms, (fitted.block.families for fitted in self.blocks), strict=True)
        )
        if not terms or not families_hold or self.never_left.any():
            return super().resampled(count)
        theta = np.concatenate([fitted.resampled(own) for fitted, own in zip(self.blocks, terms, strict=True)])
        return self.kernel_of(theta, quick=True), self.unseen

    def kernel_of(self, theta: np.ndarray, quick: bool = False) -> Kernel:
        """`quick` laws are for a kernel that is evaluated once and never shown."""
        probabilities, laws = np.zeros(len(self.sources)), {}
        for fitted, edges, own in zip(self.blocks, self.block_edges, self.maxima.slices, strict=True):
            probabilities[edges] = fitted.block.probabilities(theta[own])
        for law in self.laws:
            build = law.family.quick_law if quick else law.family.law
            laws.update(dict.fromkeys(law.edges, build(self._step, *theta[law.own])))
        return Kernel(self._size, self.sources, self.targets, probabilities, [laws[edge] for edge in sorted(laws)])

    def slopes(self, answer: Answer) -> np.ndarray:
        maxima = self.maxima
        slopes = np.zeros((len(answer.value), len(maxima.theta)))
        for fitted, edges, own in zip(self.blocks, self.block_edges, maxima.slices, strict=True):
            if len(fitted.block.contrasts) and answer.gradient.touches(edges):
                odds = slice(own.start, own.start + len(fitted.block.contrasts))
                of_log = fitted.block.probability_slopes(maxima.theta[own])
                slopes[:, odds] = odds_slopes(answer, self.kernel, edges, of_log)
        for law in self.laws:
            for index in np.flatnonzero(np.diag(maxima.covariance)[law.own]).tolist():
                slopes[:, law.own.start + index] = law_slopes(answer, self.kernel, law, maxima.theta[law.own], index)
        return slopes


def odds_slopes(answer: Answer, kernel: Kernel, edges: np.ndarray, of_log: np.ndarray) -> np.ndarray:
    """`[output, contrast]`: a measure's derivatives in the log odds, from those `[edge, contrast]` of ln p."""
    means = np.array([answer.gradient.mean(edge, QuickResidual(kernel.laws[edge], 0)) for edge in edges])
    # Only differences within a state matter, and taking them first keeps a constant from leaving noise.
    means -= means[np.searchsorted(kernel.sources[edges], kernel.sources[edges])]
    return (means.T * kernel.probabilities[edges]) @ of_log


def law_slopes(answer: Answer, kernel: Kernel, law: FittedLaw, theta: np.ndarray, index: int) -> np.ndarray:
    """A measure's derivative in one of the parameters `theta` of a law."""
    derivative: Any = _Derivative(law.family, theta, index)
    return np.sum([kernel.probabilities[edge] * answer.gradient.mean(edge, derivative) for edge in law.edges], axis=0)


class _Derivative:
    """The derivative of a law in one parameter. A gradient's mean is linear in the law, so this can stand for one."""

    support_end = np.inf

    def __init__(self, family: Family, theta: np.ndarray, index: int) -> None:
        # A first difference can take a shorter step than the second ones of the likelihood.
        self._nudge = family.nudges(theta)[index] / 30
        points = theta + np.outer([0, 1, -1], np.arange(len(theta)) == index) * self._nudge
        self._form = family.form(*points.T[:, :, None])

    def _slope(self, logarithm: Callable[[np.ndarray], np.ndarray], k: Any, least: int) -> Any:
        steps = np.asarray(k, dtype=float)
        values, inside = np.zeros(steps.shape), steps >= least
        if inside.any():
            with np.errstate(all="ignore"):
                centre, up, down = logarithm(steps[inside])
                values[inside] = np.where(centre > -700, np.exp(centre) * (up - down) / (2 * self._nudge), 0.0)
        return values[()]

    def pmf(self, k: Any) -> Any:
        return self._slope(self._form.pmf, k, 1)

    def sf(self, k: Any) -> Any:
        return self._slope(self._form.sf, k, 1)

    def cdf(self, k: Any) -> Any:
        return -self.sf(k)

    def overshoot(self, after: int) -> float:
        return self._slope(self._form.overshoot, after, 0)


def _blocks(sources: np.ndarray, law: np.ndarray, dependence: str) -> list[np.ndarray]:
    """The edges, in groups that share neither a source nor a law."""
    group = sources
    if dependence in ("next", "none") and len(sources):
        group = csgraph.connected_components((sources[:, None] == sources) | (law[:, None] == law))[1]
    return [np.flatnonzero(group == each) for each in np.unique(group)]


def asked_families(
    family: Families, sources: np.ndarray, targets: np.ndarray, space: StateSpace, dependence: str
) -> dict[Pair, str]:
    """The user's `family` for each transition. A pair's entry overrides that of a state."""
    law, pairs = law_numbers(sources, targets, dependence), list(zip(sources.tolist(), targets.tolist(), strict=True))
    if not isinstance(family, Mapping):
        return dict.fromkeys(pairs, family)
    by_state: dict[int, set[str]] = {}
    by_pair: dict[int, set[str]] = {}
    for key, name in family.items():
        if key not in space and isinstance(key, tuple) and len(key) == 2:
            named, chosen = (
                by_pair,
                (sources == space.code(key[0], "family")) & (targets == space.code(key[1], "family")),
            )
        else:
            named, chosen = by_state, (targets if dependence == "next" else sources) == space.code(key, "family")
        for number in law[chosen].tolist():
            named.setdefault(number, set()).add(name)
    asked = {}
    for pair, number in zip(pairs, law.tolist(), strict=True):
        first, *others = sorted(by_pair.get(number) or by_state.get(number) or {"auto"})
        if others:
            raise SmchainError(
                f"With dependence={dependence!r} there is one law for {law_name(space.labels, *pair, dependence)}, "
                f"but family gives it both {first!r} and {others[0]!r}."
            )
        asked[pair] = first
    return asked
