"""The column that says how many like units a row stands for."""

from __future__ import annotations

import numpy as np

from smchain.reading.cells.amounts import numbers_of_units
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable


def read_counts(table: LogTable, unit: np.ndarray, units: int, options: Options, notes: Notes) -> np.ndarray:
    """Each unit's weight, which is 0 where its rows count nothing. A unit with no row counts once."""
    cited = options.names("unit", "count")
    counts = numbers_of_units(table, cited[-1], options, notes)
    rows, weights = np.flatnonzero(~table.rejected & (unit >= 0)), np.ones(units, dtype=np.int64)
    weights[unit[rows[::-1]]] = counts[rows[::-1]]
    differing = rows[counts[rows] != weights[unit[rows]]]
    table.reject(differing, "the count differs from that in the unit's first row", cited, notes)
    notes.tally("rows_counting_nothing", (counts == 0).sum(), "Rows with a count of 0, left out")
    return weights
