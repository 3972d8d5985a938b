"""The likelihood of units whose failure hazards are each multiplied by an unseen factor z of their own.

The factors follow a gamma law of mean 1 and variance v (Vaupel, Manton and Stallard, "The impact of heterogeneity in
individual frailty on the dynamics of mortality"). In continuous time, a unit with n failures and the exposure A has
the posterior Gamma(1/v + n, 1/v + A). Whole steps add a smooth correction, which a Gauss rule integrates.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from smchain.inference.estimators.likelihood.maximum import Objective, end_to_end
from smchain.inference.estimators.regression.state_hazards import Expansion, HazardLikelihood, ending_slope, log_ending

LEAST_VARIANCE, MOST_VARIANCE = 1e-8, 50.0
_NODES = 10


@dataclass(frozen=True, eq=False)
class Posterior:
    """By unit: its log-likelihood, the failures to expect at a factor of 1, and its factor's law on `[unit, node]`."""

    log_likelihood: np.ndarray
    expected: np.ndarray
    factors: np.ndarray
    chances: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return (self.factors * self.chances).sum(axis=1)

    @property
    def variance(self) -> np.ndarray:
        return ((self.factors - self.mean[:, None]) ** 2 * self.chances).sum(axis=1)


@dataclass(frozen=True, eq=False)
class _Records:
    """What the units' likelihoods need of the hazards: two sums by unit, and the last step's rates by jump."""

    exposure: np.ndarray
    without_factor: np.ndarray
    failing: np.ndarray
    other: np.ndarray


