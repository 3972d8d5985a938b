"""Day or month first, decided once for a whole table."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.cells.dates import ORDERS, DateCells
from smchain.reading.notes import Notes
from smchain.reading.table import LogTable


def decide_order(
    table: LogTable, columns: list[tuple[Sequence[Hashable], DateCells]], known: str | None, notes: Notes
) -> str | None:
    """The one order in which all the dates make sense. `known` is that of the log, when this is its roster."""
    picked = [(names, cells, np.flatnonzero(cells.open_order)) for names, cells in columns]
    picked = [each for each in picked if len(each[2])]
    if not picked:
        return known
    short = all(cells.short_year[rows].all() for _, cells, rows in picked)
    readings = {
        order: np.concatenate([cells.local(order, rows) for _, cells, rows in picked])
        for order in list(ORDERS)[: 3 if short else 2]
    }

    def cite(among: np.ndarray) -> str:
        position = int(among.argmax())
        for names, _, rows in picked:
            if position < len(rows):
                return table.cite(rows[position], names)
            position -= len(rows)
        raise AssertionError

    # A cell that no order can read says nothing here; it is refused later, as any bad date is.
    possible = {order: ~np.isnan(times) for order, times in readings.items()}
    readable = np.logical_or.reduce(list(possible.values()))
    if not readable.any():
        return known
    fitting = [order for order in readings if possible[order][readable].all()]
    if not fitting:
        day, month = possible["day-first"], possible["month-first"]
        raise LogError(
            f"The dates follow no one order: {cite(readable & ~month)} cannot be month first, and "
            f"{cite(readable & ~day)} cannot be day first. Correct the file, or give "
            f"{option('date_format', 'day-first')} or month-first to have the others refused."
        )
    if "year-first" in fitting[1:]:
        # Any day of the month passes for a two-digit year, but scatters the log over decades.
        spread = {order: np.ptp(readings[order][readable]) for order in fitting}
        if spread["year-first"] > 2 * min(spread.values()):
            fitting.remove("year-first")
    if known in fitting:
        return known
    differing = readable & np.logical_or.reduce([readings[order] != readings[fitting[0]] for order in fitting])
    if differing.any():
        choices = " or ".join(option("date_format", order) for order in fitting)
        raise LogError(f"{cite(differing)}: nothing in the file tells which number is the day. Give {choices}.")
    if len(fitting) > 1:
        return known
    if known is None:
        notes.guesses["date_format"] = fitting
    _question(table, columns, fitting[0], notes)
    return fitting[0]


def _question(table: LogTable, columns: list[tuple[Sequence[Hashable], DateCells]], order: str, notes: Notes) -> None:
    """Doubt an order that rests on little, or dates that a spreadsheet of another country half converted."""
    days = np.concatenate([cells.fields[ORDERS[order][2], cells.open_order] for _, cells in columns])
    converted = np.concatenate(
        [cells.fields[2, ~cells.open_order & ~np.isnan(cells.microseconds)] for _, cells in columns]
    )
    if len(converted) >= 3 and days.min() > 12 >= converted.max():
        names, cells = next((names, cells) for names, cells in columns if cells.open_order.any())
        raise LogError(
            f"{table.cite(int(cells.open_order.argmax()), names)}: the dates with a day past 12 are written one "
            "way and all the others another. A spreadsheet may have swapped their day and month. Check them, "
            f"then give {option('date_format', order)}."
        )
    if order != "year-first" and len(days) >= 30 and np.count_nonzero(days > 12) <= 2:
        notes.warn(
            "date_order_doubtful",
            "The dates were read {order} on the strength of two cells at most. Check that it is right.",
            order=order,
        )
