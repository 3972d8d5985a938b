"""Times as plain numbers, and answers laid out over them, for the models that have no clock of their own."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from smchain.base.arguments import check_table_size
from smchain.base.clock import Clock, is_scalar
from smchain.base.states import StateSpace
from smchain.errors import SmchainError
from smchain.models.query import Layout

CLOCK = Clock(unit="the model's own unit of time")


def time_numbers(times: Any) -> np.ndarray:
    """One time or several as a checked array."""
    values = CLOCK.numbers(times)
    if not len(values):
        raise SmchainError("times is empty.")
    return values


def over_time(times: Any, values: np.ndarray, name: str, labels: pd.Index | None = None) -> Any:
    """`values[time, ...]` in the shape that every model gives its answers. `times` may be None."""
    index = None if is_scalar(times) else CLOCK.index(times)
    return Layout(name, "count", CLOCK, index, labels).present(values.reshape(len(values), -1))


def by_fraction(fractions: Any, wanted: np.ndarray, lives: np.ndarray) -> Any:
    """Life quantiles in the shape of the user's `fractions`, which were read as `wanted`."""
    labels = None if is_scalar(fractions) else pd.Index(wanted, name="fraction")
    return over_time(None, lives[None], "life quantile", labels)


def starts_and_labels(space: StateSpace, start: Any, times: Any = 0) -> tuple[np.ndarray, pd.Index]:
    """The laws that a matrix function starts from and its labels: every pair, or the row of `start`."""
    size = len(space)
    if start is not None:
        check_table_size(len(time_numbers(times)) * size, "Ask for fewer times.")
        return space.law(start, "start")[None], space.index()
    check_table_size(len(time_numbers(times)) * size**2, "Ask for one row with start=, or for fewer times.")
    return np.eye(size), space.pairs(*np.divmod(np.arange(size**2), size))
