"""Outage lists, and events that open and close outages. A unit is up whenever it is in none."""

from __future__ import annotations

import numpy as np
import pandas as pd

from smchain.base.labels import CODE
from smchain.base.phrases import counted, option
from smchain.reading.layouts.spells import (
    Context,
    Rows,
    Spells,
    follows,
    latest_so_far,
    precedes,
    repeats,
    sort_rows,
)
from smchain.trajectories.sojourns import CENSORED


def merge_outages(rows: Rows, context: Context) -> Rows:
    """Outages that neither overlap nor touch. A merged one keeps the cause of the first."""
    if (still_open := np.isnan(rows.end)).any():
        rows.end = np.where(still_open, np.inf, rows.end)
    rows = sort_rows(rows, lambda tied: (-tied.end, tied.state))
    repeated = repeats(rows, rows.end, rows.state)
    context.notes.tally(repeated.sum(), "Duplicate rows counted once")
    rows = rows.take(~repeated)
    if (never_ends := np.isinf(rows.end)).any():
        last_start = pd.Series(rows.start).where(~never_ends).groupby(rows.unit).transform("max").to_numpy()
        stale = never_ends & (last_start > rows.start)
        context.reject(rows.row[stale], "the outage has no end, yet the unit has a later outage that ended")
        rows = rows.take(~stale)
    reach = latest_so_far(rows.unit, rows.end)
    begins = ~follows(rows.unit)
    begins[1:] |= rows.start[1:] > reach[:-1]
    context.notes.tally((~begins).sum(), "Outages merged into another that they overlap or touch")
    if "cause" in context.options.columns and (hidden := np.flatnonzero(~begins & ~follows(rows.state))).size:
        context.notes.warn(
            f"Outages merged into one with another cause, whose cause they took: {len(hidden):,}. "
            f"The first: {context.cite(rows.row[hidden[0]])}."
        )
    merged = rows.take(begins)
    merged.end = reach if begins.all() else reach[np.roll(begins, -1)]
    return merged


def pair_events(rows: Rows, context: Context) -> Rows:
    """The outages during which a unit has at least one event open. `rows.mark` tells the opening ones."""
    assert rows.mark is not None
    rows = _without_duplicates(sort_rows(rows, lambda tied: (~np.asarray(tied.mark),)), context)
    nested = context.options.layout != "changes"
    if not nested:
        rows = _without_reminders(rows, context)
    rows, depth = _without_stray_closings(rows, context)
    assert rows.mark is not None
    before = depth - np.where(rows.mark, 1, -1)
    begins = (before == 0) | ~follows(rows.unit)
    ends = (depth == 0) | ~precedes(rows.unit)
    context.notes.tally((rows.mark & ~begins).sum(), "Outages merged into another that they overlap or touch")
    unclosed = np.flatnonzero((depth[ends] > 0) & (np.flatnonzero(ends) > np.flatnonzero(begins)))
    if len(unclosed):
        context.notes.warn(
            f"{counted(len(unclosed), 'outage')} opened more often than closed, and so lasted to the end. The "
            f"first: {context.cite(rows.row[begins][unclosed[0]])}. If one closing event ends all that is open, "
            f"give {option('layout', 'changes')}."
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
    tied = alike | np.roll(alike, -1)
    identical = np.zeros(len(rows), dtype=bool)
    identical[tied] = context.table.frame.iloc[rows.row[tied]].astype(str).duplicated().to_numpy()
    choices = np.array([alike, identical & alike, np.zeros(len(rows), dtype=bool)])
    unpaired = []
    for dropped in choices:
        unit = rows.unit[~dropped]
        depth = pd.Series(_depth(unit, rows.mark[~dropped])).groupby(unit)
        unpaired.append(depth.last() - 2 * depth.min().clip(upper=0))
    best = np.argmin(unpaired, axis=0)[np.cumsum(~follows(rows.unit)) - 1]
    dropped = choices[best, np.arange(len(rows))]
    context.notes.tally(dropped.sum(), "Duplicate rows counted once")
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
    context.notes.tally(len(rows) - len(changes), "Events that changed nothing")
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


def between_outages(outages: Rows, up: int) -> Spells:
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
    spells.keep((end > -np.inf) & (start < np.inf))
    return spells
