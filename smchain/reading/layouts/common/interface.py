"""What a layout says about itself, and the three steps by which it reads its rows.

A new layout is a file with a subclass of `LogLayout`, named in `registry.py`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import ClassVar, NamedTuple

import numpy as np

from smchain.base.labels import CODE
from smchain.reading.cells.names import read_states, read_units
from smchain.reading.cells.times import TimeReader
from smchain.reading.layouts.common.row_times import read_row_times
from smchain.reading.layouts.common.spells import Context, Rows, Spells
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable
from smchain.trajectories.core import Repairs

_SPAN_WORDS = {"start": "from", "end": "to", "duration": "lasting"}


class StateCodes(NamedTuple):
    """The states of a table's rows as they are written, before any renaming."""

    codes: np.ndarray  # positions in `labels`, or MISSING
    labels: list[Hashable]
    mark: np.ndarray | None = None  # see `Rows.mark`
    wanted: np.ndarray | None = None  # which rows are of use, if not all


class Histories(NamedTuple):
    """What a layout makes of its rows."""

    spells: Spells
    snapshots: bool = False  # whether states were sampled, so that a first one began at an unknown time
    period: float | None = None  # the time between snapshots, if it is regular
    repairs: Repairs = "timed"


class LogLayout(ABC):
    """One meaning that the rows of a log can have. `read_times` and `read_states` make the rows for `histories`."""

    name: ClassVar[str]
    needs: ClassVar[frozenset[str]]  # the roles that must have a column; `unit` is always optional
    may_have: ClassVar[frozenset[str]] = frozenset()
    needs_span: ClassVar[bool] = False  # whether two of start, end and duration must have a column too
    rows_are_units: ClassVar[bool] = False  # whether each row is a unit of its own, unless `unit` is given
    lists_outages: ClassVar[bool] = False  # whether a unit is up whenever no row says otherwise
    has_calendar: ClassVar[bool] = True  # whether all units share one window of time, rather than count their own
    takes_max_gap: ClassVar[bool] = True
    has_repair_times: ClassVar[bool] = True  # if not, a row's state is its failure mode, or MISSING
    rows_per_event: ClassVar[int] = 1
    row_is: ClassVar[str] = ""  # for `sentence`, with a role in braces for its columns

    def variant(self, options: Options) -> LogLayout:
        """The layout of this name that suits these columns."""
        return self

    def sentence(self, options: Options, repairs: Repairs) -> str:
        """How the table was understood, for the top of a summary."""
        columns = {role: " and ".join(map(repr, names)) for role, names in options.columns.items()}
        span = " ".join(f"{word} {columns[role]}" for role, word in _SPAN_WORDS.items() if role in columns)
        counted = options.clause("count", ", for as many units as {} says")
        return f"Each row is {self.row_is.format(span=span, **columns)}{counted}." if self.row_is else ""

    def reshaped(self, table: LogTable, options: Options, notes: Notes) -> LogTable:
        """The table with one row for each thing that it tells, and `options` with that table's columns."""
        return table

    def read_units(self, table: LogTable, options: Options, notes: Notes) -> tuple[np.ndarray, list[Hashable]]:
        """Each row's unit, and the labels of the units."""
        if self.rows_are_units and "unit" not in options.columns:
            return np.arange(len(table), dtype=CODE), list(range(1, len(table) + 1))
        return read_units(table, options.names("unit"), notes)

    def own_dates(self, rows: Rows, entry: np.ndarray, leaving: np.ndarray, context: Context) -> None:  # noqa: B027
        """Set, in place, when each unit's observation began and ended, if the rows say so."""

    def is_complete(self, options: Options) -> bool:
        """Whether the columns are enough for this layout."""
        has_span = len(options.columns.keys() & _SPAN_WORDS) >= 2
        return self.needs <= options.columns.keys() and (has_span or not self.needs_span)

    def rows_have_times(self, options: Options) -> bool:
        """Whether a row says when it happened. If not, only its place among the others does."""
        return True

    def default_window(self, options: Options) -> tuple[float, float] | None:
        """The window where none is given, or None for the log's first and last times."""
        return None

    def read_times(self, table: LogTable, unit: np.ndarray, reader: TimeReader) -> tuple[np.ndarray, np.ndarray]:
        """Each row's start and end."""
        return read_row_times(table, reader)

    def read_states(self, table: LogTable, options: Options, notes: Notes) -> StateCodes:
        """Each row's state."""
        return StateCodes(*read_states(table, options.columns["state"][0], options, notes))

    def final_mark(self, written: StateCodes, new_codes: list[int], options: Options) -> np.ndarray | None:
        """Each row's mark, once renaming and ordering have given `new_codes` to the written labels."""
        return written.mark

    @abstractmethod
    def histories(self, rows: Rows, context: Context) -> Histories:
        """The spells of the units that have rows. The fields of `rows` may be replaced."""
