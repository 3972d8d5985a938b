"""The highest peak of a likelihood of inspections, and what the visits leave open around it."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from smchain.inference.estimators.inspections.likelihood import VisitLikelihood
from smchain.inference.estimators.likelihood.maximum import Maximum, maximise

# A parameter is weak if its error, on the scale of logarithms, is above the first. Above the second it is tested.
_WEAK, _SUSPECT = 1.0, 0.2
_INSIDE = 1.92  # the fall of the log-likelihood that bounds a 95 % interval
_PACES = (8.0, 4.0, 3.0, 2.0, 1.0)  # moves of their logarithms, the farthest first
_PROFILE_TOLERANCE, _MOST_PROFILE_CLIMBS = 0.04, 14


@dataclass(frozen=True, eq=False)
class Peak(Maximum):
    """A maximum of a `VisitLikelihood`. `others` are where the climbs from other starts ended, and `plain`
    is the first start, whose laws have no memory.

    Sparse visits leave plateaus, which the curvature at the top does not show. A parameter on one counts as
    irregular, so that its intervals come from the profile likelihood.
    """

    objective: VisitLikelihood
    others: tuple[Maximum, ...] = ()
    plain: np.ndarray | None = None

    @functools.cached_property
    def irregular(self) -> np.ndarray:  # type: ignore[override]
        objective, errors = self.objective, np.sqrt(np.diag(self.covariance))
        weak = super().irregular | (errors > _WEAK)
        for index in np.flatnonzero(~weak & (errors > _SUSPECT)):
            # Three standard errors away, a parabola has fallen by 4.5.
            move = 3 * self.covariance[index] / errors[index]
            ends = (np.clip(self.theta + sign * move, objective.lower, objective.upper) for sign in (-1, 1))
            weak[index] = any(objective.value(end) > self.value - _INSIDE for end in ends)
        return weak

    def rivals(self, level: float) -> list[np.ndarray]:
        """The other peaks that fit about as well as this one, though its curvature says that they should not."""
        regular, least = ~self.irregular, self.value + math.log1p(-level)
        reach = 3 * np.sqrt(np.diag(self.covariance))[regular]
        good = (other.theta for other in self.others if other.value > least)
        return [theta for theta in good if (abs(theta - self.theta)[regular] > reach).any()]

    def alternatives(self, level: float) -> list[np.ndarray]:
        """Parameters that the visits allow and the covariance does not account for."""
        ends = [end for index in np.flatnonzero(self.irregular).tolist() for end in self.profile_ends(index, level)]
        return ends + self._other_paces(level) + self.rivals(level)

    def _other_paces(self, level: float) -> list[np.ndarray]:
        """The fastest and slowest clocks that still fit, from the peak and from the plain start.

        Visits far apart show only the long-run shares, which every pace gives. A shape can fit their noise a little
        better, and no one parameter's profile leads from there to that plateau.
        """
        objective, weak = self.objective, np.count_nonzero(self.irregular & ~self.objective.whole)
        if not weak or self.plain is None:
            return []
        least, found = self.value - special.chdtri(weak, 1 - level) / 2, list[np.ndarray]()
        pace = np.isin(np.arange(len(self.theta)), objective.dynamics.paces)
        for origin, sign in itertools.product((self.theta, self.plain), (-1, 1)):
            moved = (np.clip(origin + sign * far * pace, objective.lower, objective.upper) for far in _PACES)
            found += itertools.islice((theta for theta in moved if objective.value(theta) > least), 1)
        return found

    def _profile_end(self, index: int, sign: int, least: float) -> np.ndarray:
        """Climbs are dear here, so the end is found roughly."""
        if self.objective.whole[index]:
            return super()._profile_end(index, sign, least)
        rough = self.objective.roughly()
        return self._along_profile(rough, index, sign, least, _PROFILE_TOLERANCE, _MOST_PROFILE_CLIMBS)


def highest(likelihood: VisitLikelihood, starts: Sequence[np.ndarray]) -> Peak:
    """Climb roughly from each start, and to the top from the best end."""
    rough = likelihood.roughly()
    best, *others = sorted((maximise(rough, start) for start in starts), key=lambda end: -end.value)
    top = maximise(likelihood, best.theta)
    if not top.converged:  # A climb that has lost its sense of the curvature does better afresh.
        top = maximise(likelihood, top.theta)
    return Peak(likelihood, top.theta, top.value, top.converged, others=tuple(others), plain=starts[0])


def scattered(likelihood: VisitLikelihood, start: np.ndarray, count: int) -> list[np.ndarray]:
    """`start`, and so many others about it. They come in opposite pairs, and are the same at every call."""
    moves = np.random.default_rng(0).choice([-0.7, 0.7], ((count + 1) // 2, len(start))) * ~likelihood.whole
    moves[:, likelihood.effects] /= 5
    return [start, *(start + sign * move for move in moves for sign in (1, -1))][: count + 1]
