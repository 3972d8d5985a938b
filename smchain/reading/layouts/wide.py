"""Wide tables: a row for each unit and a column for each time, or the other way round. The cells are snapshots."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from smchain.base.labels import listing
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.cells.dates import is_date
from smchain.reading.layouts.snapshots import SnapshotLayout
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable, cell_text
from smchain.trajectories.core import Repairs

_MONTH = re.compile(
    r"(?<![a-z])(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|nov(ember)?|dec(ember)?)(?![a-z])"
)
_UNIT, _TIME, _STATE = "(unit)", "(time)", "(state)"  # the columns of the long table


class WideLayout(SnapshotLayout):
    name = "wide"
    needs = frozenset()
    may_have = frozenset({"time"})

    def reshaped(self, table: LogTable, options: Options, notes: Notes) -> LogTable:
        by_time, cells = "time" in options.columns, options.unused(table.frame.columns)
        if by_time and options.names("unit"):
            raise LogError(f"A wide table has {option('unit')} or {option('time')}, for what a row is, but not both.")
        if not by_time and len(run := time_headers(cells)) > 1:
            chosen = set(run)
            if others := [name for name in cells if name not in chosen]:
                notes.add("columns_unread", "Not times, and so not read: {columns}.", columns=listing(others))
            cells = run
        if not cells:
            raise LogError("The wide table has no column of states.")
        rows = np.repeat(np.arange(len(table)), len(cells))
        frame = table.frame.drop(columns=cells).iloc[rows].reset_index(drop=True)
        frame[_STATE] = table.frame[cells].to_numpy().ravel()
        options.columns["state"] = [_STATE]
        if by_time:
            frame[_UNIT], options.columns["unit"] = np.tile(np.array(cells, dtype=object), len(table)), [_UNIT]
        else:
            frame[_TIME], options.columns["time"] = np.tile(_times(cells, notes), len(table)), [_TIME]
            if not options.names("unit"):
                frame[_UNIT], options.columns["unit"] = rows + 1, [_UNIT]
        return table.spread(frame, len(cells))

    def sentence(self, options: Options, repairs: Repairs) -> str:
        if options.names("time") == [_TIME]:
            return "Each row is a unit, with a column for its state at each time."
        return "Each row is a time, with a column for the state of each unit."


def time_headers(names: Sequence[Hashable]) -> list[Hashable]:
    """The longest run of headers that differ only in a number or a month, such as Jan.23 and Feb.23, or t1 and t2."""

    def pattern(name: Hashable) -> str:
        return re.sub(r"\d+(\.\d+)?", "#", _MONTH.sub("#", cell_text(name).casefold()))

    runs = (list(run) for shape, run in itertools.groupby(names, pattern) if "#" in shape)
    return max(runs, key=len, default=[])


def _times(names: list[Hashable], notes: Notes) -> np.ndarray:
    """Full dates and lone numbers are the times themselves. Other headers, such as months, count from 0."""
    texts = [cell_text(name) for name in names]
    if all(is_date(text) and len(re.findall(r"\d+|[A-Za-z]{3,}", text)) > 2 for text in texts):
        return np.array(texts, dtype=object)
    numbers = [re.findall(r"\d+(?:\.\d+)?", text) for text in texts]
    if all(len(each) == 1 for each in numbers) and not any(_MONTH.search(text.casefold()) for text in texts):
        times = pd.Index([float(each[0]) for each in numbers])
        if times.is_unique and times.max() < 10_000:  # not 202312, then 202401
            return times.to_numpy()
    notes.add(
        "columns_are_steps", "Time counts the columns, from 0 at {first!r} to {last!r}.", first=names[0], last=names[-1]
    )
    return np.arange(len(names))
