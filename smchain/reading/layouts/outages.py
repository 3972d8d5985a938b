"""Outage lists: each row is an outage, and a unit is up whenever it is in none."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from smchain.base.labels import CODE, MISSING
from smchain.base.phrases import option
from smchain.reading.cells.kinds import column_kind, is_bare
from smchain.reading.cells.names import key_of, read_states
from smchain.reading.cells.times import TimeReader
from smchain.reading.layouts.common.interface import Histories, LogLayout, StateCodes
from smchain.reading.layouts.common.missing_ends import leave_unobserved, settle_missing_ends
from smchain.reading.layouts.common.severity import worst_at_each_moment
from smchain.reading.layouts.common.spells import (
    Context,
    Rows,
    Spells,
    extent,
    follows,
    latest_so_far,
    sort_rows,
    without_repeats,
)
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable
from smchain.trajectories.sojourns import CENSORED

UP_STATE, DOWN_STATE = "up", "down"


class OutageLayout(LogLayout):
    """Another layout whose rows make outages overrides `outages`."""

    name = "outages"
    row_is = "an outage, {span}; a unit is up at all other times"
    needs: ClassVar[frozenset[str]] = frozenset()
    may_have = frozenset({"start", "end", "duration", "cause"})
    needs_span = True
    lists_outages = True
    takes_max_gap = False

    def read_times(self, table: LogTable, unit: np.ndarray, reader: TimeReader) -> tuple[np.ndarray, np.ndarray]:
        start, end = super().read_times(table, unit, reader)
        columns = reader.options.columns
        if "duration" in columns and "end" not in columns and reader.axis.kind == "dates":
            _warn_of_bare_days(table, unit, start, reader.options, reader.notes)
        return start, end

    def read_states(self, table: LogTable, options: Options, notes: Notes) -> StateCodes:
        return StateCodes(*_causes(table, options, notes))

    def outages(self, rows: Rows, context: Context) -> Rows:
        """Each unit's outages in order, none overlapping. Those of unknown length have a mark."""
        settle_missing_ends(rows, context)
        return worst_at_each_moment(rows, context, _merge_outages)

    def histories(self, rows: Rows, context: Context) -> Histories:
        first, last = extent(rows)
        outages = self.outages(rows, context)
        _question_outages(outages, first, last, context)
        return Histories(_between_outages(outages, up_code(context.states)))


def up_code(states: Sequence[Hashable]) -> int:
    """The position of the up state among the states of a list of outages."""
    return list(map(key_of, states)).index(UP_STATE)


def _warn_of_bare_days(table: LogTable, unit: np.ndarray, start: np.ndarray, options: Options, notes: Notes) -> None:
    """A daily record of stops gives each a length but no time, so those of one day seem to overlap."""
    names = options.names("start")
    if len(names) == 1 and column_kind(table.frame[names[0]]) == "date" and is_bare(table.frame[names[0]]):
        again = np.flatnonzero(pd.DataFrame({"unit": unit, "start": start}).dropna().duplicated())
        if len(again):
            notes.warn(
                "dates_without_time",
                "{column!r} has no time of day, so a unit's outages of one date count as one, as long as the longest. "
                "That loses {count:row}, and overstates reliability and availability. Add the times of day to keep "
                "them apart.",
                counts={"count": len(again)},
                column=names[0],
            )


def _causes(table: LogTable, options: Options, notes: Notes) -> tuple[np.ndarray, list[Hashable]]:
    if "cause" not in options.columns:
        return np.zeros(len(table), dtype=CODE), [DOWN_STATE]
    codes, found = read_states(table, options.columns["cause"][0], options, notes, known=[DOWN_STATE])
    if "time" not in options.columns:
        notes.tally(
            "outages_without_cause",
            (codes == MISSING).sum(),
            "Outages with no cause, put in the state {state!r}",
            state=DOWN_STATE,
        )
    if DOWN_STATE not in found and (not len(codes) or codes.min() == MISSING):
        found = [*found, DOWN_STATE]
    return np.where(codes == MISSING, found.index(DOWN_STATE) if DOWN_STATE in found else MISSING, codes), found


