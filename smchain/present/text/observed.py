"""The log's own figures as tables."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import pandas as pd

from smchain.base.clock import Clock
from smchain.base.phrases import counted
from smchain.errors import UndefinedError
from smchain.inference.estimate import Estimate
from smchain.present.blocks import TextTable, as_notebook_html, as_text
from smchain.present.names import unit_text
from smchain.present.numbers import level_text, number_text, short_text, unit_for, with_unit
from smchain.present.text.estimates import cells

if TYPE_CHECKING:
    from smchain.inference.observed.figures import Observed

RATIOS = {"mtbf": "MTBF", "mttr": "MTTR", "availability": "availability"}
_MOST_UNITS, _MOST_MODES = 10, 15


def ratios(observed: Observed) -> dict[str, Estimate]:
    """Those of `RATIOS` that the log has."""
    found = {}
    for name in RATIOS:
        try:
            found[name] = getattr(observed, name)
        except UndefinedError:
            continue
    return found


def ratio_title(observed: Observed, name: str) -> str:
    return "Up time per failure" if name == "mtbf" and observed.never_repaired else f"Observed {RATIOS[name]}"


def length_in_words(clock: Clock, length: float, typical: float | None = None) -> str:
    """A length that is a plain number (see `Clock`), in the unit that suits it or else `typical`."""
    unit, size = unit_for(clock, typical or length)
    return with_unit(short_text(length / size), unit)


def observed_table(observed: Observed) -> TextTable:
    clock = observed.clock
    rows = [["Failures", f"{observed.failures:,}", ""]]
    rows.append(["Up time", length_in_words(clock, clock.numbers(observed.up_time)[0]), ""])
    if observed.down_time is not None:
        rows.append(["Down time", length_in_words(clock, clock.numbers(observed.down_time)[0]), ""])
    rows += [[ratio_title(observed, name), *cells(ratio)[:2]] for name, ratio in ratios(observed).items()]
    header = ["In the log", "", f"{level_text(observed.level)} interval"]
    return TextTable(header, rows, "lll", footnotes=untimed_note(observed))


def untimed_note(observed: Observed) -> list[str]:
    if not observed.untimed_repairs or not observed.repairs:
        return []
    repairs = counted(observed.untimed_repairs, "repair")
    return [f"{repairs} of unknown length: not in the down time, and taken as average in the MTBF and availability."]


def observed_text(observed: Observed) -> str:
    return as_text([observed_table(observed)])


def observed_html(observed: Observed) -> str:
    return as_notebook_html([observed_table(observed)])


def percent_text(share: float) -> str:
    """A share, with the digits that keep 99.996 % from being 100 %."""
    decimals = len(number_text(share, is_probability=True).partition(".")[2]) - 2 if 0.9 < share < 1 - 1e-9 else None
    return f"{100 * share:.{decimals}f} %" if decimals else f"{short_text(100 * share)} %"


def period_table(periods: pd.DataFrame, clock: Clock) -> TextTable:
    mtbf = 1 / periods["failure_frequency"].where(periods["failures"] > 0)
    columns = {
        "Period": list(periods.index),
        "Failures": [f"{count:,}" for count in periods["failures"]],
        "Time per failure": ["" if math.isnan(each) else length_in_words(clock, each, mtbf.median()) for each in mtbf],
    }
    if "availability" in periods:
        columns["Down time"] = [
            length_in_words(clock, each, periods["down_time"].max()) for each in periods["down_time"]
        ]
        columns["Availability"] = [number_text(each, is_probability=True) for each in periods["availability"]]
    return TextTable.of_columns(columns)


def worst_units_table(units: pd.DataFrame, clock: Clock) -> TextTable:
    shown = units.head(_MOST_UNITS)
    columns = {
        "Unit": [unit_text(unit) for unit in shown.index],
        "Failures": [f"{count:,}" for count in shown["failures"]],
        "Its share would be": [short_text(float(f"{each:.2g}")) for each in shown["expected"]],
    }
    if "down_time" in shown:
        columns["Down time"] = [length_in_words(clock, each, shown["down_time"].max()) for each in shown["down_time"]]
    return TextTable.of_columns(columns, left_out=len(units) - len(shown))


def modes_table(modes: pd.DataFrame, clock: Clock) -> TextTable:
    shown = modes.head(_MOST_MODES)
    columns = {
        "Failure mode": [str(mode) for mode in shown.index],
        "Failures": [f"{count:,}" for count in shown["failures"]],
        "Share": [f"{100 * share:.1f} %" for share in shown["share"]],
        "Running total": [f"{100 * share:.1f} %" for share in shown["cumulative_share"]],
    }
    if "down_time" in shown:
        columns["Down time"] = [length_in_words(clock, each, shown["down_time"].max()) for each in shown["down_time"]]
    return TextTable.of_columns(columns, left_out=len(modes) - len(shown))
