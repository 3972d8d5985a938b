"""Turnbull's estimate of a life that is only known to end between two ages.

See Turnbull, "The empirical distribution function with arbitrarily grouped, censored and truncated data". It is worked
out here in the hazard that each cell of ages adds, in which the log-likelihood is concave, late entry included.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from smchain.errors import UndefinedError
from smchain.inference.counts import Counts
from smchain.inference.estimators.likelihood.estimator import LikelihoodEstimator, Maxima
from smchain.inference.estimators.likelihood.maximum import Maximum, Objective
from smchain.laws.tabulated import Tabulated
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer

_CERTAIN = 30.0  # the hazard of a cell that no life is known to pass
_ENDLESS = 1e-18  # a hazard a step
_MOST_STEPS = 200
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Lives:
    """`weight` lives, watched from the age `entry`, end in (`lower`, `upper`]. A survivor's `upper` is infinite."""

    entry: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray

    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the cells that can hold mass: from a `lower` to the next `upper` or `entry`, within a failure."""
        failed = np.isfinite(self.upper)
        closing = np.append(self.upper[failed], self.entry)
        points = np.unique(np.append(self.lower, closing))
        left, right = points[:-1], points[1:]
        opened, closed = (np.searchsorted(np.sort(ends[failed]), left, "right") for ends in (self.lower, self.upper))
        kept = np.isin(left, self.lower) & np.isin(right, closing) & (opened > closed)
        return left[kept], right[kept]


class CellLikelihood(Objective):
    """θ holds the hazard that each cell from `left` to `right` adds."""

    def __init__(self, lives: Lives, left: np.ndarray, right: np.ndarray) -> None:
        self.lives, self.left, self.right, size = lives, left, right, len(left)
        self.lower, self.upper, self.whole = np.zeros(size), np.full(size, _CERTAIN), np.zeros(size, dtype=bool)
        self._entered, self._passed, self._ended = (
            np.searchsorted(right, ages, "right") for ages in (lives.entry, lives.lower, lives.upper)
        )
        self._failed = np.isfinite(lives.upper)
        self.at_risk = self._spread(self._entered, self._passed, lives.weight)

    def _spread(self, first: np.ndarray, end: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each cell, the sum of the values whose run of cells holds it."""
        size = len(self.left) + 1
        return np.cumsum(np.bincount(first, values, size) - np.bincount(end, values, size))[:-1]

    def _within(self, theta: np.ndarray) -> np.ndarray:
        """The hazard within each life's interval, and a huge one for a survivor, whose term then vanishes."""
        total = np.append(0.0, np.cumsum(theta))
        return np.where(self._failed, np.minimum(total[self._ended] - total[self._passed], 300), 300)

    @np.errstate(divide="ignore")
    def value(self, theta: np.ndarray) -> float:
        return float(self.lives.weight @ np.log(-np.expm1(-self._within(theta))) - self.at_risk @ theta)

    def scores(self, theta: np.ndarray) -> np.ndarray:
        cells = np.arange(len(theta))
        entered, passed, ended = (cells >= ends[:, None] for ends in (self._entered, self._passed, self._ended))
        return (passed & ~ended) / np.expm1(self._within(theta))[:, None] - (entered & ~passed)

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        odds, weight, size = 1 / np.expm1(self._within(theta)), self.lives.weight, len(theta)
        runs = np.zeros((size + 1, size + 1))
        np.add.at(runs, (self._passed, self._ended), weight * odds * (1 + odds))
        # Cells i ≤ j share the runs that begin by i and end after j.
        shared = np.triu(runs.cumsum(axis=0)[:-1, :0:-1].cumsum(axis=1)[:, ::-1])
        return self._spread(self._passed, self._ended, weight * odds) - self.at_risk, shared + np.triu(shared, 1).T


def highest_hazards(lives: Lives) -> tuple[CellLikelihood, Maximum]:
    """The cells that get any hazard, and the maximum. Each step is Newton's, kept from going below 0."""
    from scipy import optimize  # Every summary imports this module, and few need the wait.

    objective = CellLikelihood(lives, *lives.cells())
    free = objective.at_risk > 0.5
    theta, converged = np.where(free, 1 / max(len(free), 1), _CERTAIN), not free.any()
    for _ in range(_MOST_STEPS):
        if converged:
            break
        score, information = objective.derivatives(theta)
        score, information = score[free], information[np.ix_(free, free)]
        root = linalg.cholesky(information + np.diag(1e-9 * information.diagonal() + 1e-9))
        aim = root @ theta[free] + linalg.solve_triangular(root, score, trans="T")
        step = np.zeros(len(theta))
        step[free] = optimize.nnls(root, aim, maxiter=30 * len(aim))[0] - theta[free]
        rise, value = score @ step[free], objective.value(theta)
        converged, share = rise < 1e-9 + 1e-14 * abs(value), 1.0
        if not converged:
            shares = 0.5 ** np.arange(40)
            share = next((s for s in shares if objective.value(theta + s * step) > value + s * rise / 3), 0.0)
        theta = theta + share * step
    used = theta > 1e-12
    kept = CellLikelihood(lives, objective.left[used], objective.right[used])
    return kept, Maximum(kept, theta[used], kept.value(theta[used]), bool(converged))


