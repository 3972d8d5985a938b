"""The maximum of a log-likelihood, its covariance, and profile intervals where the covariance says nothing."""

from __future__ import annotations

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

_MOST_STEPS = 200
_LONGEST_STEP = 3.0
# The rise that Newton's method still expects when it stops, and the most that it may expect when it stalls.
_SETTLED, _CLOSE_ENOUGH = 1e-10, 1e-4
# Parameters are logarithms, so a larger standard error means that the likelihood is flat.
_UNDETERMINED = 20.0
# Newton's method squares its error, so a step this short, which expects this small a rise, ends within _SETTLED.
_LAST_STEP, _LAST_RISE = 0.01, 1e-5
_MOST_REFINEMENTS = 8
_PROFILE_TOLERANCE = 1e-4


def end_to_end(sizes: Iterable[int], first: int = 0) -> list[slice]:
    """Where groups of so many parameters lie in θ, if they follow one another from the position `first`."""
    return [slice(start, stop) for start, stop in itertools.pairwise(itertools.accumulate(sizes, initial=first))]


class Objective(ABC):
    """A log-likelihood on a box. The parameters in the mask `whole` are whole numbers, with no derivatives."""

    lower: np.ndarray
    upper: np.ndarray
    whole: np.ndarray
    settled = _SETTLED

    @abstractmethod
    def value(self, theta: np.ndarray) -> float:
        """The log-likelihood, which may be −inf."""

    @abstractmethod
    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score and the observed information."""

    @abstractmethod
    def scores(self, theta: np.ndarray) -> np.ndarray:
        """`[kind, parameter]`: the score of one sojourn of each kind."""

    def guide(self) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """What steers one climb: `derivatives`, or the score with a cheaper stand-in for the information."""
        return self.derivatives

    def entangled(self, undetermined: np.ndarray) -> np.ndarray:
        """The mask of parameters whose standard errors mean nothing if those of the given mask do not."""
        return undetermined


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a climb ended."""

    objective: Objective
    theta: np.ndarray
    value: float
    converged: bool
    _ends: dict[tuple[int, float], tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @property
    def covariance(self) -> np.ndarray:
        """The inverse information, with zeros for the parameters that had to be held for it to exist."""
        return self._curvature[0]

    @property
    def irregular(self) -> np.ndarray:
        """The mask of parameters that are whole numbers, on a boundary or undetermined."""
        return self._curvature[1]

    @functools.cached_property
    def _curvature(self) -> tuple[np.ndarray, np.ndarray]:
        objective, theta = self.objective, self.theta
        information = objective.derivatives(theta)[1]
        held = objective.whole | (theta <= objective.lower) | (theta >= objective.upper)
        irregular, covariance = held.copy(), np.zeros(information.shape)
        while len(free := np.flatnonzero(~held)):
            inverse = _inverse(information[np.ix_(free, free)], np.maximum)
            variances = np.diag(inverse)
            if variances.max() <= _UNDETERMINED**2:
                covariance[np.ix_(free, free)] = inverse
                break
            flat = variances > _UNDETERMINED**2
            irregular[free] |= flat
            # Hold one that will have a profile interval, if there is one.
            held[free[np.lexsort([variances, flat & objective.entangled(irregular)[free]])[-1]]] = True
        return covariance, objective.entangled(irregular)

    def profile_ends(self, index: int, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The best parameters at each end of one parameter's profile-likelihood interval.

        The log-likelihood falls by −ln(1 − level), 3.0 at 95 %. That is exact for the end of a law's support and for
        a count of zero, and wider than the 1.92 that a regular parameter needs.
        """
        if (index, level) not in self._ends:
            least = self.value + math.log1p(-level)
            self._ends[index, level] = self._profile_end(index, -1, least), self._profile_end(index, 1, least)
        return self._ends[index, level]

    def _profile_end(self, index: int, sign: int, least: float) -> np.ndarray:
        return self._along_profile(self.objective, index, sign, least, _PROFILE_TOLERANCE, _MOST_STEPS)

    def _along_profile(
        self, objective: Objective, index: int, sign: int, least: float, tolerance: float, most_climbs: int
    ) -> np.ndarray:
        """Step outwards until the profile falls below `least`, then close in from both sides.

        A fall is measured by its square root, in which a parabola is straight. `tolerance` is a share of that.
        """
        top, whole, wanted = self.theta, objective.whole[index], math.sqrt(self.value - least)
        held = objective.whole | (np.arange(len(top)) == index)
        limit = (objective.lower if sign < 0 else objective.upper)[index]
        room, finest = abs(limit - top[index]), 1 if whole else 1e-6
        inside, near, near_fall, far, far_fall = top, 0.0, 0.0, math.inf, math.inf
        distance = min(2 * math.sqrt(self.covariance[index, index]) or 2.0, 2.0)
        for _ in range(most_climbs):
            if near == room or far - near <= finest:
                break
            if whole:
                distance = min(math.ceil(distance), far - 1)
            trial, distance = inside.copy(), min(distance, room)
            trial[index] = limit if distance == room else top[index] + sign * distance
            # Along a ridge the other parameters must move too, and the last move or the covariance shows how.
            ridge = inside - top if near else sign * self.covariance[index]
            ahead = inside + ridge * (distance - near) / (abs(ridge[index]) or np.inf)
            ahead = np.where(held, trial, np.clip(ahead, objective.lower, objective.upper))
            best = maximise(objective, max(trial, ahead, key=objective.value), held)
            fall = math.sqrt(max(self.value - best.value, 0.0))
            if not whole and abs(fall - wanted) < tolerance * wanted:
                return best.theta
            if fall <= wanted:
                inside, near, near_fall = best.theta, distance, fall
            else:
                far, far_fall = distance, fall
            if far == math.inf:
                distance *= min(max(wanted / max(fall, 1e-9), 1.3), 4.0)
            else:
                distance = near + (far - near) * min(max((wanted - near_fall) / (far_fall - near_fall), 0.25), 0.75)
        return inside


def maximise(objective: Objective, start: np.ndarray, held: np.ndarray | None = None) -> Maximum:
    """Climb from `start`, keeping the parameters in the mask `held` as they are."""
    held = np.zeros(len(start), dtype=bool) if held is None else held
    theta, smooth = np.clip(start, objective.lower, objective.upper), ~held & ~objective.whole
    for _ in range(_MOST_STEPS):
        theta, value, converged = _newton(objective, theta, smooth)
        before = theta
        for index in np.flatnonzero(objective.whole & ~held).tolist():
            theta, value = _best_whole(objective, theta, value, index)
        if np.array_equal(theta, before):
            return Maximum(objective, theta, value, converged)
        if not smooth.any() and objective.whole.sum() == 1:
            return Maximum(objective, theta, value, True)
    return Maximum(objective, theta, value, False)


def refine(objective: Objective, theta: np.ndarray) -> np.ndarray | None:
    """The smooth maximum close to `theta`, by whole Newton steps with no search along them.

    It is None unless the steps shrink, and stay inside the box where the likelihood is concave.
    """
    rise, step = np.inf, np.full(len(theta), np.inf)
    for _ in range(_MOST_REFINEMENTS):
        if not ((objective.lower < theta) & (theta < objective.upper)).all():
            return None
        if rise < _LAST_RISE and abs(step).max() < _LAST_STEP:
            return theta
        score, information = objective.derivatives(theta)
        _, step, not_concave = lapack.dposv(information, score)
        before, rise = rise, score @ step / 2
        if not_concave or not rise < before or abs(step).max() > _LONGEST_STEP:
            return None
        theta = theta + step
    return None


def _newton(objective: Objective, theta: np.ndarray, movable: np.ndarray) -> tuple[np.ndarray, float, bool]:
    value, rise = objective.value(theta), np.inf
    if value == -np.inf or not movable.any():
        return theta, value, value > -np.inf
    guide = objective.guide()
    for _ in range(_MOST_STEPS):
        score, information = guide(theta)
        if not np.isfinite(information).all():
            return theta, value, False
        step = _direction(objective, theta, movable, score, information)
        rise = score @ step / 2
        if rise < objective.settled:
            return theta, value, True
        step *= min(1, _LONGEST_STEP / abs(step).max())
        for _ in range(40):
            trial = np.clip(theta + step, objective.lower, objective.upper)
            if (reached := objective.value(trial)) > value:
                theta, value = trial, reached
                break
            if score @ step < _SETTLED:
                return theta, value, rise < _CLOSE_ENOUGH
            step /= 2
        else:
            break
    return theta, value, rise < _CLOSE_ENOUGH


def _direction(
    objective: Objective, theta: np.ndarray, movable: np.ndarray, score: np.ndarray, information: np.ndarray
) -> np.ndarray:
    """Newton's step in the parameters that it would not push out of the box."""

    def outwards(change: np.ndarray) -> np.ndarray:
        return ((theta <= objective.lower) & (change < 0)) | ((theta >= objective.upper) & (change > 0))

    free = movable & ~outwards(score)
    while True:
        step = np.zeros(len(theta))
        # Mirroring a wrong curvature keeps the step uphill.
        step[free] = _inverse(information[np.ix_(free, free)], lambda v, least: abs(v) + least) @ score[free]
        if not outwards(step).any():
            return step
        free = free & ~outwards(step)


def _inverse(information: np.ndarray, made_positive: Callable[..., np.ndarray]) -> np.ndarray:
    """The inverse, after `made_positive(eigenvalues, least)` has mended those of the correlation form."""
    scale = np.sqrt(np.maximum(abs(np.diag(information)), 1e-14))
    values, vectors = np.linalg.eigh(np.nan_to_num(information / np.outer(scale, scale)))
    vectors = vectors / scale[:, None]
    return vectors / made_positive(values, 1e-14) @ vectors.T


def _best_whole(objective: Objective, theta: np.ndarray, value: float, index: int) -> tuple[np.ndarray, float]:
    """The best value of one whole parameter, on grids that close in on it."""

    @functools.cache
    def at(candidate: float) -> float:
        return objective.value(np.where(np.arange(len(theta)) == index, candidate, theta))

    low, best = objective.lower[index], theta[index]
    reach = min(4 * best, objective.upper[index]) - low + 1
    grid = np.concatenate([low - 1 + np.geomspace(1, reach, 12), np.linspace(low, best, 6)])
    while True:
        grid = np.unique(np.rint(np.append(grid, best)))
        position = int(np.argmax([at(candidate) for candidate in grid]))
        best, left, right = grid[position], grid[max(position - 1, 0)], grid[min(position + 1, len(grid) - 1)]
        if max(best - left, right - best) <= 1:
            break
        grid = np.linspace(left, right, 7)
    if at(best) <= value + _SETTLED:
        return theta, value
    return np.where(np.arange(len(theta)) == index, best, theta), at(best)
