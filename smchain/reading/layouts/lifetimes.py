"""Lifetimes: each row is one unit, or several alike, until it failed or was last seen working."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from smchain.base.labels import CODE, MISSING
from smchain.reading.cells.amounts import without_marks
from smchain.reading.cells.times import TimeReader
from smchain.reading.layouts.common.interface import Histories, LogLayout
from smchain.reading.layouts.common.no_repairs import (
    ADDED_EVENT,
    NoRepairLayout,
    add_event_column,
    failing_rows,
    failure_marks,
)
from smchain.reading.layouts.common.row_times import read_durations
from smchain.reading.layouts.common.spells import Context, Rows, Spells, end_to_end, follows, is_multiple, order_by_unit
from smchain.reading.layouts.interval_lives import IntervalLifeLayout
from smchain.reading.layouts.outages import up_code
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable
from smchain.trajectories.core import Repairs
from smchain.trajectories.sojourns import CENSORED


class LifetimeLayout(NoRepairLayout):
    """A row runs from the age at entry to the age at the end. A unit's rows, if it has several, follow in order."""

    name = "lifetimes"
    needs = frozenset({"duration"})
    may_have = frozenset({"event", "entry", "count", "cause"})
    rows_are_units = True
    has_calendar = False

    def variant(self, options: Options) -> LogLayout:
        return IntervalLifeLayout() if options.names("lower", "upper") else self

    def default_window(self, options: Options) -> tuple[float, float] | None:
        return 0.0, math.inf

    def reshaped(self, table: LogTable, options: Options, notes: Notes) -> LogTable:
        """Ages such as 123+ become plain ones, beside a column of events."""
        name = options.columns["duration"][0]
        ages, marked = without_marks(table.frame[name])
        if not marked.any():
            return table
        frame = table.frame.copy(deep=False)
        frame[name] = ages
        if "event" in options.columns:
            failed = np.flatnonzero(marked & failing_rows(table, options, notes))
            table.reject(
                failed, "the age of a failure is marked as a survivor's", options.names("duration", "event"), notes
            )
        else:
            add_event_column(frame, ~marked, options)
        return replace(table, frame=frame)

    def read_times(self, table: LogTable, unit: np.ndarray, reader: TimeReader) -> tuple[np.ndarray, np.ndarray]:
        options, end = reader.options, read_durations(table, reader, needed=True)
        if "entry" not in options.columns:
            return np.zeros(len(table)), end
        entry, cited = reader.lengths(table, options.columns["entry"][0]), options.names("unit", "entry", "duration")
        reader.notes.tally("entry_missing", np.isnan(entry).sum(), "Rows with no age at entry, observed from new")
        table.reject(np.flatnonzero(entry < 0), "the age at entry is negative", cited, reader.notes)
        remedy = "The duration is the age at the end, not the time since entry."
        table.reject(np.flatnonzero(entry > end), "the unit enters after its end", cited, reader.notes, remedy)
        return np.nan_to_num(entry), end

    def histories(self, rows: Rows, context: Context) -> Histories:
        rows = rows.take(order_by_unit(rows.unit))
        start, end = end_to_end(rows.unit, rows.end - rows.start)
        up = np.full(len(rows), up_code(context.states), dtype=CODE)
        next_state = np.where(rows.state == MISSING, CENSORED, rows.state)
        spells = Spells(rows.unit, up, start, end, next_state, rows.start.copy())
        grid = _decimal_grid(np.append(rows.start, rows.end)) if context.axis.kind == "numbers" else None
        return Histories(spells, period=grid, repairs="instant" if follows(rows.unit).any() else "never")

    def sentence(self, options: Options, repairs: Repairs) -> str:
        what = "the life of one unit" if repairs == "never" else "one run of a unit, with no repair time"
        if "count" in options.columns:
            what = f"the life of as many units as {options.columns['count'][0]!r} says"
        late = options.clause("entry", ", observed from the age in {}")
        if options.names("event") == [ADDED_EVENT]:
            return f"Each row is {what}{late}; a mark, as in 123+, says that it had not failed by that age."
        return f"Each row is {what}{late}" + failure_marks(options, "all end in a failure")


def _decimal_grid(ages: np.ndarray) -> float | None:
    """The last decimal place of ages written with a few. On that grid, failures and censorings keep their order."""
    for places in range(4):
        if is_multiple(ages, 1 / 10**places):
            return 1 / 10**places if places else None
    return None