class Turnbull(LikelihoodEstimator):
    """The kernel of one jump, from the state `up` to `down`. The lives count whole steps.

    The lives do not say where in a cell its mass lies, nor what follows the oldest age. The estimate spreads it evenly
    and keeps the mean hazard, and intervals reach from the earliest law that fits to the latest.
    """

    pools_units = False

    def __init__(self, lives: Lives, counts: Counts, absorbing: np.ndarray, up: int, down: int) -> None:
        self.lives, self._edge, self._size = lives, (up, down), len(counts.states)
        cells, self.maximum = highest_hazards(lives)
        self.left, self.right = cells.left.astype(np.int64), cells.right.astype(np.int64)
        self.end = int(max(lives.lower.max(), self.right.max(initial=0)))
        if len(early := self.right[(cells.at_risk < 0.5) & (self.right < self.end)]):
            raise UndefinedError(
                f"Every unit watched before the age {counts.clock.from_steps(early[0])} has failed by then, so "
                'Turnbull\'s estimate cannot go on to the units that enter later. Name a family, such as "weibull".'
            )
        parts = [self.maximum] if len(self.left) else []
        super().__init__(Maxima(parts, [np.arange(len(lives.weight))] * len(parts)), counts, absorbing)
        self.oldest[up] = self.end

    def refitted(self, count: np.ndarray) -> Turnbull:
        lives, kept = self.lives, count > 0
        lives = Lives(lives.entry[kept], lives.lower[kept], lives.upper[kept], count[kept])
        return Turnbull(lives, self.counts, self.declared, *self._edge)

    def _law(self, theta: np.ndarray, first: np.ndarray, last: np.ndarray, tail_hazard: float) -> Tabulated:
        """Each cell's mass, spread evenly over the lengths from `first` to `last`."""
        survival, widths = np.exp(-np.append(0.0, np.cumsum(theta))), last - first + 1
        masses = np.repeat(survival[:-1] * -np.expm1(-theta) / widths, widths)
        lengths = np.repeat(first - (np.cumsum(widths) - widths), widths) + np.arange(widths.sum())
        return Tabulated.unchecked(lengths, masses, survival[-1] * (theta[-1] < _CERTAIN), self.end, tail_hazard)

    def _kernel(self, law: Tabulated) -> Kernel:
        return Kernel(self._size, self._edge[:1], self._edge[1:], [1.0], [law])

    def kernel_of(self, theta: np.ndarray) -> Kernel:
        if not len(theta):
            return Kernel(self._size, [], [], [], [])
        mean_hazard = np.minimum(theta, 3).sum() / (self.end - self.lives.entry.min())
        return self._kernel(self._law(theta, self.left + 1, self.right, max(-np.expm1(-mean_hazard), _ENDLESS)))

    def slopes(self, answer: Answer) -> np.ndarray:
        theta = self.maxima.theta
        slopes = np.zeros((len(answer.value), len(theta)))
        if len(theta) and answer.gradient.touches(np.array([0])):
            for index in np.flatnonzero(np.diag(self.maxima.covariance)):
                nudge = _NUDGE * theta[index] * (np.arange(len(theta)) == index)
                up, down = (answer.gradient.mean(0, self.kernel_of(theta + move).laws[0]) for move in (nudge, -nudge))
                slopes[:, index] = (up - down) / (2 * nudge[index])
        return slopes

    def alternatives(self, level: float) -> list[list[Kernel]]:
        if not len(theta := self.maxima.theta):
            return []
        earliest = np.append(int(self.lives.entry.min()), self.right[:-1]) + 1
        latest = np.append(self.left[1:], self.end)
        extremes = [self._law(theta, earliest, earliest, 1.0), self._law(theta, latest, latest, _ENDLESS)]
        return [*super().alternatives(level), [self._kernel(law) for law in extremes]]
