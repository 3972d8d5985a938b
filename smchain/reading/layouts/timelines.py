"""Logs of times and states: changes, snapshots and sequences."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from smchain.base.labels import MISSING
from smchain.base.phrases import counted, option
from smchain.reading.layouts.spells import Context, Rows, Spells, chain, follows, precedes, repeats, sort_rows

GAP_IN_PERIODS = 3  # the default `max_gap` of regular snapshots


@dataclass
class Timeline:
    spells: Spells
    snapshots: bool
    period: float | None = None  # the time between snapshots, if it is regular


def read_timeline(rows: Rows, layout: str, max_gap: float | None, context: Context) -> Timeline:
    """A row of changes holds until the next one. A snapshot says nothing past the last of its run."""
    rows = _one_state_at_a_time(sort_rows(rows, lambda tied: (tied.state,)), context)
    same_unit = follows(rows.unit)
    gaps = np.diff(rows.start, prepend=rows.start[:1])
    period = _period(gaps[same_unit])
    assert rows.mark is not None
    unchanged = same_unit & follows(rows.mark)
    last = ~precedes(rows.unit)
    if layout == "timeline":
        # A unit's last row may repeat its state only to sign off, unless all rows keep one rhythm.
        inner = same_unit & (~last | (period is not None and bool(np.ptp(gaps[same_unit]) <= period / 10)))
        share = unchanged[inner].mean() if inner.any() else 0
        layout = "snapshots" if max_gap is not None or share > (0.5 if period is None else 0.05) else "changes"
        context.notes.guesses["layout"] = [layout]
    snapshots = layout != "changes"
    if layout == "snapshots" and max_gap is None and period is not None:
        max_gap = GAP_IN_PERIODS * period
        if gaps[same_unit].max() > max_gap * (1 + 1e-9):
            context.notes.guesses["max_gap"] = [context.axis.length_text(max_gap)]
    too_long = same_unit & (gaps > (math.inf if max_gap is None else max_gap * (1 + 1e-9)))
    linked = np.roll(same_unit & ~too_long, -1)
    missing = rows.state == MISSING
    if snapshots:
        linked &= ~np.roll(missing, -1)
    end = np.where(linked, np.roll(rows.start, -1), rows.start)
    # A log of changes runs on to the window's end, unless units sign off by repeating their state.
    if not snapshots:
        signed_off = context.options.window[1] is None and unchanged[last].sum() > last.sum() / 2
        end[last & ~(unchanged & signed_off)] = np.inf
    context.notes.tally((missing & (rows.mark == MISSING)).sum(), "Rows with no state, taken as unobserved time")
    continues = np.roll(linked, 1) & follows(rows.state)
    begins, ends = ~continues & ~missing, ~np.roll(continues, -1) & ~missing
    spells = chain(rows.unit[begins], rows.state[begins], rows.start[begins], end[ends])
    spells.age[same_unit[begins] & ~follows(spells.unit)] = np.nan  # The unit's first rows had no state.

    return Timeline(spells, snapshots, period if snapshots else None)


def _one_state_at_a_time(rows: Rows, context: Context) -> Rows:
    repeated = repeats(rows, rows.state)
    context.notes.tally(repeated.sum(), "Duplicate rows counted once")
    rows = rows.take(~repeated)
    rows = rows.take(~(np.roll(repeats(rows), -1) & (rows.state == MISSING)))
    second = repeats(rows)
    if not second.any():
        return rows
    remedy = ""
    if second.sum() > max(len(rows) / 10, 2):
        remedy = f"{counted(second.sum(), 'time')} like this: does {option('unit')} tell the units apart?"
    context.reject(rows.row[second | np.roll(second, -1)], "the unit is in two states at once", remedy)
    rows.state = np.where(np.roll(second, -1), MISSING, rows.state)
    return rows.take(~second)


def _period(gaps: np.ndarray) -> float | None:
    """The usual time between rows, if four gaps in five are within a tenth of it."""
    some = gaps[:: len(gaps) // 100_000 + 1]
    if not len(some):
        return None
    usual = float(f"{np.quantile(some, 0.5, method='lower'):.9g}")
    return usual if np.mean(np.abs(some - usual) <= usual / 10) >= 0.8 else None
