"""The interval of a system's probability, from those of its fitted leaves.

A coherent system's probability rises with each leaf's. With one fit, its bounds are therefore the system's values at
that fit's bounds, however many leaves it stands for. Independent fits each go part of the way to their bounds, by
shares whose squares sum to 1, and the shares that take the system furthest give its bound. That is the
profile-likelihood interval if each fit's likelihood is normal on some scale, so it keeps each fit's skew, and its
bound for what was never observed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from smchain.inference.estimate import Numbers
from smchain.inference.fits.base import BaseFit
from smchain.inference.fits.difference import share_units
from smchain.systems.trees.decision_diagram import DecisionDiagram

_ROUNDS = 12
_FIGURES = ("estimate", "lower", "upper")


@dataclass(frozen=True)
class FittedLeaves:
    """The leaves that one fit stands for, and its probability of failure `[time, 1]`."""

    fit: BaseFit
    codes: list[int]
    failed: Numbers


def system_numbers(diagram: DecisionDiagram, leaves: np.ndarray, fitted: Sequence[FittedLeaves], side: int) -> Numbers:
    """The top event's probability (`side` 0) or its complement (1). The fits' columns of `leaves` are filled in."""
    groups = _dependent_groups(fitted)

    def moved(end: str, shares: np.ndarray) -> np.ndarray:
        """Move each fit towards its `end`, and return `[time, fit]`, the speed of its move."""
        speeds = np.empty((len(leaves), len(fitted)))
        for number, each in enumerate(fitted):
            start, bound = each.failed.estimate[:, 0], getattr(each.failed, end)[:, 0]
            failed, speeds[:, number] = _part_way(start, bound, shares[:, groups[number]])
            leaves[:, each.codes] = np.column_stack([failed, 1 - failed])[:, None]
        return speeds

    def effects(moves: np.ndarray) -> np.ndarray:
        """`[time, group]`: the system's response to the fits' moves."""
        slopes = diagram.slopes(leaves)
        weights = np.column_stack([slopes[:, each.codes].sum(axis=1) for each in fitted])
        with np.errstate(invalid="ignore"):
            responses = np.where(weights > 0, weights * moves, 0.0)
        return np.column_stack([responses[:, groups == group].sum(axis=1) for group in range(groups.max() + 1)])

    even = np.ones((len(leaves), groups.max() + 1)) / np.sqrt(groups.max() + 1)
    moved("upper", 0 * even)
    found = [diagram.probabilities(leaves)[:, side]]
    se = np.hypot.reduce(effects(np.hstack([each.failed.se for each in fitted])), axis=1)
    for end in ("lower", "upper"):
        shares = even
        for _ in range(_ROUNDS if groups.max() else 1):
            speeds = moved(end, shares)
            found.append(diagram.probabilities(leaves)[:, side])
            # At the furthest point the shares are in proportion to their effects. Half steps keep them from swinging.
            shares = _unit(shares + _unit(effects(speeds), even), even)
    extrapolated = np.any([each.failed.extrapolated for each in fitted], axis=0)
    value, lower, upper = found[0], np.min(found, axis=0), np.max(found, axis=0)
    return Numbers(value[:, None], se[:, None], lower[:, None], upper[:, None], extrapolated, np.zeros((len(se), 1)))


def _unit(vectors: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    lengths = np.hypot.reduce(vectors, axis=1, keepdims=True)
    return np.divide(vectors, lengths, out=otherwise.copy(), where=lengths > 0)


def _part_way(start: np.ndarray, bound: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A probability moved by `share` of the way to its bound, and its speed, on the logit scale where that exists.

    From 0 or 1 the log-likelihood falls in a straight line, so the move goes with the square of the share.
    """
    with np.errstate(invalid="ignore"):
        reach = special.logit(bound) - special.logit(start)
        value = special.expit(special.logit(start) + share * reach)
        speed = np.abs(reach) * value * (1 - value)
    power, gap = np.where((start == 0) | (start == 1), 2, 1), bound - start
    is_inside = np.isfinite(reach)
    return (
        np.where(is_inside, value, start + share**power * gap),
        np.where(is_inside, speed, power * share ** (power - 1) * np.abs(gap)),
    )


def _dependent_groups(fitted: Sequence[FittedLeaves]) -> np.ndarray:
    """A number for each fit. Fits of the same units get the same one: moving them together is on the safe side."""
    groups = np.arange(len(fitted))
    for later, one in enumerate(fitted):
        for earlier, other in enumerate(fitted[:later]):
            is_copy = all(np.array_equal(getattr(one.failed, name), getattr(other.failed, name)) for name in _FIGURES)
            if is_copy or share_units(one.fit.parts, other.fit.parts):
                groups[groups == groups[later]] = groups[earlier]
    return np.unique(groups, return_inverse=True)[1]
