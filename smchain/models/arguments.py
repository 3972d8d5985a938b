"""Checking the arguments of a model's methods, and laying out a process's answers."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd

from smchain.errors import LimitError, SmchainError
from smchain.models.query import Layout
from smchain.models.states import StateSpace
from smchain.trajectories.clock import Clock, is_scalar

_MOST_CELLS = 5e7
CLOCK = Clock(unit="the model's own unit of time")


def time_numbers(times: Any) -> np.ndarray:
    """One time or several as a checked array."""
    values = CLOCK.numbers(times)
    if not len(values):
        raise SmchainError("times is empty.")
    return values


def positive_number(value: Any, name: str) -> float:
    """An argument that must be a positive finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise SmchainError(f"{name} must be a positive finite number, not {value!r}.")
    return float(value)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """An argument that must be a whole number, `least` or more."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise SmchainError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def check_kind(kind: Any) -> None:
    """The `kind` of a failure rate."""
    if kind not in ("bmp", "rg"):
        raise SmchainError(f"kind must be 'bmp' or 'rg', not {kind!r}.")


def check_table_size(cells: float, remedy: str) -> None:
    """Refuse an answer that would not fit in memory."""
    if cells > _MOST_CELLS:
        raise LimitError(f"The answer would hold {cells:.3g} numbers (at most {_MOST_CELLS:.0g}). {remedy}")


def over_time(times: Any, values: np.ndarray, name: str, labels: pd.Index | None = None) -> Any:
    """`values[time, ...]` in the shape that every model gives its answers. `times` may be None."""
    index = None if is_scalar(times) else CLOCK.index(times)
    return Layout(name, "count", CLOCK, index, labels).present(values.reshape(len(values), -1))


def starts_and_labels(space: StateSpace, start: Any, times: Any = 0) -> tuple[np.ndarray, pd.Index]:
    """The laws that a matrix function starts from and its labels: every pair, or the row of `start`."""
    size = len(space)
    if start is not None:
        check_table_size(len(time_numbers(times)) * size, "Ask for fewer times.")
        return space.law(start, "start")[None], space.index()
    check_table_size(len(time_numbers(times)) * size**2, "Ask for one row with start=, or for fewer times.")
    return np.eye(size), space.pairs(*np.divmod(np.arange(size**2), size))
