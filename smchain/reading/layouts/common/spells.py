"""Rows and sojourns in unrounded time, and the array operations that the layouts share."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from smchain.reading.cells.axis import Axis
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable
from smchain.trajectories.sojourns import CENSORED

_BLOCK = 1 << 16


@dataclass
class _Columns:
    unit: np.ndarray
    state: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def __len__(self) -> int:
        return len(self.unit)

    def take(self, chosen: np.ndarray | None) -> Self:
        """The entries picked by a mask or by positions; all of them for None."""
        if chosen is None or (chosen.dtype == bool and chosen.all()):
            return self
        columns: list[Any] = [getattr(self, field.name) for field in fields(self)]
        picked: list[Any] = [None if column is None else column[chosen] for column in columns]
        return type(self)(*picked)

    def keep(self, mask: np.ndarray) -> None:
        """As `take`, in place: on a large log, a second copy of every column would set the peak of memory."""
        if mask.all():
            return
        for field in fields(self):
            if (column := getattr(self, field.name)) is not None:
                setattr(self, field.name, column[mask])


@dataclass
class Rows(_Columns):
    """The rows of a log as numbers. `end` is NaN where it is not known."""

    row: np.ndarray  # position in the table
    mark: np.ndarray | None = None  # the next state, a state before renaming, an opening event, or an unknown end
    age: np.ndarray | None = None


@dataclass
class Spells(_Columns):
    """Sojourns, sorted by unit and time. One with no known start or end has an infinite one."""

    next_state: np.ndarray
    age: np.ndarray  # when it began, or when observation did; NaN if unknown


@dataclass
class Context:
    """What a layout needs besides its rows."""

    table: LogTable
    options: Options
    axis: Axis
    notes: Notes
    states: list[Hashable]
    max_gap: float | None
    down: tuple[Hashable, ...]
    leaving: np.ndarray  # when each unit's observation ends

    def reject(self, rows: np.ndarray, problem: str, remedy: str = "") -> None:
        self.table.reject(rows, problem, self._cited(), self.notes, remedy)

    def cite(self, row: int) -> str:
        return self.table.cite(row, self._cited())

    def note_duplicates(self, dropped: np.ndarray) -> None:
        self.notes.tally("duplicate_rows", dropped.sum(), "Duplicate rows counted once")

    def note_stateless(self, stateless: np.ndarray) -> None:
        self.notes.tally("rows_without_state", stateless.sum(), "Rows with no state, taken as unobserved time")

    def note_merged_intervals(self, merged: np.ndarray) -> None:
        self.notes.tally("intervals_merged", merged.sum(), "Intervals merged with the one before, in the same state")

    def note_merged_outages(self, merged: np.ndarray) -> None:
        self.notes.tally("outages_merged", merged.sum(), "Outages merged into another that they overlap or touch")

    def exact_copies(self, rows: Rows, repeated: np.ndarray) -> np.ndarray:
        """Which of the `repeated` rows match an earlier one in every column of the table."""
        tied, copies = repeated | np.roll(repeated, -1), np.zeros(len(rows), dtype=bool)
        copies[tied] = self.table.frame.iloc[rows.row[tied]].astype(str).duplicated().to_numpy()
        return copies

    def _cited(self) -> list[Hashable]:
        return self.options.names("unit", "time", "start", "end", "duration", "state", "next_state", "event")


def follows(values: np.ndarray) -> np.ndarray:
    """Which entries equal the one before."""
    same = np.zeros(len(values), dtype=bool)
    same[1:] = values[1:] == values[:-1]
    return same


def precedes(values: np.ndarray) -> np.ndarray:
    """Which entries equal the one after."""
    return np.roll(follows(values), -1)


def latest_so_far(unit: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The running maximum within each unit."""
    if not (follows(unit)[1:] & (times[1:] < times[:-1])).any():
        return times
    return pd.Series(times).groupby(unit, sort=False).cummax().to_numpy()


def order_by_unit(unit: np.ndarray) -> np.ndarray | None:
    """The stable order of the units, or None if they are in order."""
    if (unit[1:] >= unit[:-1]).all():
        return None
    # NumPy sorts 16-bit integers in linear time.
    if unit.max() < 1 << 16:
        return np.argsort(unit.astype(np.uint16), kind="stable")
    from scipy import sparse

    # So does SciPy for any number of units, when it gathers the entries of a matrix by column.
    entries = np.ones(len(unit), dtype=bool), unit, np.arange(len(unit) + 1, dtype=unit.dtype)
    return sparse.csr_array(entries, shape=(len(unit), int(unit.max()) + 1)).tocsc().indices


