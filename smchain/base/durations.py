"""Lengths of time written as text. Arguments, files of models and the cells of a log are all read here."""

from __future__ import annotations

import contextlib
import datetime
import math
import numbers
import re

import numpy as np
import pandas as pd

from smchain.errors import SmchainError

_SECONDS_IN = {
    **dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
    **dict.fromkeys(["w", "week", "weeks"], 7 * 86400.0),
    **dict.fromkeys(["y", "yr", "year", "years"], 365 * 86400.0),
}
_AMOUNT = r"([+-]?(?:\d+\.?\d*|\.\d+))\s*([A-Za-z]+)\s*"
_CLOCK = re.compile(r"(?:(\d+)\s*(?:days?|d),?\s*|(\d+)\.(?=\d+:\d\d:))?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_ISO_8601 = re.compile(r"P(?:([\d.]+)W)?(?:([\d.]+)D)?(?:T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?)?")
_MONTHS = re.compile(r"^P[^T]*M|\d\s*(?:M|(?i:mo|months?))\b")
_NANOSECOND_RANGE = 9e9  # seconds that a nanosecond Timedelta can hold


def has_two_parts(text: str) -> bool:
    """Whether a length is written like 1:30, which may be hours or minutes."""
    return re.fullmatch(r"-?\d+:[0-5]\d", text.strip()) is not None


def seconds_in(text: str) -> float:
    """The seconds in `90 min`, `1h30`, `1:30:00`, `2 days 01:00:00` or `PT0.5H`; NaN if it is no length of time.

    Two parts, as in `1:30`, are taken as hours and minutes. A year has 365 days, and months are not read.
    """
    text = re.sub(r"^(\d+)\s*h\s*([0-5]\d)$", r"\1h \2min", text.strip())
    # A comma before exactly three digits may be a decimal mark or may not, so it is left unread.
    text = re.sub(r"(?<=\d),(?=\d)(?!\d{3}\b)", ".", text)
    if clock := _CLOCK.fullmatch(text.removeprefix("-")):
        days, dotted_days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        total = ((days + dotted_days) * 24 + hours) * 3600 + minutes * 60 + seconds
        return -total if text.startswith("-") else total
    if iso := _ISO_8601.fullmatch(text):
        text = " ".join(f"{amount} {unit}" for amount, unit in zip(iso.groups(), "wdhms", strict=True) if amount)
    text = re.sub(r",\s|\sand\s", " ", text).rstrip(".")
    if not re.fullmatch(f"(?:{_AMOUNT})+", text):
        return math.nan
    parts = re.findall(_AMOUNT, text)
    # A capital M could be months as well as minutes.
    if any(unit == "M" or unit.lower() not in _SECONDS_IN for _, unit in parts):
        return math.nan
    return sum(float(amount) * _SECONDS_IN[unit.lower()] for amount, unit in parts)


def parse_duration(value: object) -> pd.Timedelta:
    """An argument as a Timedelta: any timedelta, zero, or a text that `seconds_in` reads without a doubt.

    >>> parse_duration("PT0.5H") == parse_duration("30min")
    True
    """
    if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] in ("M", "Y"):
        raise SmchainError(f"{value!r} is not a length of time. Months and years differ in length: give days.")
    if isinstance(value, datetime.timedelta | np.timedelta64) and not pd.isna(value):
        return pd.Timedelta(value)
    if isinstance(value, numbers.Real) and value == 0:
        return pd.Timedelta(0)
    remedy = "Give it a unit, such as '90d', '12h' or '10min'."
    if isinstance(value, str) and not has_two_parts(value):
        seconds = seconds_in(value)
        if isinstance(length := from_seconds(seconds), pd.Timedelta):
            return length
        if ":" in value:  # pandas prints some lengths in a way of its own, as in -1 days +23:00:00.
            with contextlib.suppress(ValueError):
                return pd.Timedelta(value.strip())
        if _MONTHS.search(value):
            remedy = f"Months differ in length. {remedy}"
        elif not math.isnan(seconds):
            remedy = "It is too long to be held."
    raise SmchainError(f"{value!r} is not a length of time. {remedy}")


def from_seconds(seconds: float) -> pd.Timedelta | float:
    """Seconds as a Timedelta, or as an infinite or NaN float where no Timedelta can hold it."""
    if abs(seconds) < _NANOSECOND_RANGE:
        return pd.Timedelta(round(seconds * 1e6), unit="us")
    if abs(seconds) < 9e18:
        return pd.Timedelta(np.timedelta64(round(seconds), "s"))
    return seconds * math.inf
