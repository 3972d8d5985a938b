"""Lives that are only known to end between two ages, before one, or after one."""

from __future__ import annotations

import numpy as np

from smchain.base.labels import CODE
from smchain.reading.cells.times import TimeReader
from smchain.reading.layouts.common.interface import StateCodes
from smchain.reading.layouts.common.no_repairs import FAILED_STATE, failing_rows
from smchain.reading.layouts.common.spells import Context, Rows, follows, order_by_unit
from smchain.reading.layouts.inspections import Seen, VisitLayout
from smchain.reading.layouts.outages import up_code
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable

_TIMED_WITHIN = 1e-3  # of the oldest age: the width given to a failure whose age is known


class IntervalLifeLayout(VisitLayout):
    """A row is a unit seen up at its `entry` and at `lower`, and failed at `upper`. One object reads one table."""

    name = "lifetimes"
    needs = frozenset({"lower", "upper"})
    may_have = frozenset({"entry", "count", "event"})
    rows_are_units = True
    has_calendar = False
    has_repair_times = False
    row_is = "a life that ends after the age in {lower} and by that in {upper}, where an empty cell marks a survivor"

    def read_times(self, table: LogTable, unit: np.ndarray, reader: TimeReader) -> tuple[np.ndarray, np.ndarray]:
        options, notes = reader.options, reader.notes
        ages = {
            role: reader.lengths(table, name) for role in ("lower", "upper", "entry") for name in options.names(role)
        }
        self._entry, cited = np.nan_to_num(ages.get("entry", np.zeros(len(table)))), options.names(*ages)
        upper = np.where(failing_rows(table, options, notes) & np.isfinite(ages["upper"]), ages["upper"], np.nan)
        lower = np.where(np.isnan(ages["lower"]), self._entry, ages["lower"])
        for wrong, problem in (
            (np.isnan(ages["lower"]) & np.isnan(upper), "it gives no age"),
            ((lower < 0) | (self._entry < 0) | np.isinf(lower), "an age is negative or infinite"),
            (upper < lower, "the upper age is below the lower"),
            ((self._entry > lower) | (self._entry >= upper), "the unit enters after its lower age, or fails on entry"),
        ):
            table.reject(np.flatnonzero(wrong), problem, cited, notes)
        return lower, upper

    def read_states(self, table: LogTable, options: Options, notes: Notes) -> StateCodes:
        return StateCodes(np.zeros(len(table), dtype=CODE), [FAILED_STATE])

    def visits(self, rows: Rows, context: Context) -> Seen:
        rows = rows.take(order_by_unit(rows.unit))
        context.reject(rows.row[follows(rows.unit)], "the unit has a life already")
        rows = rows.take(~follows(rows.unit))
        entry, timed = self._entry[rows.row], rows.start == rows.end
        half = _TIMED_WITHIN * np.fmax(rows.start, rows.end).max(initial=0) / 2
        what = "Failures whose lower and upper ages are equal, taken to lie within {width} of that age"
        context.notes.tally("timed_failures", timed.sum(), what, width=context.axis.length_text(float(f"{half:.2g}")))
        margin = np.where(timed, half, 0)
        times = np.c_[entry, np.maximum(rows.start - margin, entry), rows.end + margin]
        row, place = np.nonzero(np.c_[np.ones(len(rows)), times[:, 1] > entry, np.isfinite(rows.end)])
        state, time = np.where(place == 2, rows.state[row], up_code(context.states)), times[row, place]
        return Seen(Rows(rows.unit[row], state, time, time, rows.row[row], age=entry[row]), repairs="never")
