"""Failure times: each row is a failure with no repair time, or the beginning or end of a unit's observation."""

from __future__ import annotations

import numpy as np

from smchain.base.labels import CODE, MISSING
from smchain.reading.cells.names import read_names
from smchain.reading.event_words import begins_observation, ends_observation
from smchain.reading.layouts.common.interface import Histories, StateCodes
from smchain.reading.layouts.common.no_repairs import MODE_CLAUSE, NoRepairLayout, failure_marks
from smchain.reading.layouts.common.spells import Context, Rows, Spells, extent, follows, repeats, sort_rows
from smchain.reading.layouts.outages import up_code
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable
from smchain.trajectories.core import Repairs
from smchain.trajectories.sojourns import CENSORED

_FAILURE, _BEGINNING, _END, _OTHER = range(4)  # a row's mark
_MANY_TIES = 0.05


class FailureLayout(NoRepairLayout):
    name = "failures"
    needs = frozenset({"time"})
    may_have = frozenset({"event", "cause"})
    lists_outages = True

    def read_states(self, table: LogTable, options: Options, notes: Notes) -> StateCodes:
        written, mark = super().read_states(table, options, notes), np.full(len(table), _FAILURE, dtype=np.int8)
        if "event" in options.columns:
            codes, labels = read_names(table, options.columns["event"][0])
            marks = [
                _END if ends_observation(at) else _BEGINNING if begins_observation(at) else _OTHER for at in labels
            ]
            mark = np.where(written.codes == MISSING, np.array([*marks, _OTHER])[codes], mark)
        return written._replace(mark=mark)

    def own_dates(self, rows: Rows, entry: np.ndarray, leaving: np.ndarray, context: Context) -> None:
        assert rows.mark is not None
        ends, others = rows.mark == _END, rows.mark == _OTHER
        if others.any() and not ends.any() and _close_histories(rows, others, len(entry)):
            ends, others = others, ends
        if others.any():
            context.notes.warn(
                "other_events",
                "Rows that are neither a failure nor the end of observation, passed over: {count}. The first: {first}.",
                counts={"count": others.sum()},
                details={"first": context.cite(rows.row[others.argmax()])},
            )
        beginnings, last = rows.mark == _BEGINNING, np.full(len(entry), np.nan)
        np.fmin.at(entry, rows.unit[beginnings], rows.start[beginnings])
        np.fmax.at(last, rows.unit[ends], rows.start[ends])
        if ends.any():
            late = (rows.mark == _FAILURE) & (rows.start > last[rows.unit])
            context.reject(rows.row[late], "the failure comes after the end of the unit's observation")
            unended, until = np.isnan(last[rows.unit]), "the window's end"
            if context.axis.kind == "numbers" and context.options.window[1] is None:
                # Ages share no calendar, so one unit's end says nothing of another's.
                unended, until = unended & np.isnan(leaving[rows.unit]), "their last row"
                np.fmax.at(last, rows.unit[unended], rows.start[unended])
            what = "Units with no closing row, observed to {until}"
            context.notes.tally("units_without_end", len(np.unique(rows.unit[unended])), what, until=until)
        np.fmin(leaving, last, out=leaving)
        is_open = context.options.window[0] is None and context.options.span != "own" and np.isnan(entry).any()
        first, latest = extent(rows)
        # Numbers that begin near 0 are ages, or meter readings; years are not.
        if is_open and context.axis.kind == "numbers" and first >= 0 and (ends.any() or first <= latest / 2):
            entry[np.isnan(entry)] = 0
            context.notes.add("observed_from_zero", "Units were taken as new, and observed, from time 0.")

    def histories(self, rows: Rows, context: Context) -> Histories:
        failures = sort_rows(rows.take(rows.state != MISSING), lambda tied: ())
        if "event" in context.options.columns:
            _part_ties(failures, rows.start, context)
        failures = _one_at_a_time(failures, context)
        units = np.flatnonzero(np.bincount(rows.unit)).astype(CODE)
        places = np.searchsorted(failures.unit, units, side="right")
        unit, end = np.insert(failures.unit, places, units), np.insert(failures.start, places, np.inf)
        start = np.where(follows(unit), np.roll(end, 1), -np.inf)
        up = np.full(len(unit), up_code(context.states), dtype=CODE)
        spells = Spells(unit, up, start, end, np.insert(failures.state, places, CENSORED), np.zeros(len(unit)))
        return Histories(spells, repairs="instant")

    def sentence(self, options: Options, repairs: Repairs) -> str:
        if "event" in options.columns:
            return "Each row is a failure or the end of a unit's observation" + failure_marks(options, "")
        modes = options.clause("cause", MODE_CLAUSE)
        return f"Each row is a failure{modes}; there are no repair times."


def _close_histories(rows: Rows, chosen: np.ndarray, units: int) -> bool:
    """Whether the chosen rows come last, and once, in most units and nowhere else."""
    latest = np.full(units, -np.inf)
    np.maximum.at(latest, rows.unit, rows.start)
    closed = np.bincount(rows.unit[chosen], minlength=units)
    is_last = (rows.start[chosen] == latest[rows.unit[chosen]]).all()
    return bool(is_last and closed.max() == 1 and closed.sum() > np.isfinite(latest).sum() / 2)


def _part_ties(failures: Rows, times: np.ndarray, context: Context) -> None:
    """A table that marks its failures means each to count, so those at one time are moved apart if there is room."""
    if not (later := repeats(failures)).any() or len(distinct := np.unique(times)) < 2:
        return
    tick, tie = np.diff(distinct).min(), np.cumsum(~later) - 1
    ends = np.flatnonzero(np.roll(~later, -1))
    moved = failures.start - tick * (ends[tie] - np.arange(len(failures)))
    before = np.where(follows(failures.unit), np.roll(failures.start, 1), min(distinct[0], 0))
    has_room = (moved > before)[~later][tie]
    failures.start = np.where(has_room, moved, failures.start)
    context.notes.tally(
        "failures_parted",
        np.count_nonzero(later & has_room),
        "Failures at the same time as another of their unit, moved {tick} earlier so that each counts",
        tick=context.axis.length_text(tick),
    )


def _one_at_a_time(rows: Rows, context: Context) -> Rows:
    """A unit stops once at a time, however many parts fail. Only rows alike in every column are duplicates."""
    later = repeats(rows)
    if not later.any():
        return rows
    duplicate = context.exact_copies(rows, later)
    context.notes.tally("duplicate_rows", duplicate.sum(), "Rows that repeat another in every column, counted once")
    if together := np.count_nonzero(later & ~duplicate):
        context.notes.add(
            "simultaneous_failures",
            "{rows} different rows fall on {times} times. Those of one unit at one time count as one failure{mode}, "
            "since no time up lies between them: the figures are of stops, not of rows.",
            warns=bool(together > _MANY_TIES * len(rows)),
            counts={"rows": np.count_nonzero(~duplicate), "times": np.count_nonzero(~later)},
            mode=", with the first row's mode" if "cause" in context.options.columns else "",
        )
    return rows.take(~later)
