"""Widening intervals by what irregular parameters leave open, which the delta method cannot see."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from smchain.errors import SmchainWarning, UndefinedError
from smchain.inference.columns import Column
from smchain.models.kernel import Kernel
from smchain.models.query import Query
from smchain.models.sensitivity import Answer

# An upper end this many times the estimate comes from a parameter that only its box has stopped.
_UNBOUNDED = 1e6


def with_alternatives(
    query: Query, answers: Sequence[Answer], columns: Sequence[Column], groups: Sequence[Sequence[Kernel]], level: float
) -> list[Column]:
    """Add, in squares, how far each group of kernels takes the measure to either side."""
    values = np.array([answer.value for answer in answers])
    ranges = np.array([_range(query, values, kernels) for kernels in groups])
    pairs = enumerate(zip(columns, answers, strict=True))
    return [_widened(column, answer, ranges[:, :, label], level) for label, (column, answer) in pairs]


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


@np.errstate(all="ignore")
def _widened(column: Column, answer: Answer, ranges: np.ndarray, level: float) -> Column:
    """`ranges` is `[group, side, output]`."""
    value, floor, ceiling = column.estimate, answer.floor, answer.ceiling
    ends, signs = np.concatenate([[[column.lower, column.upper]], ranges]), np.array([[-1], [1]])
    bounded = np.isfinite(ceiling)

    def scaled(numbers: Any) -> np.ndarray:
        return np.log(numbers - floor) - np.where(bounded, np.log(ceiling - numbers), 0.0)

    place = scaled(value) + signs * np.sqrt(((scaled(ends) - scaled(value)) ** 2).sum(axis=0))
    curved = floor + np.where(bounded, (ceiling - floor) * special.expit(place), np.exp(place))
    # At an end of the range there is no logit, and the distances themselves are added.
    straight = np.clip(value + signs * np.sqrt(((ends - value) ** 2).sum(axis=0)), floor, ceiling)
    lower, upper = np.where(np.isfinite(scaled(value)) & ~np.isnan(curved), curved, straight)
    upper = np.where(~bounded & (value > 0) & (upper > _UNBOUNDED * value) & (answer.horizon == np.inf), np.inf, upper)
    # The error of an irregular estimate is about exponential.
    se = np.hypot(column.se, np.sqrt((abs(ranges - value).max(axis=1) ** 2).sum(axis=0)) / -np.log1p(-level))
    moved = np.isfinite(value) & (ranges != value).any(axis=(0, 1))
    return column._replace(
        se=np.where(moved, np.where(np.isinf(upper), np.inf, se), column.se),
        lower=np.where(moved, np.fmin(lower, column.lower), column.lower),
        upper=np.where(moved, np.fmax(upper, column.upper), column.upper),
    )
