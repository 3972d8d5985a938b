"""Events that open and close outages."""

from __future__ import annotations

import numpy as np
import pandas as pd

from smchain.base.labels import MISSING, listing
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.cells.names import key_of, read_states
from smchain.reading.layouts.common.interface import StateCodes
from smchain.reading.layouts.common.severity import worst_at_each_moment
from smchain.reading.layouts.common.spells import Context, Rows, follows, latest_so_far, precedes, repeats, sort_rows
from smchain.reading.layouts.outages import OutageLayout
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable


class EventLayout(OutageLayout):
    name = "events"
    row_is = "an event that opens or closes an outage, as {state} says"
    needs = frozenset({"time", "state"})
    may_have = frozenset({"cause"})
    needs_span = False
    rows_per_event = 2

    def read_states(self, table: LogTable, options: Options, notes: Notes) -> StateCodes:
        opens, wanted = _event_marks(table, options, notes)
        causes = super().read_states(table, options, notes)
        return StateCodes(causes.codes, causes.labels, opens, wanted)

    def outages(self, rows: Rows, context: Context) -> Rows:
        assert rows.mark is not None
        opened, closed = (
            np.bincount(rows.state[marks], minlength=len(context.states)) for marks in (rows.mark, ~rows.mark)
        )
        if ((opened > 0) != (closed > 0)).any():  # Closings do not say what they close.
            return _pair_events(rows, context)
        return worst_at_each_moment(rows, context, _pair_events)


def _event_marks(table: LogTable, options: Options, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Which rows open an outage, and which either open or close one."""
    name = options.columns["state"][0]
    codes, found = read_states(table, name, Options(), notes)
    keys = [key_of(label) for label in found]
    opening, closing = ({key_of(value) for value in values} for values in (options.opens, options.closes))
    if opening & closing:
        raise LogError(f"{option('opens')} and {option('closes')} name the same value.")
    others = [label for label, key in zip(found, keys, strict=True) if key not in opening | closing]
    for role, values in (("opens", opening), ("closes", closing)):
        if others and not values & set(keys):
            given = listing(getattr(options, role))
            raise LogError(f"No row has {name} = {given}, which {option(role)} names. It holds {listing(found)}.")
    table.reject(
        np.flatnonzero(codes == MISSING), "the event is missing", options.names("unit", "time", "state"), notes
    )
    opens, closes = (np.array([*(key in values for key in keys), False])[codes] for values in (opening, closing))
    if others:
        count = np.count_nonzero(~opens & ~closes & (codes != MISSING))
        notes.warn(
            "other_events",
            "Events that neither open nor close an outage, passed over: {count} ({events}).",
            counts={"count": count},
            events=listing(others),
        )
    return opens, opens | closes


def _pair_events(rows: Rows, context: Context) -> Rows:
    """The outages during which a unit has at least one event open. `rows.mark` tells the opening ones."""
    assert rows.mark is not None
    rows = _without_duplicates(sort_rows(rows, lambda tied: (~np.asarray(tied.mark),)), context)
    if context.options.layout == "changes":
        rows = _without_reminders(rows, context)
    rows, depth = _without_stray_closings(rows, context)
    assert rows.mark is not None
    before = depth - np.where(rows.mark, 1, -1)
    begins = (before == 0) | ~follows(rows.unit)
    ends = (depth == 0) | ~precedes(rows.unit)
    context.note_merged_outages(rows.mark & ~begins)
    unclosed = np.flatnonzero((depth[ends] > 0) & (np.flatnonzero(ends) > np.flatnonzero(begins)))
    if len(unclosed):
        context.notes.warn(
            "unclosed_outages",
            "{count:outage} opened more often than closed, and so lasted to the end. The first: {first}. If one "
            "closing event ends all that is open, give {--layout changes}.",
            counts={"count": len(unclosed)},
            details={"first": context.cite(rows.row[begins][unclosed[0]])},
        )
    outages = rows.take(begins)
    start = np.where(before[begins] == 0, outages.start, -np.inf)
    end = np.where(depth[ends] == 0, rows.start[ends], np.inf)
    return Rows(outages.unit, outages.state, start, end, outages.row)


def _depth(unit: np.ndarray, opens: np.ndarray) -> np.ndarray:
    """Openings less closings so far, within each unit."""
    return pd.Series(np.where(opens, 1, -1)).groupby(unit, sort=False).cumsum().to_numpy()


def _without_duplicates(rows: Rows, context: Context) -> Rows:
    """Two like events at one time are a duplicated row, unless the unit's events pair off better with both."""
    assert rows.mark is not None
    alike = repeats(rows, rows.mark)
    if not alike.any():
        return rows
    choices = np.array([alike, context.exact_copies(rows, alike) & alike, np.zeros(len(rows), dtype=bool)])
    unpaired = []
    for dropped in choices:
        unit = rows.unit[~dropped]
        depth = pd.Series(_depth(unit, rows.mark[~dropped])).groupby(unit)
        unpaired.append(depth.last() - 2 * depth.min().clip(upper=0))
    best = np.argmin(unpaired, axis=0)[np.cumsum(~follows(rows.unit)) - 1]
    dropped = choices[best, np.arange(len(rows))]
    context.note_duplicates(dropped)
    return rows.take(~dropped)


def _without_reminders(rows: Rows, context: Context) -> Rows:
    """Where events do not nest, only one that changes the unit's state counts."""
    assert rows.mark is not None
    # A closing and an opening at one time, during an outage, leave the unit down.
    paired = repeats(rows)
    alone = ~paired & ~np.roll(paired, -1)
    was_down = pd.Series(rows.mark.astype(float)).where(alone).groupby(rows.unit).ffill().to_numpy() == 1
    counted_rows = rows.take(alone | ~was_down)
    assert counted_rows.mark is not None
    changes = counted_rows.take(~(follows(counted_rows.unit) & follows(counted_rows.mark)))
    context.notes.tally("idle_events", len(rows) - len(changes), "Events that changed nothing")
    return changes


def _without_stray_closings(rows: Rows, context: Context) -> tuple[Rows, np.ndarray]:
    """The rows and the number of events open after each. Closings before any opening end an earlier outage."""
    assert rows.mark is not None
    depth = _depth(rows.unit, rows.mark)
    if not (depth < 0).any():
        return rows, depth
    leading = ~pd.Series(rows.mark).groupby(rows.unit).cummax().to_numpy()
    depth = depth + pd.Series(leading).groupby(rows.unit).transform("sum").to_numpy()
    floor = np.minimum(-latest_so_far(rows.unit, -depth), 0)
    stray = floor < np.where(follows(rows.unit), np.roll(floor, 1), 0)
    remedy = f"If such events only repeat the state, give {option('layout', 'changes')}."
    context.reject(rows.row[stray], "the event closes an outage, but none is open", remedy)
    return rows.take(~stray), (depth - floor)[~stray]
