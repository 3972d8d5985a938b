"""Numbers as text that does not mislead: 0.99996 is never 1.000, and the two ends of an interval stay apart."""

from __future__ import annotations

import math

from smchain.base.clock import Clock

_MOST_DECIMALS = 9
# A unit, its length in days, and the least length in days that is written in it.
_CALENDAR_UNITS = (
    ("days", 1.0, 3.0),
    ("hours", 1 / 24, 2 / 24),
    ("minutes", 1 / 1440, 2 / 1440),
    ("seconds", 1 / 86400, 0.0),
)


def unit_for(clock: Clock, length: float) -> tuple[str, float]:
    """The unit in which a length of time reads best, and its size as a number (see `Clock`)."""
    if not clock.has_timestamps or not length > 0:
        return clock.unit_name, 1.0
    return next((name, size) for name, size, least in _CALENDAR_UNITS if length >= least)


def with_unit(text: str, unit: str) -> str:
    """`1 day` or `30 days`."""
    return f"{text} {unit.removesuffix('s') if text == '1' else unit}".strip()


def time_text(clock: Clock, time: float) -> str:
    """A time that was asked for, in full, with its unit."""
    unit, size = clock.unit_name, 1.0
    if clock.has_timestamps and time:
        whole = (each[:2] for each in _CALENDAR_UNITS if math.isclose(time / each[1], round(time / each[1])))
        unit, size = next(whole, unit_for(clock, time))
    return with_unit(f"{time / size:,.10g}", unit)


def time_label(unit: str) -> str:
    """The label of a time axis."""
    return "Time (the log's units)" if unit == Clock(0.5).unit_name else f"Time ({unit})"


def level_text(level: float) -> str:
    return f"{100 * level:.10g} %"


def _decimals(value: float, digits: int) -> int:
    """The decimals that show so many significant digits."""
    return digits - 1 - math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0


def number_text(value: float, is_probability: bool = False, precision: float = 0.0) -> str:
    """Three significant digits, or more where they are needed to show `precision` or a probability's gap to 1."""
    if math.isnan(value):
        return "undefined"
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if value == 0 or (is_probability and value == 1):
        return f"{abs(value):.0f}"
    decimals = max(_decimals(value, 3), min(_decimals(precision, 1), _decimals(value, _MOST_DECIMALS)))
    if is_probability and 0.9 < value < 1:
        decimals = max(decimals, _decimals(1 - value, 2))
        if decimals > _MOST_DECIMALS:
            return f"1 - {1 - value:.1e}"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{decimals - _decimals(value, 1)}e}"
    return f"{value:,.{max(decimals, 0)}f}"


def short_text(value: float, is_probability: bool = False) -> str:
    """`number_text` without trailing zeros, for a label."""
    text = number_text(value, is_probability)
    digits, mark, exponent = text.partition("e")
    return (digits.rstrip("0").rstrip(".") if "." in digits else digits) + mark + exponent


def interval_text(
    value: float, lower: float, upper: float, is_probability: bool = False, unit: str = ""
) -> tuple[str, str]:
    """An estimate and its interval. An infinite estimate that the data only bound is "at least" its lower end."""
    if math.isnan(value):
        return "undefined", ""
    if value == math.inf:
        if lower == math.inf:
            return "infinite", ""
        return (f"at least {with_unit(number_text(lower), unit)}", "no upper bound") if lower > 0 else ("unknown", "")
    precision = (upper - lower) / 4 if math.isfinite(upper - lower) else 0.0
    if is_probability and 0.9 < value < 1 - 1e-7:
        # The three take the same decimals, unless the upper end is far closer to 1.
        decimals = _decimals(1 - value, 2)
        if upper < 1 and _decimals(1 - upper, 2) > decimals:
            decimals += 1
        precision = min(precision or 1.0, 1.5 * 10.0**-decimals)
    middle, low, high = (number_text(each, is_probability, precision) for each in (value, lower, upper))
    if lower == upper:
        return with_unit(middle, unit), "certain"
    return with_unit(middle, unit), f"at least {low}" if upper == math.inf else f"{low} to {high}"
