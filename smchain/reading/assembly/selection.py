"""The rows that `where` keeps, and the time that the log covers all the same."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from smchain.base.labels import listing, several
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.cells.names import matching
from smchain.reading.cells.times import TimeReader
from smchain.reading.layouts.common.row_times import read_row_times
from smchain.reading.layouts.common.spells import Rows, extent
from smchain.reading.notes import Notes
from smchain.reading.options import Condition, Options
from smchain.reading.table import LogTable
from smchain.reading.vocabulary import REMARK, STATE, header_words

QUIET_SPACINGS = 5  # A part of a fleet in service is this quiet at an edge with probability about exp(-5).


def meeting(table: LogTable, column: Hashable, condition: Condition) -> np.ndarray:
    """Which rows meet the condition on a column."""
    chosen = np.ones(len(table), dtype=bool) if condition.kept is None else matching(table, column, condition.kept)
    return chosen if condition.barred is None else chosen & ~matching(table, column, condition.barred)


def select_rows(table: LogTable, options: Options, notes: Notes) -> LogTable:
    """The rows that meet every condition of `where` on a column of this table."""
    for column, condition in options.where.items():
        if column not in table.frame:
            continue
        chosen = meeting(table, column, condition)
        notes.add(
            "rows_selected",
            "Rows with {column} {relation} {wanted}: {count} of {rows}.",
            counts={"count": chosen.sum(), "rows": len(table)},
            column=column,
            relation="other than" if condition.kept is None else "=",
            wanted=listing(several(condition.barred if condition.kept is None else condition.kept)),
        )
        table = table.keep(chosen)
        if len(chosen) and not len(table):
            raise LogError(f"No row meets every condition of {option('where')}.")
    return table


def covered_time(whole: LogTable, rows: Rows, reader: TimeReader, rows_per_event: int) -> tuple[float, float]:
    """The times to which a window reaches though `where` kept only `rows` of the `whole` table; NaN if no further.

    Rows of another kind show that the log was being kept. Those of other units may well be from other years.
    """
    trial = copy.copy(reader)
    trial.notes, trial.axis = Notes(), replace(reader.axis)
    table = replace(whole, skip=True)
    try:
        start, end = read_row_times(table, trial)
    except LogError:  # Rows that were left out need not make sense.
        return math.nan, math.nan
    times = np.concatenate([start[~table.rejected], end[~table.rejected], extent(rows)])
    edges = float(np.fmin.reduce(times)), float(np.fmax.reduce(times))
    if all(header_words(column) & (STATE | REMARK | {"level"}) for column in reader.options.where):
        return edges
    return edges_in_service(edges, rows, rows_per_event)


def edges_in_service(whole: tuple[float, float], rows: Rows, rows_per_event: int) -> tuple[float, float]:
    """A whole log's first and last time, but NaN at an edge where the units of `rows` were plainly not in service."""
    if len(rows) < 3:
        return whole
    own = extent(rows)
    usual = QUIET_SPACINGS * (own[1] - own[0]) / (len(rows) / rows_per_event - 1)
    first, last = (edge if abs(edge - mine) <= usual else math.nan for edge, mine in zip(whole, own, strict=True))
    return first, last