def _merge_outages(rows: Rows, context: Context) -> Rows:
    """Outages that neither overlap nor touch. A merged one keeps the cause of the first."""
    rows = sort_rows(rows, lambda tied: (-tied.end, tied.state))
    rows = without_repeats(rows, context, rows.end, rows.state)
    if (never_ends := np.isinf(rows.end)).any():
        last_start = pd.Series(rows.start).where(~never_ends).groupby(rows.unit).transform("max").to_numpy()
        stale = never_ends & (last_start > rows.start)
        remedy = f"If its end is just not known, give {option('missing_end', 'unknown')}."
        context.reject(rows.row[stale], "the outage has no end, yet the unit has a later outage that ended", remedy)
        rows = rows.take(~stale)
    reach = latest_so_far(rows.unit, rows.end)
    begins = ~follows(rows.unit)
    begins[1:] |= rows.start[1:] > reach[:-1]
    context.note_merged_outages(~begins)
    if "cause" in context.options.columns and (hidden := np.flatnonzero(~begins & ~follows(rows.state))).size:
        context.notes.warn(
            "causes_hidden",
            "Outages merged into one with another cause, whose cause they took: {count}. The first: {first}.",
            counts={"count": len(hidden)},
            details={"first": context.cite(rows.row[hidden[0]])},
        )
    merged = rows.take(begins)
    merged.end = reach if begins.all() else reach[np.roll(begins, -1)]
    return merged


def _question_outages(outages: Rows, first: float, last: float, context: Context) -> None:
    """Warn of outages that look like a slip. The log's rows run from `first` to `last`."""
    if len(unopened := np.flatnonzero(np.isinf(outages.start) & (outages.end > first))):
        context.notes.warn(
            "unopened_outages",
            "Units whose first event closes an outage, taken as down from the start until then: {count}. The first: "
            "{first}.",
            counts={"count": len(unopened)},
            details={"first": context.cite(outages.row[unopened[0]])},
        )
    lengths = outages.end - outages.start
    lengths[np.isinf(lengths)] = 0
    if len(outages) >= 20 and lengths.max() > lengths.sum() / 2:
        context.notes.warn(
            "dominant_outage",
            "One outage makes up most of the down time: {row}.",
            details={"row": context.cite(outages.row[lengths.argmax()])},
        )
    if len(outages) >= 3 and lengths.sum() > 0.8 * (last - first) * np.count_nonzero(~follows(outages.unit)):
        context.notes.warn(
            "outages_fill_time",
            "The outages fill most of the time. If the rows are periods of operation, up and down are swapped.",
        )


def _between_outages(outages: Rows, up: int) -> Spells:
    """Each unit's whole history: up since ever, then its outages with up periods after them."""
    firsts = np.flatnonzero(~follows(outages.unit))
    openings = 2 * firsts + np.arange(len(firsts))  # where each unit's first spell goes
    counts = 2 * np.diff(firsts, append=len(outages)) + 1
    closings = openings + counts - 1
    down = np.insert(np.tile([True, False], len(outages)), 2 * firsts, False)
    state, start = np.full(len(down), up, dtype=CODE), np.empty(len(down))
    state[down] = outages.state
    start[openings], start[down], start[1:][down[:-1]] = -np.inf, outages.start, outages.end
    end, next_state = np.roll(start, -1), np.roll(state, -1)
    end[closings] = np.inf
    next_state[end == np.inf] = CENSORED
    age = np.zeros(len(down))
    age[down & (start == -np.inf)] = np.nan
    spells = Spells(np.repeat(outages.unit[firsts], counts), state, start, end, next_state, age)
    # An outage may lead straight into one of another severity.
    before = np.flatnonzero(follows(outages.unit)[1:] & (outages.start[1:] == outages.end[:-1]))
    joints = 2 * before + np.searchsorted(firsts, before, side="right") + 1
    next_state[joints - 1] = next_state[joints]
    real = (end > -np.inf) & (start < np.inf)
    real[joints] = False
    spells.keep(real)
    if outages.mark is not None and outages.mark.any():
        lengths = (outages.end - outages.start)[~outages.mark]
        lengths = lengths[np.isfinite(lengths)]
        leave_unobserved(spells, np.flatnonzero(down[real])[outages.mark], np.median(lengths) if len(lengths) else 0)
    return spells
