"""State intervals, and tables of sojourns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from smchain.base.labels import MISSING, listing
from smchain.base.phrases import option, pasteable
from smchain.errors import LogError
from smchain.reading.layouts.spells import (
    Context,
    Rows,
    Spells,
    chain,
    follows,
    latest_so_far,
    order_by_unit,
    precedes,
    repeats,
    sort_rows,
)
from smchain.reading.vocabulary import meaning
from smchain.trajectories.sojourns import CENSORED


def read_intervals(rows: Rows, max_gap: float | None, context: Context) -> Spells:
    """Intervals in one state that overlap or touch are one sojourn. A gap longer than `max_gap` is a hole."""
    context.notes.tally((rows.state == MISSING).sum(), "Rows with no state, taken as unobserved time")
    rows.end = np.where(np.isnan(rows.end), np.inf, rows.end)
    rows = _in_order(rows.take(rows.state != MISSING), context)
    stale = np.isinf(rows.end) & precedes(rows.unit)
    context.reject(rows.row[stale], "the interval has no end, yet it is not the unit's last")
    rows = rows.take(~stale)
    if max_gap and "duration" in context.options.columns:  # Rounded durations overshoot as often as not.
        following = np.roll(rows.start, -1)
        overshoots = precedes(rows.unit) & (following < rows.end) & (rows.end <= following + max_gap)
        context.notes.tally(overshoots.sum(), "Durations cut short at the next row's start")
        rows.end = np.where(overshoots, following, rows.end)
    rows, reach = _without_clashes(rows, context)
    same_unit = follows(rows.unit)
    gap = np.where(same_unit, rows.start - np.roll(reach, 1), np.inf)
    bridged = same_unit & (gap > 0) & (gap <= (max_gap or 0) * (1 + 1e-9))
    context.notes.tally(bridged.sum(), "Gaps within max_gap, given to the state before them")
    reach = np.where(np.roll(bridged, -1), np.roll(rows.start, -1), reach)
    begins = ~(follows(rows.state) & ((gap <= 0) | bridged))
    context.notes.tally((~begins).sum(), "Intervals merged with the one before, in the same state")
    spells = chain(rows.unit[begins], rows.state[begins], rows.start[begins], reach[np.roll(begins, -1)])
    _question_holes(spells, context)
    if rows.age is not None:
        spells.age = _given_ages(spells, rows.age[begins])
    return spells


def _in_order(rows: Rows, context: Context) -> Rows:
    rows = sort_rows(rows, lambda tied: (tied.end,))
    repeated = repeats(rows, rows.end, rows.state)
    context.notes.tally(repeated.sum(), "Duplicate rows counted once")
    return rows.take(~repeated)


def _without_clashes(rows: Rows, context: Context) -> tuple[Rows, np.ndarray]:
    """The rows that overlap no row in another state, and the latest end so far at each."""
    while True:
        reach = latest_so_far(rows.unit, rows.end)
        holder = np.roll(np.maximum.accumulate(np.where(rows.end == reach, np.arange(len(rows)), 0)), 1)
        clash = follows(rows.unit) & (rows.start < np.roll(reach, 1)) & (rows.state != rows.state[holder])
        if not clash.any():
            return rows, reach
        clash[holder[clash]] = True
        remedy = ""
        if "duration" in context.options.columns:
            remedy = f"If the durations are only rounded, {option('max_gap')} says how much to forgive."
        context.reject(rows.row[clash], "the unit is in two states at once", remedy)
        rows = rows.take(~clash)


def _question_holes(spells: Spells, context: Context) -> None:
    """Intervals that seldom touch are more likely outages with a cause, or have inclusive ends."""
    inner = precedes(spells.unit)
    holes = inner & (spells.next_state == CENSORED)
    if holes.sum() <= inner.sum() / 2 and inner.any():
        return
    as_outages = pasteable("cause", *context.options.names("state"))
    usual = np.median((np.roll(spells.start, -1) - spells.end)[holes]) if holes.any() else 0
    bridging = f"If they are meant to touch, give --max-gap {context.axis.length_text(usual)} (max_gap=). " * bool(
        usual
    )
    advice = f"{bridging}If each row is an outage, with the unit up between them, give {as_outages} (cause=)"
    guessed = "state" in context.notes.guesses and context.options.layout is None
    if guessed and "up" not in map(meaning, context.states) and len(context.states) > (not holes.any()):
        raise LogError(
            f"The intervals, in the states {listing(context.states)}, seldom follow one another. {advice}. "
            f"If the time between them was not observed, give {option('layout', 'intervals')}."
        )
    if holes.any():
        context.notes.warn(f"Most intervals are followed by a gap, across which no jump is counted. {advice}.")


def _given_ages(spells: Spells, given: np.ndarray) -> np.ndarray:
    """A sojourn whose beginning was seen is fresh, whatever a column of ages says."""
    return np.where(np.roll(spells.next_state, 1) != CENSORED, 0.0, given)


def read_sojourns(rows: Rows, context: Context) -> Spells:
    """One row a sojourn, in order. `rows.mark` is the next state; with no start column, `end` is the duration."""
    timed = "start" in context.options.columns
    rows = _in_order(rows, context) if timed else rows.take(order_by_unit(rows.unit))
    if not timed:
        end = pd.Series(rows.end).groupby(rows.unit, sort=False).cumsum().to_numpy()
        rows.start, rows.end = np.where(follows(rows.unit), np.roll(end, 1), 0.0), end
    if "next_state" not in context.options.columns:
        context.notes.say("With no column of next states, each unit's last sojourn was taken as censored.")
        return _successive(rows, context)
    assert rows.mark is not None
    unseen = (rows.state == MISSING) | context.table.rejected[rows.row]
    context.notes.tally((rows.state == MISSING).sum(), "Rows with no state, taken as unobserved time")
    loops = ~unseen & (rows.state == rows.mark)
    remedy = "A sojourn ends in another state: add the durations up, or leave next_state empty if it is censored."
    context.reject(rows.row[loops], "the next state is the state itself", remedy)
    unseen |= loops
    slack = 1e-9 * np.abs(rows.end - rows.start).max(initial=0)
    gap = np.where(follows(rows.unit) & ~unseen & ~np.roll(unseen, 1), rows.start - np.roll(rows.end, 1), np.inf)
    context.reject(rows.row[gap < -slack], "the sojourn begins before the one before it has ended")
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
    context.notes.tally((~begins & (state != MISSING)).sum(), "Intervals merged with the one before, in the same state")
    spells = chain(rows.unit[begins], state[begins], rows.start[begins], rows.end[np.roll(begins, -1)])
    spells.age[follows(spells.unit) & (np.roll(spells.state, 1) == MISSING)] = np.nan
    if rows.age is not None:
        spells.age = _given_ages(spells, rows.age[begins])
    return spells.take(spells.state != MISSING)
