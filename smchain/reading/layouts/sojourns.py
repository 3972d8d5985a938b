"""A table of sojourns: each row is a state, its duration and perhaps the next state."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from smchain.base.labels import MISSING, listing, recode, several
from smchain.base.phrases import option
from smchain.reading.cells.names import read_states
from smchain.reading.cells.times import TimeReader
from smchain.reading.layouts.common.interface import Histories, LogLayout, StateCodes
from smchain.reading.layouts.common.row_times import read_durations, read_row_times
from smchain.reading.layouts.common.spells import Context, Rows, Spells, chain, end_to_end, follows, order_by_unit
from smchain.reading.layouts.intervals import given_ages, in_order
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable
from smchain.reading.vocabulary import NO_VALUE
from smchain.trajectories.sojourns import CENSORED

_CENSORED_WORDS = NO_VALUE | {"censored"}


class SojournLayout(LogLayout):
    name = "sojourns"
    row_is = "one stay in the state in {state}, {span}"
    needs = frozenset({"state", "duration"})
    may_have = frozenset({"next_state", "start", "age", "count"})
    has_calendar = False
    takes_max_gap = False

    def rows_have_times(self, options: Options) -> bool:
        return "start" in options.columns

    def default_window(self, options: Options) -> tuple[float, float] | None:
        return None if self.rows_have_times(options) else (0.0, math.inf)

    def read_times(self, table: LogTable, unit: np.ndarray, reader: TimeReader) -> tuple[np.ndarray, np.ndarray]:
        """With no start column, the durations stand for the ends."""
        if self.rows_have_times(reader.options):
            return read_row_times(table, reader, needs_durations=True)
        return np.zeros(len(table)), read_durations(table, reader, needed=True)

    def read_states(self, table: LogTable, options: Options, notes: Notes) -> StateCodes:
        written = super().read_states(table, options, notes)
        if "next_state" not in options.columns:
            return written
        next_codes, labels = _next_states(table, written.labels, options, notes)
        return StateCodes(written.codes, labels, next_codes)

    def final_mark(self, written: StateCodes, new_codes: list[int], options: Options) -> np.ndarray | None:
        return None if written.mark is None else recode(written.mark, new_codes)

    def histories(self, rows: Rows, context: Context) -> Histories:
        return Histories(sojourn_spells(rows, context))


def _next_states(
    table: LogTable, found: list[Hashable], options: Options, notes: Notes
) -> tuple[np.ndarray, list[Hashable]]:
    """The codes of the next states, and `found` with any that only appear there."""
    name = options.columns["next_state"][0]
    codes, labels = read_states(table, name, options, notes, known=found)
    known = [*found, *several(options.states)]
    censoring = [
        each for each in labels if options.guess and each not in known and str(each).lower() in _CENSORED_WORDS
    ]
    if censoring:
        notes.add(
            "censoring_words",
            "{words} in {column!r} was taken to mean an unfinished stay; no row is in such a state.",
            words=listing(censoring),
            column=name,
        )
    found = [*found, *(label for label in labels if label not in found and label not in censoring)]
    return recode(codes, [MISSING if label in censoring else found.index(label) for label in labels]), found


def sojourn_spells(rows: Rows, context: Context) -> Spells:
    """One row a sojourn, in order. `rows.mark` is the next state; with no start column, `end` is the duration."""
    timed = "start" in context.options.columns
    rows = in_order(rows, context) if timed else rows.take(order_by_unit(rows.unit))
    if not timed:
        rows.start, rows.end = end_to_end(rows.unit, rows.end)
    if "next_state" not in context.options.columns:
        context.notes.add(
            "last_sojourn_censored", "With no column of next states, each unit's last stay was taken as unfinished."
        )
        return _successive(rows, context)
    assert rows.mark is not None
    unseen = (rows.state == MISSING) | context.table.rejected[rows.row]
    context.note_stateless(rows.state == MISSING)
    loops = ~unseen & (rows.state == rows.mark)
    remedy = "A stay ends in another state: add the durations up, or leave next_state empty if it is unfinished."
    context.reject(rows.row[loops], "the next state is the state itself", remedy)
    unseen |= loops
    slack = 1e-9 * np.abs(rows.end - rows.start).max(initial=0)
    gap = np.where(follows(rows.unit) & ~unseen & ~np.roll(unseen, 1), rows.start - np.roll(rows.end, 1), np.inf)
    context.reject(rows.row[gap < -slack], "the stay begins before the one before it has ended")
    entered = (np.abs(gap) <= slack) & (np.roll(rows.mark, 1) != CENSORED)
    broken = entered & (np.roll(rows.mark, 1) != rows.state)
    remedy = f"Put each unit's rows in time order; {option('unit')} must tell separate histories apart."
    context.reject(rows.row[broken], "the state is not the next state of the unit's row before", remedy)
    unseen |= broken | (gap < -slack)
    entered &= ~np.roll(unseen, 1)
    age = np.where(entered | ~follows(rows.unit), 0.0, np.nan) if rows.age is None else np.where(entered, 0.0, rows.age)
    return Spells(rows.unit, rows.state, rows.start.copy(), rows.end.copy(), rows.mark.copy(), age).take(~unseen)


def _successive(rows: Rows, context: Context) -> Spells:
    """Rows of states and durations, each followed by the next."""
    state = np.where(context.table.rejected[rows.row], MISSING, rows.state)
    begins = ~(follows(rows.unit) & follows(state))
    context.note_merged_intervals(~begins & (state != MISSING))
    spells = chain(rows.unit[begins], state[begins], rows.start[begins], rows.end[np.roll(begins, -1)])
    spells.age[follows(spells.unit) & (np.roll(spells.state, 1) == MISSING)] = np.nan
    if rows.age is not None:
        spells.age = given_ages(spells, rows.age[begins])
    return spells.take(spells.state != MISSING)
