"""Round periods of the calendar, such as months."""

from __future__ import annotations

import itertools
import math

import numpy as np
import pandas as pd

from smchain.base.clock import Clock

_MOST_PERIODS = 18
# Rounding pushes some units a little past the end of a log. This share of the log makes no period of its own.
_SLIVER = 0.002
# pandas' name for a period, its length in days, and how one is written.
_CALENDAR = (
    ("h", 1 / 24, "%Y-%m-%d %H:00"),
    ("D", 1, "%Y-%m-%d"),
    ("W", 7, "week to %Y-%m-%d"),
    ("M", 30.4, "%Y-%m"),
    ("Q", 91.3, "%Y Q%q"),
    ("Y", 365.25, "%Y"),
)


def round_periods(clock: Clock, first: int, last: int) -> tuple[np.ndarray, pd.Index, list[str]]:
    """Periods from one step to another: their edges in steps, the same as times of the log, and their names.

    The first and the last period are cut to the log.
    """
    least = max((last - first) / _MOST_PERIODS, 1) * clock.step_number
    if isinstance(clock.origin, pd.Timestamp):
        return _dated(clock, first, last, least)
    power = 10.0 ** math.floor(math.log10(least))
    length = next(digit * power for digit in (1, 2, 5, 10) if digit * power >= least * (1 - 1e-9))
    begin, end = (clock.origin + step * clock.step_number for step in (first, last))
    latest = end - _SLIVER * (end - begin)
    inner = length * np.arange(math.floor(begin / length + 1e-9) + 1, math.ceil(latest / length))
    times = np.array([begin, *inner, end])
    names = [f"{start:,.10g} to {stop:,.10g}" for start, stop in itertools.pairwise(times)]
    return np.round((times - clock.origin) / clock.step_number, 6), pd.Index(times), names


def _dated(clock: Clock, first: int, last: int, least: float) -> tuple[np.ndarray, pd.Index, list[str]]:
    code, _, pattern = next((each for each in _CALENDAR if each[1] >= least), _CALENDAR[-1])
    begin, end = (clock.origin + clock.step * step for step in (first, last))
    periods = pd.period_range(begin.tz_localize(None), end.tz_localize(None), freq=code)
    starts = periods.start_time.tz_localize(begin.tz, ambiguous=np.ones(len(periods), dtype=bool), nonexistent="NaT")
    kept = np.append(True, (starts[1:] > begin) & (starts[1:] < end - _SLIVER * (end - begin)))
    times = pd.DatetimeIndex([begin, *starts[kept][1:], end])
    return np.asarray((times - clock.origin) / clock.step), times, list(periods[kept].strftime(pattern))
