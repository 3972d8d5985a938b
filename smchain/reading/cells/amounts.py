"""Numbers and lengths of time written as text."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from smchain.base.clock import parse_duration
from smchain.errors import SmchainError
from smchain.reading.files.table import cell_text
from smchain.reading.vocabulary import STILL_OPEN

_GROUPING = "[ '’\u00a0\u202f]"
NUMBER = re.compile(rf"[-+−]?(\d+|\d{{1,3}}(({_GROUPING}|[.,])\d{{3}})+|(?=[.,]\d))([.,]\d*)?([eE][-+]?\d+)?")
_CLOCK = re.compile(r"(?:(\d+)\s*(?:days?|d),?\s*|(\d+)\.(?=\d+:\d\d:))?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_ISO_LENGTH = re.compile(r"P(?:(\d+)D)?(?:T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?)?")
TIME_OF_DAY = re.compile(r"\d\d?[:h]\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(z|utc|[+-]\d\d:?\d\d)?", re.IGNORECASE)


def as_text(cells: pd.Series) -> pd.Series:
    """A column of any type as text, with nothing where a cell is missing."""
    if isinstance(cells.dtype, pd.StringDtype):
        return cells.fillna("") if cells.hasnans else cells
    if cells.dtype == object and pd.api.types.infer_dtype(cells, skipna=False) == "string":
        return cells
    codes, distinct = pd.factorize(cells)
    return pd.Series(np.array([*map(cell_text, distinct), ""], dtype=object)[codes], dtype=object)


def _written_with(mark: str) -> str:
    """The pattern of a number with this decimal mark, and perhaps the other one between thousands."""
    point, comma = (r"\.", ",") if mark == "." else (",", r"\.")
    return rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:{comma}\d{{3}})+)(?:{point}\d*)?(?:[eE][-+]?\d+)?"


def _bare(text: pd.Series) -> pd.Series:
    return text.str.strip().str.replace(_GROUPING + r"(\d{3})", r"\1", regex=True).str.replace("−", "-")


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


def has_two_parts(text: str) -> bool:
    """Whether a length is written like 1:30, which may be hours or minutes."""
    return re.fullmatch(r"-?\d+:[0-5]\d", text.strip()) is not None


def length_in_microseconds(text: str, leading_minutes: bool = False) -> float:
    """A length such as `90 min`, `1h30`, `1:30:00` or `2 days 01:00:00`; NaN if it is not one."""
    text = re.sub(r"^(\d+)\s*h\s*([0-5]\d)$", r"\1h \2min", text.strip())
    text = re.sub(r"^1900-01-(\d\d) ", r"\1 days ", text)  # how a workbook shows a time of 24 hours or more
    # A comma before exactly three digits may be a decimal mark or may not, so it is left unread.
    text = re.sub(r"(?<=\d),(?=\d)(?!\d{3}\b)", ".", text)
    if clock := _CLOCK.fullmatch(text.removeprefix("-")):
        days, dotted_days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        total = ((days + dotted_days) * 24 + hours) * 3600 + minutes * 60 + seconds
        scale = 1e6 / 60 if leading_minutes and has_two_parts(text) else 1e6
        return round(total * scale) * (-1 if text.startswith("-") else 1)
    if iso := _ISO_LENGTH.fullmatch(text):
        text = " ".join(f"{amount} {unit}" for amount, unit in zip(iso.groups(), "dhms", strict=True) if amount)
    if ":" in text or text.startswith("P"):
        return np.nan
    try:
        return parse_duration(re.sub(r",\s|\sand\s", " ", text).rstrip(".")) / pd.Timedelta(microseconds=1)
    except (SmchainError, OverflowError, TypeError):
        return np.nan
