"""A table that knows the file and line of each row, so that a bad row can be named."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.labels import is_missing, listing, plain
from smchain.base.phrases import option, suggestion
from smchain.errors import LogError
from smchain.reading.notes import Notes

_REMARK = re.compile(r" \(\D*\)$")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))


def tidy(text: str) -> str:
    """Text without stray spaces or invisible marks, and with one spelling of each accent."""
    return " ".join((text if text.isascii() else unicodedata.normalize("NFC", text).translate(_INVISIBLE)).split())


def header_key(name: object) -> str:
    """What two spellings of a header share."""
    return tidy(str(name).replace("_", " ").replace("-", " ")).casefold().replace(" ", "")


def cell_text(value: Any) -> str:
    """A cell of any type as the text that a CSV file would hold."""
    value = plain(value)
    if isinstance(value, str):
        return value
    if is_missing(value):
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
    return str(value)


@dataclass
class LogTable:
    """The rows of a log or a roster. `rejected` marks those that were refused and skipped."""

    frame: pd.DataFrame
    lines: np.ndarray  # where each row stands in its source
    places: list[str]  # for each source, the words before a line number
    sources: np.ndarray = None  # type: ignore[assignment]  # each row's position in `places`
    from_file: bool = True
    semicolons: bool = False  # a sign of decimal commas
    skip: bool | None = None  # whether bad rows are skipped; None where they cannot be
    overflow: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))  # rows past the header
    partial: dict[Hashable, str] = field(default_factory=dict)  # columns left out, and a file that lacks each
    from_1904: list[int] = field(default_factory=list)  # the sources whose serial dates count from 1904
    rejected: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        if self.sources is None:
            self.sources = np.zeros(len(self.frame), dtype=np.int32)
        self.rejected = np.zeros(len(self.frame), dtype=bool)

    def __len__(self) -> int:
        return len(self.frame)

    def keep(self, mask: np.ndarray) -> LogTable:
        """The rows where `mask` holds."""
        if mask.all():
            return self
        overflow = (np.cumsum(mask) - 1)[self.overflow[mask[self.overflow]]]
        frame = self.frame[mask].reset_index(drop=True)
        return replace(self, frame=frame, lines=self.lines[mask], sources=self.sources[mask], overflow=overflow)

    def spread(self, frame: pd.DataFrame, times: int) -> LogTable:
        """A table in which each row has become so many rows of `frame`."""
        lines, sources = np.repeat(self.lines, times), np.repeat(self.sources, times)
        return replace(self, frame=frame, lines=lines, sources=sources, overflow=self.overflow * times)

    def days_after_1900(self) -> np.ndarray:
        """What to add to each row's serial dates to have them count from 1900."""
        return np.where(np.isin(self.sources, self.from_1904), 1462, 0)

    def find(self, name: Hashable) -> Hashable | None:
        """The column of that name, whatever its letter case and spacing."""
        columns = list(self.frame.columns)
        found = [name] if name in columns else [each for each in columns if header_key(each) == header_key(name)]
        if not found:  # A second header row adds a unit or a remark in brackets.
            found = [each for each in columns if header_key(_REMARK.sub("", str(each))) == header_key(name)]
        if len(found) > 1 or (found and f"{found[0]} (2)" in columns):
            raise LogError(f"More than one column is called {name!r}. Rename one of them.")
        return found[0] if found else None

    def require(self, name: Hashable, role: str, table: str = "The log") -> Hashable:
        """As `find`, but refuse a name that the option `role` gives and the table lacks."""
        found = self.find(name)
        if found is None:
            for column, source in self.partial.items():
                if header_key(column) == header_key(name):
                    raise LogError(f"{source} has no column {name!r}. Files read together need the same names.")
            raise LogError(
                f"{table} has no column {name!r}, which {option(role)} names.{suggestion(name, self.frame.columns)} "
                f"Its columns are {listing(self.frame.columns, 30)}."
            )
        return found

    def cite(self, row: int, columns: Sequence[Hashable] = ()) -> str:
        """Where a row stands, and what it holds in some columns."""
        cells = [f"{name} = {cell_text(self.frame[name].iloc[row])[:80]!r}" for name in dict.fromkeys(columns)]
        place = f"{self.places[self.sources[row]]} {self.lines[row]}"
        return f"{place} ({', '.join(cells)})" if cells else place

    def reject(
        self, rows: np.ndarray, problem: str, columns: Sequence[Hashable], notes: Notes, remedy: str = ""
    ) -> None:
        """Refuse the rows at these positions, or skip and count them if that was asked for."""
        rows = np.unique(rows[~self.rejected[rows]])
        if not len(rows):
            return
        first = self.cite(rows[0], columns)
        if self.skip:
            self.rejected[rows] = True
            notes.warn(
                "rows_skipped",
                "Skipped {count:row} where {problem}. The first: {first}.",
                counts={"count": len(rows)},
                details={"first": first},
                problem=problem,
            )
            return
        others = (
            f" There are {len(rows):,} such rows; the next is {self.cite(rows[1], columns)}." if rows[1:].size else ""
        )
        skipping = "" if self.skip is None else f"{option('on_error', 'skip')} skips and counts such rows."
        raise LogError(" ".join(filter(None, [f"{first}: {problem}.{others}", remedy, skipping])))
