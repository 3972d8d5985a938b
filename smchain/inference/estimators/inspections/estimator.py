"""The kernel of a semi-Markov chain that was fitted to inspections."""

from __future__ import annotations

import numpy as np

from smchain.inference.estimators.inspections.dynamics import Laws
from smchain.inference.estimators.inspections.solution import VisitSolution
from smchain.inference.estimators.likelihood.estimator import LikelihoodEstimator
from smchain.inference.estimators.parametric.estimator import FittedLaw, edge_families, law_slopes, odds_slopes
from smchain.inference.estimators.shared_laws import law_name
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer


class InspectedKernel(LikelihoodEstimator):
    """The chain at one `row` of covariates. Its kinds of observation are whole histories."""

    pools_units = False  # The log's totals would be those of the visits, not of the jumps.

    def __init__(self, solution: VisitSolution, row: np.ndarray) -> None:
        dynamics = solution.likelihood.dynamics
        assert isinstance(dynamics, Laws)
        self.solution, self.dynamics, self._row, parts = solution, dynamics, row, solution.problem.parts
        self.laws: list[FittedLaw] = []
        for index, (family, own) in enumerate(zip(dynamics.families, dynamics.slices, strict=True)):
            edges = np.flatnonzero(dynamics.law == index)
            ends = dynamics.sources[edges[0]], dynamics.targets[edges[0]]
            name, candidates = law_name(parts.space.labels, *ends, parts.settings.dependence), solution.candidates
            self.laws.append(FittedLaw(name, family, own, edges, solution.asked[index], 0, candidates.get(index, {})))
        super().__init__(solution.maxima, parts.counts, solution.problem.final)

    @property
    def families(self) -> dict[tuple[int, int], str]:
        return edge_families(self.laws, self.kernel)

    def refitted(self, count: np.ndarray) -> InspectedKernel:
        return InspectedKernel(self.solution.resampled(count), self._row)

    def kernel_of(self, theta: np.ndarray) -> Kernel:
        return self.dynamics.kernel(self.solution.own(theta, self._row), self.solution.problem.parts.clock.step_number)

    def slopes(self, answer: Answer) -> np.ndarray:
        dynamics, own = self.dynamics, self.solution.own(self.maxima.theta, self._row)
        slopes = np.zeros((len(answer.value), len(own)))
        if len(dynamics.contrasts):
            edges, of_log = np.arange(len(dynamics.sources)), dynamics.probability_slopes(own)
            slopes[:, dynamics.odds] = odds_slopes(answer, self.kernel, edges, of_log)
        for law in self.laws:
            if not law.family.whole:
                for index in range(len(law.family.working)):
                    slopes[:, law.own.start + index] = law_slopes(answer, self.kernel, law, own[law.own], index)
        return slopes @ self.solution.own_weights(self._row)

    def alternatives(self, level: float) -> list[list[Kernel]]:
        if level not in self._alternatives:
            kernels = [self.kernel_of(theta) for theta in self.solution.peak.alternatives(level)]
            self._alternatives[level] = [kernels] if kernels else []
        return self._alternatives[level]
