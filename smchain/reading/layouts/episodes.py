"""Episodes: each row is a stretch of time that ends in an event or in censoring."""

from __future__ import annotations

import numpy as np

from smchain.base.labels import CODE, MISSING
from smchain.base.phrases import option
from smchain.reading.cells.times import TimeReader
from smchain.reading.layouts.common.interface import Histories, LogLayout, StateCodes
from smchain.reading.layouts.common.no_repairs import NoRepairLayout, failing_rows, failure_marks, repairs_of
from smchain.reading.layouts.common.row_times import read_row_times
from smchain.reading.layouts.common.spells import (
    Context,
    Rows,
    Spells,
    follows,
    precedes,
    repeats,
    sort_rows,
)
from smchain.reading.layouts.outages import up_code
from smchain.reading.layouts.sojourns import SojournLayout, sojourn_spells
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable
from smchain.trajectories.core import Repairs
from smchain.trajectories.sojourns import CENSORED


class EpisodeLayout(NoRepairLayout):
    """Stretches of time up. One with no end is still going on."""

    name = "episodes"
    needs = frozenset({"start"})
    may_have = frozenset({"end", "duration", "event", "cause", "count"})
    needs_span = True
    rows_are_units = True

    def variant(self, options: Options) -> LogLayout:
        return TransitionLayout() if {"state", "next_state"} & options.columns.keys() else self

    def histories(self, rows: Rows, context: Context) -> Histories:
        endless = np.isnan(rows.end)
        if "event" in context.options.columns:
            context.reject(rows.row[endless & (rows.state != MISSING)], "the failure has no time")
        if endless.any() and context.options.window[1] is None:
            context.notes.warn(
                "window_assumed",
                "Rows with no end, taken as still working at the last time in the log: {count}. If they were observed "
                "for longer, give the real {--window}.",
                counts={"count": endless.sum()},
            )
        rows.mark = np.where(endless | (rows.state == MISSING), CENSORED, rows.state)
        rows.state = np.full(len(rows), up_code(context.states), dtype=CODE)
        rows.end = np.where(endless, np.inf, rows.end)
        rows = _whole_stretches(rows.take(~context.table.rejected[rows.row]), context)
        assert rows.mark is not None
        overlaps = follows(rows.unit) & (rows.start < np.roll(rows.end, 1))
        remedy = f"Does {option('unit')} tell the units apart?"
        context.reject(rows.row[overlaps], "the stretch begins before the one before it has ended", remedy)
        age = np.where(follows(rows.unit) & (np.roll(rows.mark, 1) == CENSORED), np.nan, 0.0)
        spells = Spells(rows.unit, rows.state, rows.start, rows.end, rows.mark, age).take(~overlaps)
        return Histories(spells, repairs=repairs_of(spells))

    def sentence(self, options: Options, repairs: Repairs) -> str:
        what = "the life of one unit" if repairs == "never" else "a stretch of time up, with no repair time"
        return f"Each row is {what}" + failure_marks(options, "its end, if it has one, is a failure")


class TransitionLayout(SojournLayout):
    """Stretches in a state, with the next one. With `event`, a stretch has a row for each jump that could end it."""

    name = "episodes"
    needs = frozenset({"start", "state", "next_state"})
    may_have = frozenset({"end", "duration", "event", "count", "age"})
    needs_span = True
    has_calendar = True

    def read_times(self, table: LogTable, unit: np.ndarray, reader: TimeReader) -> tuple[np.ndarray, np.ndarray]:
        return read_row_times(table, reader)

    def read_states(self, table: LogTable, options: Options, notes: Notes) -> StateCodes:
        written = super().read_states(table, options, notes)
        assert written.mark is not None
        return written._replace(mark=np.where(failing_rows(table, options, notes), written.mark, MISSING))

    def histories(self, rows: Rows, context: Context) -> Histories:
        context.reject(rows.row[np.isnan(rows.end) & (rows.mark != CENSORED)], "the jump has no time")
        rows.end = np.where(np.isnan(rows.end), np.fmax(context.leaving[rows.unit], rows.start), rows.end)
        return Histories(sojourn_spells(_whole_stretches(rows, context), context))

    def sentence(self, options: Options, repairs: Repairs) -> str:
        if "event" not in options.columns:
            return super().sentence(options, repairs)
        values, column = " or ".join(map(repr, options.event_value)), options.columns["event"][0]
        return f"Each row is a jump that could end a stay in a state; {values} in {column!r} marks the one that did."


def _whole_stretches(rows: Rows, context: Context) -> Rows:
    """One row a sojourn, in order: the rows of one stretch become one, as do stretches with no event between them."""
    rows = sort_rows(rows, lambda tied: (tied.end, tied.state, -np.asarray(tied.mark)))
    assert rows.mark is not None
    same = repeats(rows, rows.end, rows.state)
    context.reject(rows.row[same & ~follows(rows.mark) & (rows.mark != CENSORED)], "the stretch ends in two ways")
    if "state" not in context.options.columns:
        context.note_duplicates(same)
    rows = rows.take(~same)
    assert rows.mark is not None
    goes_on = precedes(rows.unit) & precedes(rows.state) & (rows.mark == CENSORED)
    goes_on &= np.roll(rows.start, -1) == rows.end
    context.notes.tally("episodes_joined", goes_on.sum(), "Rows with no event, joined to the next")
    whole = rows.take(~np.roll(goes_on, 1))
    whole.end, whole.mark = rows.end[~goes_on], rows.mark[~goes_on]
    return whole
