"""The time axis of a log. Times on it are floats: the log's own numbers, or microseconds."""

from __future__ import annotations

import datetime
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.clock import Clock
from smchain.base.durations import parse_duration
from smchain.base.phrases import length_text, option
from smchain.errors import LogError, SmchainError
from smchain.reading.cells.amounts import NUMBER
from smchain.reading.vocabulary import TIME_UNITS

MICROSECOND = pd.Timedelta(microseconds=1)
MICROSECONDS_A_DAY = 86_400e6


def unit_named(text: str | None, name: str) -> str | None:
    """The full name of the unit of time that an option gives."""
    if text is not None and str(text).lower() not in TIME_UNITS:
        raise LogError(f"{option(name)} must be ms, s, min, h, d, weeks or years, not {text!r}.")
    return None if text is None else TIME_UNITS[text.lower()]


def microseconds_in(unit: str) -> float:
    if unit not in TIME_UNITS:
        raise LogError(f"The log counts {unit}, to which no length of time converts. Use plain numbers.")
    return parse_duration(f"1 {unit}") / MICROSECOND


def as_number(value: object) -> float | None:
    """An option's value as a number, if it is written as one."""
    if isinstance(value, str):
        text = value.strip().lower()
        try:
            return float(text) if NUMBER.fullmatch(text) or text == "inf" else None
        except ValueError:
            return None
    return float(value) if isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64) else None


@dataclass
class Axis:
    """`kind` is `numbers`, `dates` (microseconds since 1970) or `elapsed` (microseconds since a start)."""

    kind: str = "numbers"
    unit: str | None = None  # what the numbers count
    zone: datetime.tzinfo | None = None  # of the dates; they are then UTC, and otherwise wall-clock time

    def length(self, value: object, name: str) -> float:
        """The length of time that the option `name` gives."""
        number = as_number(value)
        if number is not None and (self.kind == "numbers" or number in (0, math.inf)):
            return number
        try:
            microseconds = parse_duration(value) / MICROSECOND
        except SmchainError:
            form = "a number" if self.kind == "numbers" else "a length with a unit, such as 1h, 10min or 1d"
            raise LogError(f"{option(name)} must be {form} for this log, not {value!r}.") from None
        if self.kind != "numbers":
            return microseconds
        if self.unit is None:
            raise LogError(
                f"{option(name)} is {value!r}, but the log's times are plain numbers. Give a number, "
                f"or say what the log's numbers count with {option('time_unit')}."
            )
        return microseconds / microseconds_in(self.unit)

    def positive_length(self, value: object, name: str) -> float | None:
        """As `length`, for an option that may be left out and cannot be negative."""
        length = None if value is None else self.length(value, name)
        if length is not None and not length >= 0:
            raise LogError(f"{option(name)} must be a positive length of time, not {value!r}.")
        return length

    def user_length(self, length: float) -> float | pd.Timedelta:
        return float(length) if self.kind == "numbers" else pd.Timedelta(round(length), unit="us")

    def user_time(self, time: float) -> Any:
        if self.kind != "dates":
            return int(time) if self.kind == "numbers" and float(time).is_integer() else self.user_length(time)
        moment = pd.Timestamp(np.datetime64(round(time), "us"))
        return moment if self.zone is None else moment.tz_localize(datetime.UTC).tz_convert(self.zone)

    def length_text(self, length: float) -> str:
        return length_text(self.user_length(length))

    def time_text(self, time: float) -> str:
        """A time as an option takes it back."""
        if self.kind != "dates":
            return f"{time:.15g}" if self.kind == "numbers" else self.length_text(time)
        return self.user_time(time).isoformat().removesuffix("T00:00:00")

    def clock(self, step: float, origin: float, whole: bool) -> Clock:
        """`whole` says that the numbers may well count steps. Any other times are taken as rounded."""
        if self.kind == "numbers":
            unit = self.unit or (None if whole else "time units")
            return Clock(float(step), self.user_time(origin), unit, rounded=not whole)
        return Clock(self.user_length(step), self.user_time(origin) if self.kind == "dates" else 0, rounded=True)