def _gamma_rule(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`[shape, node]`: Gauss nodes and weights for gamma laws of mean 1, by Golub and Welsch's method."""
    order, jacobi = np.arange(_NODES), np.zeros((len(shapes), _NODES, _NODES))
    jacobi[:, order, order] = 2 * order
    jacobi[:, order[1:], order[:-1]] = np.sqrt(order[1:] * (order[:-1] + shapes[:, None]))
    values, vectors = np.linalg.eigh(jacobi)
    return 1 + values / shapes[:, None], vectors[:, 0] ** 2


class SharedFrailty(Objective):
    """θ holds each state's parameters in turn, and then v.

    For each state, `frail` marks the causes that the factor acts on, and `units` gives each row's unit. Every row is
    one sojourn, and its count is the number of like units that its unit stands for.
    """

    def __init__(
        self, states: Sequence[HazardLikelihood], frail: Sequence[np.ndarray], units: Sequence[np.ndarray], size: int
    ) -> None:
        self.states, self._frail, self._units, self._size = states, frail, units, size
        self.slices = end_to_end(len(state.whole) for state in states)
        self.lower = np.concatenate([*(state.lower for state in states), [LEAST_VARIANCE]])
        self.upper = np.concatenate([*(state.upper for state in states), [MOST_VARIANCE]])
        self.whole = np.zeros(len(self.lower), dtype=bool)
        self._row_unit, self._weights = np.concatenate(units), np.zeros(size)
        self._weights[self._row_unit] = np.concatenate([state.counts.count for state in states])
        self._groups = [self._sums(unit).tocsc() for unit in units]
        self._jumper = np.concatenate([unit[state.done] for state, unit in zip(states, units, strict=True)])
        self._of_jumps = self._sums(self._jumper).tocsr()
        failed = np.concatenate([mask[state.cause] for state, mask in zip(states, frail, strict=True)])
        self.failures = np.bincount(self._jumper[failed], minlength=size)
        self._distinct, self._position = np.unique(self.failures, return_inverse=True)

    def _sums(self, unit: np.ndarray) -> sparse.coo_array:
        return sparse.coo_array((np.ones(len(unit)), (unit, np.arange(len(unit)))), shape=(self._size, len(unit)))

    def start(self) -> np.ndarray:
        return np.concatenate([*(state.start() for state in self.states), [0.5]])

    def entangled(self, undetermined: np.ndarray) -> np.ndarray:
        masks = [state.entangled(undetermined[own]) for state, own in zip(self.states, self.slices, strict=True)]
        return np.concatenate([*masks, undetermined[-1:]])

    def _records(self, theta: np.ndarray) -> _Records:
        exposure, rest, failing, other = np.zeros(self._size), np.zeros(self._size), [], []
        for state, own, frail, unit in zip(self.states, self.slices, self._frail, self._units, strict=True):
            accrued, last = state.exposure(theta[own])
            exposure += np.bincount(unit, accrued[frail].sum(axis=0), self._size)
            rest -= np.bincount(unit, accrued[~frail].sum(axis=0), self._size)
            rest += np.bincount(unit[state.done], np.log(last[state.cause, np.arange(len(state.cause))]), self._size)
            failing.append(last[frail].sum(axis=0))
            other.append(last[~frail].sum(axis=0))
        return _Records(exposure, rest, np.concatenate(failing), np.concatenate(other))

    def _posterior(self, records: _Records, variance: float) -> Posterior:
        """The gamma law of the rule counts as much of each last step as matches the posterior at its mean."""
        failures, expected = self.failures, records.exposure
        for _ in range(3):
            mean = (1 + variance * failures) / (1 + variance * expected)
            last_steps = -records.failing * ending_slope(mean[self._jumper] * records.failing + records.other)
            expected = records.exposure + self._of_jumps @ last_steps
        nodes, weights = (each[self._position] for each in _gamma_rule(1 / variance + self._distinct))
        factors = nodes * ((1 + variance * failures) / (1 + variance * expected))[:, None]
        totals = factors[self._jumper] * records.failing[:, None] + records.other[:, None]
        logs = self._of_jumps @ log_ending(totals) + factors * (expected - records.exposure)[:, None]
        largest = logs.max(axis=1)
        chances = weights * np.exp(logs - largest[:, None])
        rising = np.append(0, np.cumsum(np.log1p(variance * np.arange(failures.max()))))[failures]
        gamma = rising - (1 / variance + failures) * np.log1p(variance * expected)
        total = chances.sum(axis=1)
        return Posterior(
            records.without_factor + gamma + largest + np.log(total), expected, factors, chances / total[:, None]
        )

    @np.errstate(all="ignore")
    def posterior(self, theta: np.ndarray) -> Posterior:
        return self._posterior(self._records(theta), theta[-1])

    @np.errstate(all="ignore")
    def value(self, theta: np.ndarray) -> float:
        value = float(self._weights @ self.posterior(theta).log_likelihood)
        return value if np.isfinite(value) else -np.inf

    def _around(self, records: _Records, variance: float) -> tuple[list[Posterior], float, float]:
        """The posteriors at three values of v, their spacing, and how far `variance` lies from the middle one."""
        nudge = 1e-3 * (variance + 1 / (1 + self.failures.max()))
        middle = max(variance, nudge + LEAST_VARIANCE)
        return [self._posterior(records, middle + step * nudge) for step in (-1, 0, 1)], nudge, variance - middle

    def _factors(self, index: int, posterior: Posterior) -> np.ndarray:
        return np.where(self._frail[index][:, None, None], posterior.factors[self._units[index]], 1.0)

    def _unit_scores(self, expansions: Sequence[Expansion], posterior: Posterior, averaged: bool) -> np.ndarray:
        """`[node, unit, parameter]`: the score in the hazards' parameters were the factor known, or its mean."""
        parts = [
            each.scores(
                self._factors(index, posterior), self._groups[index], posterior.chances[unit] if averaged else None
            )
            for index, (each, unit) in enumerate(zip(expansions, self._units, strict=True))
        ]
        return np.concatenate(parts, axis=2)

    def _expansions(self, theta: np.ndarray) -> list[Expansion]:
        return [Expansion(state, theta[own]) for state, own in zip(self.states, self.slices, strict=True)]

    def _in_variance(self, around: Sequence[Posterior], nudge: float, offset: float) -> tuple[np.ndarray, np.ndarray]:
        """By unit: the first and second derivatives in v."""
        below, middle, above = (each.log_likelihood for each in around)
        second = (above - 2 * middle + below) / nudge**2
        return (above - below) / (2 * nudge) + offset * second, second

    @np.errstate(all="ignore")
    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Louis's identity: the information if the factors were known, less the variance of that score."""
        records, expansions, weights = self._records(theta), self._expansions(theta), self._weights
        posterior, (around, nudge, offset) = self._posterior(records, theta[-1]), self._around(records, theta[-1])
        by_node = self._unit_scores(expansions, posterior, averaged=False)
        means = np.einsum("un,nup->up", posterior.chances, by_node)
        centred = ((by_node - means) * np.sqrt(posterior.chances.T * weights)[:, :, None]).reshape(-1, len(theta) - 1)
        known = [
            each.information(self._factors(index, posterior), posterior.chances[unit])
            for index, (each, unit) in enumerate(zip(expansions, self._units, strict=True))
        ]
        first, second = self._in_variance(around, nudge, offset)
        information = linalg.block_diag(linalg.block_diag(*known) - centred.T @ centred, -weights @ second)
        below, above = (weights @ self._unit_scores(expansions, each, averaged=True)[0] for each in around[::2])
        information[-1, :-1] = information[:-1, -1] = (below - above) / (2 * nudge)
        return np.append(weights @ means, weights @ first), information

    @np.errstate(all="ignore")
    def scores(self, theta: np.ndarray) -> np.ndarray:
        """Only a whole unit has a score. Its sojourns share it evenly."""
        records = self._records(theta)
        means = self._unit_scores(self._expansions(theta), self._posterior(records, theta[-1]), averaged=True)[0]
        by_unit = np.c_[means, self._in_variance(*self._around(records, theta[-1]))[0]]
        return by_unit[self._row_unit] / np.bincount(self._row_unit)[self._row_unit, None]

    @np.errstate(all="ignore")
    def factor_slopes(self, theta: np.ndarray) -> np.ndarray:
        """`[unit, parameter]`: the derivatives of the logarithm of each unit's mean factor."""
        records = self._records(theta)
        posterior, (around, nudge, _) = self._posterior(records, theta[-1]), self._around(records, theta[-1])
        tilt = posterior.chances * (posterior.factors / posterior.mean[:, None] - 1)
        by_node = self._unit_scores(self._expansions(theta), posterior, averaged=False)
        return np.c_[np.einsum("un,nup->up", tilt, by_node), np.log(around[2].mean / around[0].mean) / (2 * nudge)]