def _reordered(rows: Rows, order: np.ndarray | None) -> Rows:
    """As `take`, for an order that sorts the units. Each cell fetched misses the cache, so few are."""
    if order is None:
        return rows

    def fetched(column: Any) -> Any:
        if column is None or column.min() == column.max():
            return None if column is None else column.copy()
        moved = np.empty_like(column)
        for first in range(0, len(order), _BLOCK):
            column.take(order[first : first + _BLOCK], out=moved[first : first + _BLOCK], mode="clip")
        return moved

    counts = np.bincount(rows.unit)
    unit = np.repeat(np.arange(len(counts), dtype=rows.unit.dtype), counts)
    is_whole_table = rows.row[-1] == len(rows) - 1 and bool((rows.row[1:] > rows.row[:-1]).all())
    row = order.astype(rows.row.dtype) if is_whole_table else fetched(rows.row)
    state, start, end, mark, age = map(fetched, (rows.state, rows.start, rows.end, rows.mark, rows.age))
    return Rows(unit, state, start, end, row, mark, age)


def sort_rows(rows: Rows, ties: Callable[[Rows], tuple[np.ndarray, ...]]) -> Rows:
    """Rows by unit, then start, then the keys that `ties` gives for those still tied, then as in the table."""
    order = order_by_unit(rows.unit)
    ordered = _reordered(rows, order)
    same_unit = follows(ordered.unit)
    if (same_unit[1:] & (ordered.start[1:] < ordered.start[:-1])).any():
        order = np.argsort(rows.start)
        by_unit = order_by_unit(rows.unit[order])
        order = order if by_unit is None else order[by_unit]
        ordered = _reordered(rows, order)
    tied = same_unit & follows(ordered.start)
    if not tied.any():
        return ordered
    order = np.arange(len(rows)) if order is None else order
    places = np.flatnonzero(tied | np.roll(tied, -1))
    among = order[places]
    among = among[np.lexsort([among, *ties(rows.take(among))[::-1], np.cumsum(~tied[places])])]
    if ordered is rows:
        order[places] = among
        return rows.take(order)
    for field in fields(rows):  # `ordered` is a copy, so the few tied rows can be moved within it.
        if (column := getattr(ordered, field.name)) is not None:
            column[places] = getattr(rows, field.name)[among]
    return ordered


def repeats(rows: Rows, *columns: np.ndarray) -> np.ndarray:
    """Which sorted rows repeat the unit, the start and these columns of the row before."""
    same = follows(rows.unit) & follows(rows.start)
    for column in columns:
        same &= follows(column)
    return same


def chain(unit: np.ndarray, state: np.ndarray, start: np.ndarray, end: np.ndarray) -> Spells:
    """Spells from stretches in one state: each jumps to the next if they touch, and is censored if not."""
    same_unit = follows(unit)
    entered = same_unit & (start == np.roll(end, 1))
    next_state = np.roll(np.where(entered, state, CENSORED), -1)
    return Spells(unit, state, start, end, next_state, np.where(same_unit & ~entered, np.nan, 0.0))


def joined(first: Spells, second: Spells) -> Spells:
    """Two sets of spells as one, with those of `first` ahead within each unit."""
    both = Spells(*(np.concatenate([getattr(first, each.name), getattr(second, each.name)]) for each in fields(first)))
    return both.take(order_by_unit(both.unit))


def extent(rows: Rows) -> tuple[float, float]:
    """The first and last time in some rows; NaN if there are none."""
    if not len(rows):
        return math.nan, math.nan
    return float(rows.start.min()), float(max(rows.start.max(), np.fmax.reduce(rows.end, initial=-np.inf)))


def without_repeats(rows: Rows, context: Context, *columns: np.ndarray) -> Rows:
    """The sorted rows with each of their `repeats` counted once."""
    repeated = repeats(rows, *columns)
    context.note_duplicates(repeated)
    return rows.take(~repeated)


def end_to_end(unit: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of lengths that follow one another, from 0 in each unit."""
    again = follows(unit)
    end = pd.Series(lengths).groupby(unit, sort=False).cumsum().to_numpy(copy=True) if again.any() else lengths.copy()
    return np.where(again, np.roll(end, 1), 0.0), end


def is_multiple(lengths: np.ndarray, step: float) -> bool:
    """Whether all the lengths are whole numbers of the step."""

    def holds(some: np.ndarray) -> bool:
        return bool((np.abs(some / step - np.rint(some / step)) < 1e-6).all())

    return holds(lengths[:100]) and holds(lengths)
