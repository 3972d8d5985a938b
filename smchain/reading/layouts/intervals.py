"""State intervals: each row is a stretch of time in one state."""

from __future__ import annotations

import numpy as np

from smchain.base.labels import MISSING, listing
from smchain.base.phrases import option, pasteable
from smchain.errors import LogError
from smchain.reading.layouts.common.interface import Histories, LogLayout
from smchain.reading.layouts.common.spells import (
    Context,
    Rows,
    Spells,
    chain,
    follows,
    is_multiple,
    latest_so_far,
    precedes,
    sort_rows,
    without_repeats,
)
from smchain.reading.vocabulary import meaning
from smchain.trajectories.sojourns import CENSORED

_ROUNDED_TO = [seconds * 1e6 for seconds in (86_400, 8640, 3600, 864, 360, 60, 36, 6, 1)]  # with tenths and hundredths


class IntervalLayout(LogLayout):
    name = "intervals"
    row_is = "a stretch of time in the state in {state}, {span}"
    needs = frozenset({"start", "state"})
    may_have = frozenset({"end", "duration", "age", "count"})
    needs_span = True

    def histories(self, rows: Rows, context: Context) -> Histories:
        return Histories(_spells(rows, context.max_gap, context))


def _spells(rows: Rows, max_gap: float | None, context: Context) -> Spells:
    """Intervals in one state that overlap or touch are one sojourn. A gap longer than `max_gap` is a hole."""
    context.note_stateless(rows.state == MISSING)
    rows.end = np.where(np.isnan(rows.end), np.inf, rows.end)
    rows = in_order(rows.take(rows.state != MISSING), context)
    stale = np.isinf(rows.end) & precedes(rows.unit)
    context.reject(rows.row[stale], "the interval has no end, yet it is not the unit's last")
    rows = rows.take(~stale)
    if max_gap is None and "duration" in context.options.columns:
        max_gap = _rounding_of_durations(rows, context)
    if max_gap and "duration" in context.options.columns:  # Rounded durations overshoot as often as not.
        following = np.roll(rows.start, -1)
        overshoots = precedes(rows.unit) & (following < rows.end) & (rows.end <= following + max_gap)
        context.notes.tally("durations_cut", overshoots.sum(), "Durations cut short at the next row's start")
        rows.end = np.where(overshoots, following, rows.end)
    rows, reach = _without_clashes(rows, context)
    same_unit = follows(rows.unit)
    gap = np.where(same_unit, rows.start - np.roll(reach, 1), np.inf)
    bridged = same_unit & (gap > 0) & (gap <= (max_gap or 0) * (1 + 1e-9))
    context.notes.tally("gaps_bridged", bridged.sum(), "Gaps within max_gap, given to the state before them")
    reach = np.where(np.roll(bridged, -1), np.roll(rows.start, -1), reach)
    begins = ~(follows(rows.state) & ((gap <= 0) | bridged))
    context.note_merged_intervals(~begins)
    spells = chain(rows.unit[begins], rows.state[begins], rows.start[begins], reach[np.roll(begins, -1)])
    _question_holes(spells, context)
    if rows.age is not None:
        spells.age = given_ages(spells, rows.age[begins])
    return spells


def _rounding_of_durations(rows: Rows, context: Context) -> float | None:
    """The unit to which durations were cut or rounded, if that is why most rows just miss the next."""
    inner = np.flatnonzero(precedes(rows.unit))
    inner = inner[:: len(inner) // 100_000 + 1]
    lengths, misses = rows.end[inner] - rows.start[inner], np.abs(rows.start[inner + 1] - rows.end[inner])
    if len(inner) < 3 or not misses.any():
        return None
    plain = context.axis.kind == "numbers"
    for unit in (1, 0.1, 0.01, 0.001) if plain else _ROUNDED_TO:
        if is_multiple(lengths, unit):
            # Where the starts are cut to the minute too, a row can miss by a whole one.
            near = misses <= unit if not plain and unit <= 60e6 else misses < unit * (1 - 1e-6)
            if near.mean() < 0.8 or not misses[near].any():
                return None
            context.notes.guesses["max_gap"] = [context.axis.length_text(unit)]
            return unit
    return None


def in_order(rows: Rows, context: Context) -> Rows:
    """The rows by unit, start and end, with duplicates counted once."""
    rows = sort_rows(rows, lambda tied: (tied.end,))
    return without_repeats(rows, context, rows.end, rows.state)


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
        if "up" not in map(meaning, context.states):
            as_outages = pasteable("cause", *context.options.names("state"))
            remedy = (
                f"{remedy} If the rows are alarms or outages, which may overlap, give {as_outages} (cause=).".lstrip()
            )
        context.reject(rows.row[clash], "the unit is in two states at once", remedy)
        rows = rows.take(~clash)


def _question_holes(spells: Spells, context: Context) -> None:
    """Intervals that seldom touch are more likely outages with a cause, or have inclusive ends."""
    inner = precedes(spells.unit)
    holes = inner & (spells.next_state == CENSORED)
    if holes.sum() <= inner.sum() / 2 and inner.any():
        return
    as_outages = pasteable("cause", *context.options.names("state"))
    gaps = (np.roll(spells.start, -1) - spells.end)[holes]
    usual = gaps[gaps <= 3 * np.median(gaps)].max() if holes.any() else 0  # Bridging only half would lose jumps.
    bridging = ""
    if usual:
        bridging = f"If they are meant to touch, give --max-gap {context.axis.length_text(usual)} (max_gap=). "
    advice = f"{bridging}If each row is an outage, with the unit up between them, give {as_outages} (cause=)"
    guessed = "state" in context.notes.guesses and context.options.layout is None
    if guessed and "up" not in map(meaning, context.states) and len(context.states) >= (1 if holes.any() else 2):
        raise LogError(
            f"The intervals, in the states {listing(context.states)}, seldom follow one another. {advice}. "
            f"If the time between them was not observed, give {option('layout', 'intervals')}."
        )
    if holes.any():
        context.notes.warn(
            "mostly_gaps",
            "Most intervals are followed by a gap, across which no jump is counted. {advice}.",
            details={"advice": advice},
        )


def given_ages(spells: Spells, given: np.ndarray) -> np.ndarray:
    """A sojourn whose beginning was seen is fresh, whatever a column of ages says."""
    return np.where(np.roll(spells.next_state, 1) != CENSORED, 0.0, given)
