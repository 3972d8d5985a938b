"""Numbers and lengths of time written as text."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from smchain.base.durations import has_two_parts, seconds_in
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable, cell_text
from smchain.reading.vocabulary import STILL_OPEN
from smchain.trajectories.core import MOST_UNITS

_GROUPING = "[ '’\u00a0\u202f]"
_NARROW = str.maketrans("−０１２３４５６７８９", "-0123456789")
NUMBER = re.compile(rf"[-+−]?(\d+|\d{{1,3}}(({_GROUPING}|[.,])\d{{3}})+|(?=[.,]\d))([.,]\d*)?([eE][-+]?\d+)?")
_SURVIVOR_MARK = re.compile(r"^\s*[>≥]=?\s*(?=\d)|(?<=\d)\s*[+*]\s*$")  # 123+, 123* or >123
_MARK_OR_S = re.compile(rf"{_SURVIVOR_MARK.pattern}|(?<=\d)\s*S\s*$")  # Beside bare numbers, S is not for seconds.
TIME_OF_DAY = re.compile(r"\d\d?[:h]\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(z|utc|[+-]\d\d:?\d\d)?", re.IGNORECASE)


def as_text(cells: pd.Series) -> pd.Series:
    """A column of any type as text, with nothing where a cell is missing."""
    if isinstance(cells.dtype, pd.StringDtype):
        return cells.fillna("") if cells.hasnans else cells
    if cells.dtype == object and pd.api.types.infer_dtype(cells, skipna=False) == "string":
        return cells
    codes, distinct = pd.factorize(cells)
    return pd.Series(np.array([*map(cell_text, distinct), ""], dtype=object)[codes], dtype=object)


def without_marks(cells: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """A column of ages without the marks of its survivors, and which cells had one."""
    if cells.dtype.kind in "iufm":
        return cells, np.zeros(len(cells), dtype=bool)
    codes, written = pd.factorize(as_text(cells))
    mark = _MARK_OR_S if any(map(NUMBER.fullmatch, written)) else _SURVIVOR_MARK
    bare = np.array([mark.sub("", text) for text in written], dtype=object)
    return pd.Series(bare[codes], dtype=object), (bare != written.to_numpy(dtype=object))[codes]


def _written_with(mark: str) -> str:
    """The pattern of a number with this decimal mark, and perhaps the other one between thousands."""
    point, comma = (r"\.", ",") if mark == "." else (",", r"\.")
    return rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:{comma}\d{{3}})+)(?:{point}\d*)?(?:[eE][-+]?\d+)?"


def _bare(text: pd.Series) -> pd.Series:
    return text.str.strip().str.replace(_GROUPING + r"(\d{3})", r"\1", regex=True).str.translate(_NARROW)


def decimal_mark(columns: Sequence[pd.Series], semicolons: bool) -> tuple[str | None, tuple[int, int]]:
    """The decimal mark of some text columns. If it cannot be told: None, with a doubtful column and row."""
    votes, doubts = {".": 0, ",": 0}, []
    for position, text in enumerate(columns):
        marked = np.flatnonzero(text.str.contains("[.,]").to_numpy(dtype=bool))
        marked = marked[:: len(marked) // 20_000 + 1]
        cells = _bare(text.iloc[marked])
        point, comma = (cells.str.fullmatch(_written_with(mark)).to_numpy(dtype=bool) for mark in ".,")
        votes["."] += int((point & ~comma).sum())
        votes[","] += int((comma & ~point).sum())
        # 1.234 is taken at face value, except where semicolons hint otherwise; 1,234 only there.
        doubtful = point & comma & cells.str.contains("." if semicolons else ",", regex=False).to_numpy(dtype=bool)
        doubts += [(position, int(row)) for row in marked[doubtful][:1]]
    if any(votes.values()):
        return max(votes, key=votes.__getitem__), (0, 0)
    return (None, doubts[0]) if doubts else ("," if semicolons else ".", (0, 0))


def read_numbers(text: pd.Series, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of a text column, NaN where there is none, and which cells are unreadable."""
    swapped = text if decimal == "." else text.str.replace(".", "?", regex=False).str.replace(",", ".")
    values = pd.to_numeric(swapped, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
    unread = np.zeros(len(text), dtype=bool)
    rest = np.flatnonzero(np.isnan(values))
    if len(rest):
        cells = _bare(text.iloc[rest])
        cleaned = cells.str.replace("," if decimal == "." else ".", "", regex=False).str.replace(",", ".")
        cleaned = cleaned.where(cells.str.fullmatch(_written_with(decimal)), "")
        values[rest] = pd.to_numeric(cleaned, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        unread[rest] = np.isnan(values[rest]) & ~cells.str.lower().isin(STILL_OPEN).to_numpy(dtype=bool)
    return values, unread


def numbers_of_units(table: LogTable, name: Hashable, options: Options, notes: Notes, empty: str = "") -> np.ndarray:
    """A column of whole numbers, in which an empty cell is read as the text `empty`."""
    text = as_text(table.frame[name]).replace("", empty)
    counts = read_numbers(text, options.decimal or ("," if table.semicolons else "."))[0]
    is_whole = (counts >= 0) & (counts <= MOST_UNITS) & (np.rint(counts) == counts)
    cited = [*options.names("unit"), name]
    table.reject(np.flatnonzero(~is_whole), "the count is not a whole number of units", cited, notes)
    return counts


def length_in_microseconds(text: str, leading_minutes: bool = False) -> float:
    """The length of time in a cell; NaN if it is not one. `leading_minutes` reads 1:30 as 90 seconds."""
    seconds = seconds_in(re.sub(r"^1900-01-(\d\d) ", r"\1 days ", text.strip()))  # as a workbook shows 24 h or more
    if leading_minutes and has_two_parts(text):
        seconds /= 60
    return float(np.rint(seconds * 1e6))


def header_pattern(name: object) -> list[str]:
    """The units of a header such as `Duration (dd:hh:mm)`, if it spells out how its cells are written."""
    found = re.search(r"(?<![a-z])(d+|h+|m+)([:.](h+|m+|s+)){1,3}(?![a-z])", str(name).lower())
    letters = "".join(part[0] for part in re.split("[:.]", found[0])) if found else "?"
    return [{"m": "min"}.get(letter, letter) for letter in letters] if letters in "dhms" else []


def _by_header_pattern(text: str, units: Sequence[str]) -> str:
    """A cell such as 01:02:30 with the units of its parts, if it has as many as the header says."""
    parts = re.split("[:.]" if len(units) > 2 and ":" not in text else ":", text)
    if len(parts) == len(units) and all(map(str.isdecimal, parts)):
        return " ".join(f"{int(part)} {unit}" for part, unit in zip(parts, units, strict=True))
    return text


def written_lengths(table: LogTable, name: Hashable, unit: str | None, notes: Notes) -> np.ndarray:
    """The microseconds in each cell; NaN where it is empty or was rejected. Bare numbers count `unit`."""
    codes, distinct = pd.factorize(as_text(table.frame[name]).str.strip())
    texts = [f"{text} {unit}" if unit and NUMBER.fullmatch(text) else text for text in distinct]
    if parts := header_pattern(name):
        texts = [_by_header_pattern(text, parts) for text in texts]
    doubtful = np.array([has_two_parts(text) for text in texts])[codes]
    if doubtful.any() and unit not in ("hours", "minutes"):
        raise LogError(
            f"{table.cite(int(doubtful.argmax()), [name])}: hours and minutes, or minutes and seconds? "
            f"Give {option('duration_unit', 'h')} or {option('duration_unit', 'min')}."
        )
    values = np.array(
        [0 if text == "0" else length_in_microseconds(text, unit == "minutes") for text in texts],
        dtype=float,
    )
    unread = np.isnan(values) & np.array([text.lower() not in STILL_OPEN for text in texts])
    remedy = f"Write it like 90 min or 1:30:00; a bare number needs {option('duration_unit')}."
    table.reject(np.flatnonzero(unread[codes]), "the length of time cannot be read", [name], notes, remedy)
    return values[codes]
