"""An estimator whose kernel is a function of parameters that maximise a likelihood."""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from smchain.inference.counts import Counts
from smchain.inference.estimators.base import Chunks, Estimator, Spread
from smchain.inference.estimators.likelihood.maximum import Maximum, end_to_end
from smchain.inference.formulas import normal_quantile
from smchain.laws.log_forms import QuickResidual
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer

# A figure is marked as extrapolated if ending the laws at the oldest age seen would move it by this share.
_NOTABLE_EFFECT = 0.01


class Maxima:
    """Independent parts of one likelihood, with their parameters end to end. Part i is of the counts' `rows[i]`."""

    def __init__(self, parts: Sequence[Maximum], rows: Sequence[np.ndarray]) -> None:
        self.parts, self.rows = tuple(parts), tuple(rows)
        self.slices = end_to_end(len(part.theta) for part in parts)
        self.theta = np.concatenate([[], *(part.theta for part in parts)])
        self.value = float(sum(part.value for part in parts))
        self.converged = all(part.converged for part in parts)

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        return linalg.block_diag(np.zeros((0, 0)), *(part.covariance for part in self.parts))

    @functools.cached_property
    def root(self) -> np.ndarray:
        """A square root of the covariance."""
        values, vectors = np.linalg.eigh(self.covariance)
        return vectors * np.sqrt(np.maximum(values, 0))

    @functools.cached_property
    def irregular(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype=bool), *(part.irregular for part in self.parts)])

    @functools.cached_property
    def _scores(self) -> list[np.ndarray]:
        return [part.objective.scores(part.theta) for part in self.parts]

    def influence(self, groups: sparse.sparray) -> np.ndarray:
        """`[parameter, group]`: how the estimates move with the weight of each group of sojourns."""
        groups = sparse.csc_array(groups)
        totals = [groups[:, rows] @ scores for rows, scores in zip(self.rows, self._scores, strict=True)]
        return self.covariance @ np.hstack([np.zeros((groups.shape[0], 0)), *totals]).T

    def profile_ends(self, index: int, level: float) -> list[np.ndarray]:
        """All the parameters at each end of one's profile-likelihood interval."""
        part, own = next((part, own) for part, own in zip(self.parts, self.slices, strict=True) if index < own.stop)
        ends = part.profile_ends(index - own.start, level)
        return [np.concatenate([self.theta[: own.start], end, self.theta[own.stop :]]) for end in ends]


def tail_effect(answer: Answer, kernel: Kernel, oldest: np.ndarray) -> np.ndarray:
    """To first order, what a measure owes to the lengths of sojourns that outlast the `oldest` age of their state."""
    gradient, effect = answer.gradient, np.zeros(len(answer.value))
    for edge in gradient.terms:
        law, age = kernel.laws[edge], int(oldest[kernel.sources[edge]])
        if np.max(answer.horizon) > age and (mass := law.sf(age)) > 1e-200:
            at_once = gradient.at(edge, np.array([age + 1]), np.arange(len(effect)))[:, 0]
            later = gradient.mean(edge, QuickResidual(law, age), age)
            effect += kernel.probabilities[edge] * mass * (later - at_once) * (answer.horizon > age)
    return effect


def is_notable(effect: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Whether a `tail_effect` marks a figure as extrapolated, which lies `room` from its nearer bound."""
    return (abs(effect) > _NOTABLE_EFFECT * room) & (room > 0)


class LikelihoodEstimator(Estimator):
    """The delta method through the parameters. Irregular ones act through `alternatives` instead."""

    def __init__(self, maxima: Maxima, counts: Counts, absorbing: np.ndarray) -> None:
        self.maxima, self._alternatives = maxima, dict[float, list[list[Kernel]]]()
        super().__init__(self.kernel_of(maxima.theta), counts, absorbing)

    @abstractmethod
    def kernel_of(self, theta: np.ndarray) -> Kernel:
        """The kernel for any values of all the parameters."""

    @abstractmethod
    def slopes(self, answer: Answer) -> np.ndarray:
        """`[output, parameter]`: the derivatives of a measure."""

    @property
    def parameters(self) -> np.ndarray:
        """The regular parameters, on the working scale."""
        return self.maxima.theta[~self.maxima.irregular]

    def kernel_at(self, parameters: np.ndarray) -> Kernel:
        """The kernel for other values of `parameters`."""
        theta = self.maxima.theta.copy()
        theta[~self.maxima.irregular] = parameters
        return self.kernel_of(theta)

    def spread(self, answer: Answer) -> Spread:
        slopes = self.slopes(answer)
        variance = np.maximum(((slopes @ self.maxima.covariance) * slopes).sum(axis=1), 0)
        effect = self._tail_effect(answer)
        extrapolated = is_notable(effect, np.fmin(answer.value - answer.floor, answer.headroom))
        return Spread(variance, extrapolated | self.outlasts_never_left(answer), effect * extrapolated)

    def auto_interval(self, answer: Answer, spread: Spread, se: np.ndarray, level: float) -> tuple[np.ndarray, ...]:
        """The chance of a first event gets the scale ln(−ln R), on which a Weibull life is linear in its parameters."""
        if not answer.trend:
            return super().auto_interval(answer, spread, se, level)
        happened, waiting = (answer.value, answer.headroom) if answer.trend > 0 else (answer.headroom, answer.value)
        with np.errstate(all="ignore"):
            hazard = np.where(happened < 0.5, -np.log1p(-happened), -np.log(waiting))
            ends = hazard * np.exp(np.outer([-1, 1], answer.trend * normal_quantile(level) * se / (waiting * hazard)))
            lower, upper = -np.expm1(-ends) if answer.trend > 0 else np.exp(-ends)
        return np.fmin(lower, answer.value), np.fmax(upper, answer.value)

    def _tail_effect(self, answer: Answer) -> np.ndarray:
        return tail_effect(answer, self.kernel, self.oldest)

    def influence(self, answer: Answer, groups: sparse.sparray) -> Chunks:
        slopes, moves = self.slopes(answer), self.maxima.influence(groups)
        return lambda rows: slopes[rows] @ moves

    def alternatives(self, level: float) -> list[list[Kernel]]:
        if level not in self._alternatives:
            maxima = self.maxima
            groups = (own.start + np.flatnonzero(maxima.irregular[own]) for own in maxima.slices)
            self._alternatives[level] = [
                [self.kernel_of(end) for index in group for end in maxima.profile_ends(index, level)]
                for group in groups
                if len(group)
            ]
        return self._alternatives[level]
