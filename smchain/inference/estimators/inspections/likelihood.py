"""The log-likelihood of inspections."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from smchain.inference.estimators.inspections.dynamics import Endings, Passes, VisitDynamics
from smchain.inference.estimators.inspections.emissions import Emissions
from smchain.inference.estimators.inspections.histories import VisitHistories
from smchain.inference.estimators.likelihood.maximum import Objective

_LARGEST_EFFECT = 10.0  # of one standard deviation of a covariate
_NUDGE = 1e-5
_FRESH_STEPS = 3


class VisitLikelihood(Objective):
    """θ holds the parameters of the dynamics, the effects `[shifted parameter, term]`, and those of the emissions.

    `patterns[pattern, term]` holds the distinct covariates. Without any it has one empty row.
    """

    settled = 1e-9

    def __init__(
        self, histories: VisitHistories, dynamics: VisitDynamics, emissions: Emissions, patterns: np.ndarray
    ) -> None:
        self.histories, self.dynamics, self.emissions, self.patterns = histories, dynamics, emissions, patterns
        own, effects = len(dynamics.lower), np.full(len(dynamics.shifted) * patterns.shape[1], _LARGEST_EFFECT)
        self.effects, self.errors = slice(own, own + len(effects)), slice(own + len(effects), None)
        self.lower = np.concatenate([dynamics.lower, -effects, emissions.lower])
        self.upper = np.concatenate([dynamics.upper, effects, emissions.upper])
        self.whole = np.append(dynamics.whole, np.zeros(len(self.lower) - own, dtype=bool))
        self._fixed_emission = self._emission(self.start(dynamics.lower), histories)
        self._visit_weights = histories.weight[histories.owner]
        self._last: tuple[bytes, float, np.ndarray] = b"", 0.0, np.zeros(0)

    def start(self, own: np.ndarray) -> np.ndarray:
        """θ from the parameters of the dynamics, with no effects and few errors."""
        return np.concatenate([own, np.zeros(self.effects.stop - self.effects.start), self.emissions.start])

    def roughly(self) -> VisitLikelihood:
        """The same likelihood, for climbs that need only come near the top."""
        other = copy.copy(self)
        other.settled = 2e-3
        return other

    def reweighted(self, weight: np.ndarray) -> VisitLikelihood:
        """The likelihood with each history seen so many times."""
        histories = replace(self.histories, weight=1.0 * weight).take(np.flatnonzero(weight))
        return VisitLikelihood(histories, self.dynamics, self.emissions, self.patterns)

    def at_covariates(self, theta: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`[row, parameter]`: the parameters of the dynamics for each row of covariates."""
        shifted, own = self.dynamics.shifted, np.tile(theta[: self.effects.start], (len(rows), 1))
        own[:, shifted] += rows @ theta[self.effects].reshape(len(shifted), -1).T
        return own

    def passes(self, theta: np.ndarray, histories: VisitHistories, possible: np.ndarray | None = None) -> Passes:
        """Both passes over any histories. `possible[visit, state]` rules true states out."""
        emission = self._emission(theta, histories) * (1.0 if possible is None else possible)
        return self.dynamics.passes(self._own(theta), histories, emission)

    def endings(self, theta: np.ndarray, histories: VisitHistories) -> Endings:
        return self.dynamics.endings(self._own(theta), histories, self._emission(theta, histories))

    def _own(self, theta: np.ndarray) -> np.ndarray:
        return self.at_covariates(theta, self.patterns)

    def _emission(self, theta: np.ndarray, histories: VisitHistories) -> np.ndarray:
        return self.emissions.table(theta[self.errors]).take(self.emissions.rows(histories), axis=0)

    @np.errstate(all="ignore")
    def _evaluated(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and each history's score. A climb asks for the one and then the other, so the last is kept."""
        if self._last[0] != theta.tobytes():
            histories = self.histories
            emission = self._emission(theta, histories) if len(self.emissions.start) else self._fixed_emission
            chance, smoothed, scores = self.dynamics.passes(self._own(theta), histories, emission)
            if len(theta) > self.effects.start:
                effects = scores[:, self.dynamics.shifted, None] * self.patterns[histories.pattern, None]
                errors = self.emissions.scores(theta[self.errors], histories, smoothed)
                scores = np.hstack([scores, effects.reshape(len(scores), -1), errors])
            value = float(self._visit_weights @ np.log(chance))
            self._last = theta.tobytes(), value if np.isfinite(value + scores.sum()) else -np.inf, scores
        return self._last[1:]

    def value(self, theta: np.ndarray) -> float:
        return self._evaluated(theta)[0]

    def scores(self, theta: np.ndarray) -> np.ndarray:
        return self._evaluated(theta)[1]

    def score(self, theta: np.ndarray) -> np.ndarray:
        return self.histories.weight @ self.scores(theta)

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The information comes from differences of the exact score."""
        score, information = self.score(theta), np.zeros((len(theta), len(theta)))
        for index in np.flatnonzero(~self.whole):
            information[index] = (score - self.score(theta + _NUDGE * (np.arange(len(theta)) == index))) / _NUDGE
        return score, (information + information.T) / 2

    def guide(self) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """The scatter of the histories' scores for the first steps, kept up to date by the BFGS formula."""
        trail: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

        def derivatives(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            score, weight = self.score(theta), self.histories.weight
            if len(trail) < _FRESH_STEPS:
                centred = self.scores(theta) - score / weight.sum()
                curvature = (centred.T * weight) @ centred + 0.1 * np.eye(len(theta))
            else:
                curvature = trail[-1][2]
            if trail:
                move, change = theta - trail[-1][0], trail[-1][1] - score
                expected = curvature @ move
                # Powell's damping keeps the curvature positive where the likelihood is not concave.
                if move @ change < 0.2 * (bend := move @ expected):
                    change = expected + 0.8 * bend / (bend - move @ change) * (change - expected)
                if bend > 0:
                    curvature = curvature + np.outer(change, change) / (move @ change)
                    curvature -= np.outer(expected, expected) / bend
            trail.append((theta, score, curvature))
            return score, curvature

        return derivatives
