"""Widening intervals by what irregular parameters leave open, which the delta method cannot see."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import special

from smchain.errors import SmchainWarning, UndefinedError
from smchain.inference.intervals.columns import Column
from smchain.models.query import Query
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer

# A mean whose upper end is this many times the estimate, or that accrues almost wholly beyond the data, is only held
# back by the parameters' box.
_UNBOUNDED, _ALL_TAIL = 1e6, 0.99


def ranges_of(query: Query, answers: Sequence[Answer], groups: Sequence[Sequence[Kernel]]) -> np.ndarray:
    """`[label, group, side, output]`: how far each group of kernels takes the measure to either side."""
    values = np.array([answer.value for answer in answers])
    return np.moveaxis(np.array([_range(query, values, kernels) for kernels in groups]), 2, 0)


def moved(answer: Answer, ranges: np.ndarray) -> np.ndarray:
    """Which outputs depend on an irregular parameter."""
    return np.isfinite(answer.value) & (ranges != answer.value).any(axis=(0, 1))


def _range(query: Query, values: np.ndarray, kernels: Sequence[Kernel]) -> tuple[np.ndarray, np.ndarray]:
    least = most = values
    for kernel in kernels:
        try:
            with warnings.catch_warnings(action="ignore", category=SmchainWarning):
                other = np.array([answer.value for answer in query.evaluate(kernel)])
        except UndefinedError:
            continue
        least, most = np.fmin(least, other), np.fmax(most, other)
    return least, most


def to_scale(answer: Answer, numbers: np.ndarray) -> np.ndarray:
    """The logit of a number's place between the floor and the ceiling, or its logarithm if there is no ceiling."""
    return np.log(numbers - answer.floor) - np.where(np.isfinite(answer.ceiling), np.log(answer.ceiling - numbers), 0.0)


def from_scale(answer: Answer, place: np.ndarray) -> np.ndarray:
    span = answer.ceiling - answer.floor
    return answer.floor + np.where(np.isfinite(span), span * special.expit(place), np.exp(place))


@np.errstate(all="ignore")
def widened(column: Column, answer: Answer, ranges: np.ndarray, level: float) -> Column:
    """Add one label's ranges to its interval, in squares."""
    value, floor, ceiling = column.estimate, answer.floor, answer.ceiling
    ends, signs = np.concatenate([[[column.lower, column.upper]], ranges]), np.array([[-1], [1]])
    bounded = np.isfinite(ceiling)
    centre = to_scale(answer, value)
    curved = from_scale(answer, centre + signs * np.sqrt(((to_scale(answer, ends) - centre) ** 2).sum(axis=0)))
    # At an end of the range there is no logit, and the distances themselves are added.
    straight = np.clip(value + signs * np.sqrt(((ends - value) ** 2).sum(axis=0)), floor, ceiling)
    lower, upper = np.where(np.isfinite(centre) & ~np.isnan(curved), curved, straight)
    runaway = (upper > _UNBOUNDED * value) | (column.tail_effect > _ALL_TAIL * value)
    upper = np.where(runaway & ~bounded & (value > 0) & (answer.horizon == np.inf), np.inf, upper)
    # The error of an irregular estimate is about exponential.
    se = np.hypot(column.se, np.sqrt((abs(ranges - value).max(axis=1) ** 2).sum(axis=0)) / -np.log1p(-level))
    depends = moved(answer, ranges)
    return column._replace(
        se=np.where(depends, np.where(np.isinf(upper), np.inf, se), column.se),
        lower=np.where(depends, np.fmin(lower, column.lower), column.lower),
        upper=np.where(depends, np.fmax(upper, column.upper), column.upper),
    )
