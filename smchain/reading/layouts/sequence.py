"""Sequences: each row is the state at the next step, so that the rows are snapshots with no times."""

from __future__ import annotations

import numpy as np
import pandas as pd

from smchain.reading.cells.times import TimeReader
from smchain.reading.layouts.common.spells import Context
from smchain.reading.layouts.common.time_points import TimePoints
from smchain.reading.layouts.snapshots import SnapshotLayout
from smchain.reading.options import Options
from smchain.reading.table import LogTable


class SequenceLayout(SnapshotLayout):
    name = "sequence"
    row_is = "one step in the state in {state}"
    needs = frozenset({"state"})
    has_calendar = False

    def rows_have_times(self, options: Options) -> bool:
        return False

    def read_times(self, table: LogTable, unit: np.ndarray, reader: TimeReader) -> tuple[np.ndarray, np.ndarray]:
        reader.settle_by_step()
        position = pd.Series(unit).groupby(unit).cumcount().to_numpy(dtype=float)
        times = position * (reader.axis.positive_length(reader.options.step, "step") or 1)
        return times, times

    def default_max_gap(self, points: TimePoints, context: Context) -> None:
        return None
