"""The start and end of each row, for the layouts whose rows have times."""

from __future__ import annotations

import math

import numpy as np

from smchain.base.phrases import option
from smchain.reading.cells.axis import MICROSECONDS_A_DAY, Axis
from smchain.reading.cells.times import TimeReader
from smchain.reading.notes import Notes
from smchain.reading.options import TIMES
from smchain.reading.table import LogTable


def read_durations(table: LogTable, reader: TimeReader, needed: bool) -> np.ndarray:
    """The column of durations. An empty cell is NaN, and is refused if a duration is `needed` in each row."""
    cited = reader.options.names("unit", *TIMES, "duration")
    duration = reader.lengths(table, reader.options.columns["duration"][0])
    table.reject(np.flatnonzero(duration < 0), "the duration is negative", cited, reader.notes)
    if needed:
        table.reject(np.flatnonzero(np.isnan(duration)), "the duration is missing", cited, reader.notes)
    return duration


def read_row_times(table: LogTable, reader: TimeReader, needs_durations: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Each row's start and end, from whichever of time, start, end and duration have columns."""
    options, notes = reader.options, reader.notes
    columns = options.columns
    roles = [role for role in TIMES if role in columns]
    read = dict(zip(roles, reader.times(table, [columns[role] for role in roles]), strict=True))
    start, end = read.get("start", read.get("time")), read.get("end")
    cited = options.names("unit", *TIMES, "duration")
    if "duration" in columns:
        duration = read_durations(table, reader, needed=needs_durations)
        if end is not None:
            start = end - duration
        else:
            assert start is not None
            end = start + duration
    assert start is not None
    table.reject(
        np.flatnonzero(np.isnan(start)), f"the {'time' if 'time' in read else 'start'} is missing", cited, notes
    )
    if end is None:
        (start,) = _snapped(reader.axis, start)
        return start, start
    if len(columns.get("end", ())) == 2 and columns["end"][0] in columns.get("start", ()):
        notes.tally(
            "ends_next_day", (end < start).sum(), "Ends earlier in the day than their start, taken on the next day"
        )
        end = np.where(end < start, end + MICROSECONDS_A_DAY, end)
    if options.timezone is not None and reader.axis.kind == "dates":
        end = _after_clocks_go_back(start, end, reader.axis, notes)
    start, end = _snapped(reader.axis, start, end)
    remedy = ""
    if reader.axis.kind == "numbers" and np.count_nonzero(end < start) > len(table) / 4:
        remedy = f"If that column is a length of time, name it with {option('duration')}."
    elif np.count_nonzero(end < start) > len(table) / 2:
        remedy = f"If the two columns are the other way round, name them with {option('start')} and {option('end')}."
    table.reject(np.flatnonzero(end < start), "the end is before the start", cited, notes, remedy)
    return start, end


def _after_clocks_go_back(start: np.ndarray, end: np.ndarray, axis: Axis, notes: Notes) -> np.ndarray:
    """An end at 02:10 after a start at 02:50 is the second 02:10 of that night."""
    hour = MICROSECONDS_A_DAY / 24
    rows = np.flatnonzero((end < start) & (start <= end + hour))
    rows = rows[np.array([axis.user_time(at).hour == axis.user_time(at + hour).hour for at in end[rows]], dtype=bool)]
    notes.tally(
        "ends_in_repeated_hour",
        len(rows),
        "Ends in the hour that the clocks repeat, where only the later reading follows the start",
    )
    end[rows] += hour
    return end


def _snapped(axis: Axis, *columns: np.ndarray) -> list[np.ndarray]:
    """Numbers cut to 14 digits, so that 0.1 + 0.2 touches 0.3."""
    if axis.kind != "numbers":
        return list(columns)
    largest = max(float(np.nanmax(np.abs(column), initial=0)) for column in columns)
    if not 1e-200 < largest < 1e13:
        return list(columns)
    return [np.round(column, 13 - math.floor(math.log10(largest))) for column in columns]
