"""Discounted totals of a sojourn that is cut short at some age, from its survival function on a grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_RATIO = 1.001  # from one knot to the next, so whole steps are exact up to 1,000
_NEGLIGIBLE = 1e-13


def worth(lengths: np.ndarray | float, rate: float) -> np.ndarray:
    """The present value of one a unit of time, over such lengths."""
    return -np.expm1(-rate * np.asarray(lengths)) / rate if rate else np.asarray(lengths, dtype=float)


class Stopped(NamedTuple):
    """By age, all discounted: the chance of having ended by then, the time spent, and the chance of being cut short."""

    ended: np.ndarray
    time: np.ndarray
    cut: np.ndarray


@dataclass(frozen=True, eq=False)
class AgeGrid:
    """Ages from 0. If `whole`, sojourns last whole steps. The mass of a cell is taken to lie at its middle."""

    knots: np.ndarray
    whole: bool

    @classmethod
    def covering(cls, survival: Callable[[np.ndarray], np.ndarray], shortest: float, whole: bool) -> AgeGrid:
        """From `shortest` to where `survival`, the largest of some laws', is negligible."""
        ends = shortest * 2.0 ** np.arange(1, 51)
        end = ends[np.append(survival(ends[:-1]) < _NEGLIGIBLE, True).argmax()]
        knots = np.geomspace(shortest, end, int(np.log(end / shortest) / np.log(_RATIO)) + 2)
        return cls(np.unique(np.append(0, np.rint(knots) if whole else knots)), whole)

    def stopped(self, survival: np.ndarray, mean: Callable[[], float], ages: np.ndarray, rate: float) -> Stopped:
        """For a law with this `survival` at the knots, and `ages` that are knots, a part of a step more, or infinite.

        It is linear in the law, which may therefore be a derivative.
        """
        firsts = self.knots[:-1] + 1 if self.whole else self.knots[:-1]  # the least length in each cell
        mass, middles = -np.diff(survival), (firsts + self.knots[1:]) / 2
        last, finite = np.searchsorted(self.knots, ages, side="right") - 1, np.isfinite(ages)
        ended = np.append(0, np.cumsum(mass * np.exp(-rate * middles)))[last]
        time = np.append(0, np.cumsum(mass * worth(middles, rate)))[last]
        reached = np.where(finite, ages, self.knots[-1])
        time += survival[last] * worth(reached, rate)
        if not rate and not finite.all():
            ended[~finite], time[~finite] = survival[0], mean()
        return Stopped(ended, time, finite * survival[last] * np.exp(-rate * reached))
