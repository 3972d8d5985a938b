"""What a layout says about itself, and the three steps by which it reads its rows.

A new layout is a file with a subclass of `LogLayout`, named in `registry.py`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import ClassVar, NamedTuple

import numpy as np

from smchain.reading.cells.names import read_states
from smchain.reading.cells.times import TimeReader
from smchain.reading.layouts.row_times import read_row_times
from smchain.reading.layouts.spells import (
    Context,
    Rows,
    Spells,
)
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable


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


class LogLayout(ABC):
    """One meaning that the rows of a log can have. `read_times` and `read_states` make the rows for `histories`."""

    name: ClassVar[str]
    needs: ClassVar[frozenset[str]]  # the roles that must have a column; `unit` is always optional
    may_have: ClassVar[frozenset[str]] = frozenset()
    lists_outages: ClassVar[bool] = False  # whether a unit is up whenever no row says otherwise
    has_calendar: ClassVar[bool] = True  # whether all units share one window of time, rather than count their own
    takes_max_gap: ClassVar[bool] = True
    rows_per_event: ClassVar[int] = 1

    def is_complete(self, options: Options) -> bool:
        """Whether the columns are enough for this layout."""
        return self.needs <= options.columns.keys()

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
