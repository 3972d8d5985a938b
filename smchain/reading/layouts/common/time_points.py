"""What changes, snapshots and sequences share: each row is a state at one time."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smchain.base.labels import MISSING
from smchain.base.phrases import counted, option
from smchain.reading.layouts.common.interface import Histories, LogLayout, StateCodes
from smchain.reading.layouts.common.spells import (
    Context,
    Rows,
    Spells,
    chain,
    follows,
    repeats,
    sort_rows,
    without_repeats,
)
from smchain.reading.options import Options


@dataclass
class TimePoints:
    """Rows in order, one at each time, and how each stands to the row before."""

    rows: Rows
    same_unit: np.ndarray
    gaps: np.ndarray  # the time since the row before
    unchanged: np.ndarray  # whether the state, as written, is that of the unit's row before
    period: float | None  # the usual gap, if the gaps are regular

    def linked(self, max_gap: float | None) -> np.ndarray:
        """Which rows are followed within `max_gap` by another of their unit."""
        too_long = self.gaps > (math.inf if max_gap is None else max_gap * (1 + 1e-9))
        return np.roll(self.same_unit & ~too_long, -1)

    def spells(self, linked: np.ndarray, context: Context, open_ended: np.ndarray | None = None) -> Spells:
        """Runs of one state. A `linked` row lasts until the next, and an `open_ended` one for ever."""
        rows = self.rows
        end = np.where(linked, np.roll(rows.start, -1), rows.start)
        if open_ended is not None:
            end[open_ended] = np.inf
        missing = rows.state == MISSING
        context.note_stateless(missing & (rows.mark == MISSING))
        continues = np.roll(linked, 1) & follows(rows.state)
        begins, ends = ~continues & ~missing, ~np.roll(continues, -1) & ~missing
        spells = chain(rows.unit[begins], rows.state[begins], rows.start[begins], end[ends])
        spells.age[self.same_unit[begins] & ~follows(spells.unit)] = np.nan  # The unit's first rows had no state.
        return spells


class TimePointLayout(LogLayout):
    """A row's mark is its state before renaming."""

    needs = frozenset({"time", "state"})

    def final_mark(self, written: StateCodes, new_codes: list[int], options: Options) -> np.ndarray | None:
        return written.codes if options.rename else None

    def histories(self, rows: Rows, context: Context) -> Histories:
        rows.mark = rows.state if rows.mark is None else rows.mark
        rows = one_state_at_a_time(sort_rows(rows, lambda tied: (tied.state,)), context)
        assert rows.mark is not None
        same_unit = follows(rows.unit)
        gaps = np.diff(rows.start, prepend=rows.start[:1])
        points = TimePoints(rows, same_unit, gaps, same_unit & follows(rows.mark), _period(gaps[same_unit]))
        return self.from_points(points, context)

    @abstractmethod
    def from_points(self, points: TimePoints, context: Context) -> Histories:
        """The histories, by what this layout takes to happen between two rows."""


def one_state_at_a_time(rows: Rows, context: Context) -> Rows:
    written, rows = rows, without_repeats(rows, context, rows.state)
    rows = rows.take(~(np.roll(repeats(rows), -1) & (rows.state == MISSING)))
    second = repeats(rows)
    if not second.any():
        return rows
    if direction := _direction_of_rows(rows, second, context):
        context.notes.warn(
            "ties_in_row_order",
            "Changes at the same time as another, taken in the order of their rows: {count}. The first: {first}.",
            counts={"count": second.sum()},
            details={"first": context.cite(rows.row[second].min())},
        )
        return _in_row_order(written, direction)
    remedy = ""
    if second.sum() > max(len(rows) / 10, 2):
        remedy = f"{counted(second.sum(), 'time')} like this: does {option('unit')} tell the units apart?"
        if context.options.layout is None:
            remedy += f" If it does, {option('layout', 'changes')} takes them in the order of their rows."
    context.reject(rows.row[second | np.roll(second, -1)], "the unit is in two states at once", remedy)
    rows.state = np.where(np.roll(second, -1), MISSING, rows.state)
    return rows.take(~second)


def _direction_of_rows(rows: Rows, second: np.ndarray, context: Context) -> int:
    """1 if the table runs forward in time, -1 if it runs back, and 0 if its order cannot settle ties."""
    tied, sources = np.flatnonzero(second), context.table.sources
    sampled = context.options.layout in ("snapshots", "inspections")
    if sampled or (sources[rows.row[tied]] != sources[rows.row[tied - 1]]).any():
        return 0
    # Ties at most times are more likely several units taken as one.
    times = np.count_nonzero(~second)
    if context.options.layout != "changes" and np.count_nonzero(second & ~np.roll(second, 1)) > 0.4 * times:
        return 0
    later = np.flatnonzero(follows(rows.unit) & ~second)
    forward = np.mean(rows.row[later] > rows.row[later - 1]) if len(later) else 1
    return 1 if forward >= 0.95 else -1 if forward <= 0.05 else 0


def _in_row_order(rows: Rows, direction: int) -> Rows:
    """The rows with ties as the table has them. Of those in one state at one time, the last stands."""
    rows = sort_rows(rows, lambda tied: (direction * tied.row,))
    second = repeats(rows)
    tied = second | np.roll(second, -1)
    dropped = tied & (rows.state == MISSING)
    keys = pd.DataFrame({"unit": rows.unit[tied], "time": rows.start[tied], "state": rows.state[tied]})
    dropped[tied] |= keys.duplicated(keep="last").to_numpy()
    return rows.take(~dropped)


def _period(gaps: np.ndarray) -> float | None:
    """The usual time between rows, if four gaps in five are within a tenth of it."""
    some = gaps[:: len(gaps) // 100_000 + 1]
    if not len(some):
        return None
    usual = float(f"{np.quantile(some, 0.5, method='lower'):.9g}")
    return usual if np.mean(np.abs(some - usual) <= usual / 10) >= 0.8 else None
