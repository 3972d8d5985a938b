"""The link between whole steps and the time units of a log."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
import pandas as pd

from smchain.base.durations import from_seconds, parse_duration
from smchain.base.types import Duration, Times
from smchain.errors import SmchainError

DAY = pd.Timedelta(days=1)


def is_scalar(times: object) -> bool:
    """Whether `times` is one time rather than a sequence of them."""
    return isinstance(times, str) or getattr(times, "ndim", None) == 0 or not hasattr(times, "__iter__")


def plain_numbers(values: object) -> np.ndarray:
    """Any answer as a flat array of floats, with Timedeltas in days."""
    array = np.asarray(values).ravel()
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "D")
    if array.dtype.kind == "O":
        array = np.array([each.total_seconds() / 86400 if hasattr(each, "total_seconds") else each for each in array])
    return array.astype(float)


@dataclass(frozen=True)
class Clock:
    """How long one step lasts (a number or a Timedelta), and when step 0 falls.

    A *number* below is a length of time as a plain float: in the log's own unit, or in days for timestamps.
    """

    step: Any = 1
    origin: Any = 0
    unit: str | None = None  # what the numbers of a numeric log count, if known
    # Whether a log's durations are continuous times rounded to the nearest step, rather than true counts of steps.
    rounded: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        step = self.step
        if isinstance(step, np.timedelta64) or not isinstance(step, numbers.Real):
            step = parse_duration(step)
        elif float(step).is_integer():
            step = int(float(step))
        object.__setattr__(self, "step", step)
        if not 0 < self.step_number < math.inf:
            raise SmchainError(f"step must be positive and finite, not {step}.")

    @property
    def has_timestamps(self) -> bool:
        return isinstance(self.step, pd.Timedelta)

    @property
    def step_number(self) -> float:
        """The length of a step as a number."""
        return float(self.step / DAY if self.has_timestamps else self.step)

    @property
    def unit_name(self) -> str:
        """What numbers count, for labels."""
        if self.has_timestamps:
            return "days"
        return self.unit or ("steps" if self.step == 1 else "time units")

    def numbers(self, times: Any, name: str = "times") -> np.ndarray:
        """One or more lengths of time in the user's form, checked, as a 1-d array of numbers."""
        if isinstance(times, Iterator):
            raise SmchainError(f"{name} must be a sequence, not an iterator. Pass list({name}).")
        if isinstance(times, range):
            times = np.arange(times.start, times.stop, times.step)
        items = [times] if is_scalar(times) else times if hasattr(times, "dtype") else list(times)
        array = np.asarray(items)
        if array.ndim != 1:
            raise SmchainError(f"{name} must be one time or a flat sequence of times.")
        if self.has_timestamps and array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] not in ("M", "Y"):
            values = array / np.timedelta64(1, "D")
        elif self.has_timestamps:
            plain = (item.item() if isinstance(item, np.floating | np.int64) else item for item in items)
            values = np.array([parse_duration(item).total_seconds() for item in plain]) / 86400
        else:
            try:
                if array.dtype.kind not in "iufOU":
                    raise TypeError
                values = array.astype(float)
            except (TypeError, ValueError):
                raise SmchainError(
                    f"{name} must be plain numbers here, in {self.unit_name}, not {array[0]!s}."
                ) from None
        bad = ~np.isfinite(values) | (values < 0)
        if bad.any():
            raise SmchainError(f"{name} must be finite and not negative, but holds {array[bad][0]}.")
        return values

    def to_steps(self, times: Times, name: str = "times") -> np.ndarray:
        """The whole steps completed by each time: a chain stands still between two ticks."""
        steps = np.minimum(self.numbers(times, name) / self.step_number, 2.0**61)
        # The margin keeps 0.3 / 0.1 on step 3.
        whole = np.rint(steps)
        return np.where(whole - steps <= 1e-9 + 1e-12 * steps, whole, whole - 1).astype(np.int64)

    def index(self, times: Times) -> pd.Index:
        """The times that a user asked for, as the index of the answer."""
        values = self.numbers(times)
        if self.has_timestamps:
            return pd.Index(self.durations(values), name="time")
        whole = np.array_equal(values, np.floor(values)) and values.max(initial=0) < 2**53
        return pd.Index(values.astype(np.int64) if whole else values, name="time")

    @overload
    def durations(self, values: float) -> Duration: ...
    @overload
    def durations(self, values: np.ndarray) -> np.ndarray: ...
    def durations(self, values: float | np.ndarray) -> Duration | np.ndarray:
        """Numbers in the user's form. An infinite length stays the float `inf`, which no Timedelta holds."""
        if not self.has_timestamps:
            return values
        seconds = np.asarray(values, dtype=float) * 86400
        if seconds.ndim == 0:
            return from_seconds(float(seconds))
        if np.all(np.abs(seconds) < 9e12):
            return np.rint(seconds * 1e6).astype("timedelta64[us]")
        return np.array([from_seconds(each) for each in seconds.flat], dtype=object).reshape(seconds.shape)

    @overload
    def from_steps(self, steps: float) -> Duration: ...
    @overload
    def from_steps(self, steps: np.ndarray) -> np.ndarray: ...
    def from_steps(self, steps: float | np.ndarray) -> Duration | np.ndarray:
        """Counts of steps, whole or not, as lengths of time in the user's form."""
        return self.durations(steps * (self.step_number if self.has_timestamps else self.step))
