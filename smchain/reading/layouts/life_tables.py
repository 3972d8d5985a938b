"""Life tables: each row is an age, with a number of failures and a number of other units."""

from __future__ import annotations

import numpy as np

from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.cells.amounts import numbers_of_units
from smchain.reading.cells.times import TimeReader
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.layouts.common.no_repairs import add_event_column
from smchain.reading.layouts.interval_lives import IntervalLifeLayout
from smchain.reading.layouts.lifetimes import LifetimeLayout
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable
from smchain.trajectories.core import Repairs

INSPECTED = ("retested", "tested", "passed")
RUNNING_TOTALS = ("at-risk", "remaining", "retested")
_OTHERS_ARE = {
    "withdrawn": "at which {count} units failed and {others} were last seen working",
    "at-risk": "which {others} units reached, and at which {count} of them failed",
    "remaining": "at which {count} units failed, leaving {others} under observation",
    "retested": "at which the same units ({others}) were inspected again, and {count} more had failed",
    "tested": "at which {others} units had their one inspection, and {count} of them had failed by then",
    "passed": "at which units had their one inspection: {count} had failed by then, and {others} had not",
}


class _Stacked(LogLayout):
    """Each row becomes two lives with counts: those that failed, and those that did not."""

    name = "life-table"
    needs = frozenset({"duration", "count", "others"})
    may_have = frozenset()

    def variant(self, options: Options) -> LogLayout:
        return InspectedLayout() if options.others_are in INSPECTED else self

    def is_complete(self, options: Options) -> bool:
        return super().is_complete(options) and options.others_are is not None

    def reshaped(self, table: LogTable, options: Options, notes: Notes) -> LogTable:
        if options.columns.pop("unit", None):
            raise LogError(f"A life table counts its own units, so it takes no {option('unit')}.")
        age, count, _ = cited = options.names("duration", "count", "others")
        failed, others = (numbers_of_units(table, name, options, notes, empty="0") for name in cited[1:])
        if options.others_are in RUNNING_TOTALS:
            ages = TimeReader(options, Notes()).lengths(table, age)
            falling = np.flatnonzero(np.diff(ages) <= 0) + 1
            remedy = f"If the table holds several groups, choose one with {option('where')}."
            table.reject(falling, "the age is not above the one before", cited, notes, remedy)
        unfailed = last_seen_working(failed, others, str(options.others_are))
        table.reject(
            np.flatnonzero(unfailed < 0), "there are too few units for the failures and the next row", cited, notes
        )

        frame = table.frame.iloc[np.repeat(np.arange(len(table)), 2)].reset_index(drop=True)
        frame[count] = counts = np.c_[failed, unfailed].ravel()
        is_failure = np.tile([True, False], len(table))
        add_event_column(frame, is_failure, options)
        if options.others_are in INSPECTED:
            before = frame[age].shift() if options.others_are == "retested" else None
            frame[f"{age} (seen working)"] = frame[age].mask(is_failure, before)
            options.columns |= {"lower": [f"{age} (seen working)"], "upper": [age]}
        return table.spread(frame, 2).keep(counts > 0)

    def sentence(self, options: Options, repairs: Repairs) -> str:
        count, others = map(repr, options.names("count", "others"))
        return f"Each row is an age, {_OTHERS_ARE[str(options.others_are)].format(count=count, others=others)}."


class LifeTableLayout(_Stacked, LifetimeLayout):
    """The failures happened at their row's age."""


class InspectedLayout(_Stacked, IntervalLifeLayout):
    """The failures were only found at their row's age."""


def last_seen_working(failed: np.ndarray, others: np.ndarray, others_are: str) -> np.ndarray:
    """How many units leave observation unfailed at each age. Less than 0 where the numbers contradict that sense."""
    if others_are == "retested" and len(set(others)) == 1:  # Each row gives the number that began the test.
        others = others - (failed.cumsum() - failed)
    unfailed = others - failed if others_are in ("at-risk", "retested", "tested") else others
    if others_are in RUNNING_TOTALS:
        return unfailed - np.append((unfailed + failed)[1:], 0)
    return unfailed
