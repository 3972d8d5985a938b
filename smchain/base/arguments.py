"""Checks of arguments, and the sizes past which an answer or a log is refused."""

from __future__ import annotations

import math
import numbers
import os
from typing import Any, TypeGuard

import numpy as np

from smchain.errors import LimitError, SmchainError

_MOST_CELLS = 5e7
SUM_TOLERANCE = 1e-9


def is_number(value: object) -> TypeGuard[float]:
    """Whether this is a real number, which True and False are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def is_whole(value: object) -> TypeGuard[int]:
    """Whether this is an integer, which True and False are not."""
    return isinstance(value, numbers.Integral) and is_number(value)


def not_negative(value: object, name: str, error: type[SmchainError] = SmchainError) -> float:
    """An argument that must be a finite number, 0 or more."""
    if not is_number(value) or not 0 <= value < math.inf:
        raise error(f"{name} must be a finite number that is not negative, not {value!r}.")
    return float(value)


def probability_value(value: object, name: str, error: type[SmchainError] = SmchainError) -> float:
    """An argument that must be a probability, 0 and 1 included."""
    if not is_number(value) or not 0 <= value <= 1:
        raise error(f"{name} must lie between 0 and 1, not {value!r}.")
    return float(value)


def positive_number(value: object, name: str) -> float:
    """An argument that must be a positive finite number."""
    if not is_number(value) or not 0 < float(value) < math.inf:
        raise SmchainError(f"{name} must be a positive finite number, not {value!r}.")
    return float(value)


def whole_number(value: object, name: str, least: int = 1) -> int:
    """An argument that must be a whole number, `least` or more."""
    if not is_whole(value) or value < least:
        raise SmchainError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def check_table_size(cells: float, remedy: str) -> None:
    """Refuse an answer that would not fit in memory."""
    if cells > _MOST_CELLS:
        raise LimitError(f"The answer would hold {cells:.3g} numbers (at most {_MOST_CELLS:.0g}). {remedy}")


def check_kind(kind: object) -> None:
    """The `kind` of a failure rate."""
    if kind not in ("bmp", "rg"):
        raise SmchainError(f"kind must be 'bmp' or 'rg', not {kind!r}.")


def random_generator(seed: Any) -> np.random.Generator:
    """The generator for a user's `seed`."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise SmchainError(f"seed must be a whole number of at least 0 or a generator, not {seed!r}.") from None


# The environment variable SMCHAIN_MAX_<NAME> raises each.
_LIMITS = {
    "STATES": 1_000,
    "ROWS": 50_000_000,
    "UNLISTED_UNITS": 10_000_000,
    "BYTES": 4_000_000_000,
    "SOJOURN_STEPS": 20_000_000,
}


def limit(name: str) -> int:
    """The limit in force."""
    text = os.environ.get(f"SMCHAIN_MAX_{name}", _LIMITS[name])
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise SmchainError(f"SMCHAIN_MAX_{name} must be a number, not {text!r}.") from None


def check_limit(name: str, size: float, finding: str, remedy: str) -> None:
    """Refuse a `size` past the limit, saying what was found and what to do."""
    if size > limit(name):
        raise LimitError(
            f"{finding}, and the limit is {limit(name):,}. {remedy} "
            f"(The environment variable SMCHAIN_MAX_{name} raises the limit.)"
        )
