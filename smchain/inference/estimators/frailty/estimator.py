"""The kernels of a frailty model: of a unit drawn at random, and of a unit of the log."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from smchain.errors import SmchainError
from smchain.inference.estimators.base import Spread
from smchain.inference.estimators.frailty.mixture import MeanOverUnits, MixedKernel, factor_nodes
from smchain.inference.estimators.likelihood.estimator import tail_effect
from smchain.inference.estimators.regression.estimator import AtCovariates, Hazards
from smchain.inference.estimators.regression.shared_frailty import Posterior
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer

# Above this variance the factors are so far apart that the rule needs twice the nodes.
_WIDE = 1.5


def variance_ends(hazards: Hazards, level: float) -> list[np.ndarray]:
    """All the parameters at each end of the variance's profile-likelihood interval."""
    drop = special.chdtri(1, 1 - level) / 2
    return hazards.maxima.profile_ends(len(hazards.maxima.theta) - 1, -np.expm1(-drop))


def factor_limits(hazards: Hazards, level: float) -> np.ndarray:
    """`[end, unit]`: limits for each unit's factor, which hold even at the upper end of the variance's interval."""

    def quantiles(posterior: Posterior) -> np.ndarray:
        mean, scale = posterior.mean, posterior.variance / posterior.mean
        return scale * special.gammaincinv(mean / scale, np.array([[1 - level], [1 + level]]) / 2)

    fitted, wider = (
        quantiles(hazards.posterior(each)) for each in (hazards.maxima.theta, variance_ends(hazards, level)[1])
    )
    return np.array([np.minimum(fitted[0], wider[0]), np.maximum(fitted[1], wider[1])])


class RandomUnit(AtCovariates):
    """A unit of which only the design row is known. Its kernel is a `MixedKernel`."""

    kernel: MixedKernel

    def refitted(self, count: np.ndarray) -> AtCovariates:  # type: ignore[override]
        """A resample with no failure has no frailty."""
        hazards = replace(self.hazards, rows=self.hazards.rows.recounted(count))
        return (AtCovariates if hazards.frailty is None else RandomUnit)(hazards, self.row, self.declared)

    def _nodes(self, variance: float) -> tuple[np.ndarray, np.ndarray]:
        return factor_nodes(variance, fine=self.maxima.theta[-1] > _WIDE)

    def kernel_of(self, theta: np.ndarray) -> MixedKernel:
        variance, typical = theta[-1], self.hazards.kernel(theta, self.row)
        factors, weights = self._nodes(variance)
        members = [self.hazards.kernel(theta, self.row, factor, typical) for factor in factors]
        return MixedKernel(typical, members, factors, weights, variance)

    @functools.cached_property
    def _node_slopes(self) -> np.ndarray:
        """The derivative of each node's logarithm in the variance."""
        above, below = (self._nodes(self.kernel.variance * (1 + sign * 1e-4))[0] for sign in (1, -1))
        return np.log(above / below) / (2e-4 * self.kernel.variance)

    def slopes(self, answer: Answer) -> np.ndarray:
        slopes = np.zeros((len(answer.value), len(self.maxima.theta)))
        for member, part in self.kernel.split(answer).items():
            own, by_factor = self.hazards.slopes(
                part.gradient, self.row, 1.0 if member < 0 else self.kernel.factors[member]
            )
            slopes += own
            if member >= 0:
                slopes[:, -1] += by_factor * self._node_slopes[member]
        return slopes

    def _tail_effect(self, answer: Answer) -> np.ndarray:
        kernels: Sequence[Kernel] = [*self.kernel.members, self.kernel]
        effect = np.zeros(len(answer.value))
        for member, part in self.kernel.split(answer).items():
            effect += tail_effect(part, kernels[member], self.oldest)
        return effect

    def auto_interval(self, answer: Answer, spread: Spread, se: np.ndarray, level: float) -> tuple[np.ndarray, ...]:
        """A mean has no upper limit if a variance that the log allows would make it infinite."""
        lower, upper = super().auto_interval(answer, spread, se, level)
        if isinstance(answer, MeanOverUnits) and variance_ends(self.hazards, level)[1][-1] >= answer.critical:
            return np.maximum(lower, np.fmin(answer.least, answer.value) / 2), np.full(len(upper), np.inf)
        return lower, upper

    def least_mean(self, answer: Answer, events: float) -> float:
        return answer.least / 2 if isinstance(answer, MeanOverUnits) else super().least_mean(answer, events)


class NamedUnit(AtCovariates):
    """The unit with the code `unit`, at the mean factor that its record gives it."""

    def __init__(self, hazards: Hazards, row: np.ndarray, unit: int, absorbing: np.ndarray) -> None:
        self._unit = unit
        super().__init__(hazards, row, absorbing)

    def _factor(self, theta: np.ndarray) -> float:
        return float(self.hazards.posterior(theta).mean[self._unit])

    def kernel_of(self, theta: np.ndarray) -> Kernel:
        return self.hazards.kernel(theta, self.row, self._factor(theta))

    def _slopes(self, answer: Answer) -> tuple[np.ndarray, np.ndarray]:
        return self.hazards.slopes(answer.gradient, self.row, self._factor(self.maxima.theta))

    def slopes(self, answer: Answer) -> np.ndarray:
        slopes, by_factor = self._slopes(answer)
        return slopes + np.outer(by_factor, self.hazards.factor_slopes[self._unit])

    def alternatives(self, level: float) -> list[list[Kernel]]:
        """The unit's factor is uncertain however large the fleet is."""
        limits = factor_limits(self.hazards, level)[:, self._unit]
        return [*super().alternatives(level), [self.hazards.kernel(self.maxima.theta, self.row, z) for z in limits]]

    def refitted(self, count: np.ndarray) -> NamedUnit:
        raise SmchainError('A bootstrap draws units at random, so it has no named unit. Use method="auto".')
