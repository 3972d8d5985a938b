"""Dates written as text.

pandas either takes one format for a column or decides day or month first cell by cell. Here cells are grouped by
shape (`9/99/9999 9:99 pm`), each shape is understood once, and the order is decided once for all of them.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from smchain.base.labels import distinct_rows
from smchain.reading.cells.zones import USUAL_OFFSETS, ZONE_NAME
from smchain.reading.vocabulary import STILL_OPEN, words

ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}  # year, month, day
_BLOCK = 1 << 16  # cells at a time, which stay in the cache
_LONGEST = 80
_MONTH_NAMES = (
    "january janvier januar enero|february fevrier februar febrero|march mars marz mrz marzo|april avril abril|"
    "may mai mayo|june juin juni junio|july juillet juli julio|august aout agosto|"
    "september septembre septiembre|october octobre oktober octubre|november novembre noviembre|"
    "december decembre dezember diciembre"
)
_FILLERS = {"t", "at", "of", "de", "st", "nd", "rd", "th", "er", "um", "uhr", "年", "月", "日"}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_ZONE = (
    rf"(?:\s*(?P<zone>{ZONE_NAME})(?![a-z]))?"
    r"(?:\s*(?P<sign>[+-])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?(?!9))?"
)
_HALF = r"\s*(?P<half>[ap])\.?\s?m\b\.?"
_FRACTION = r"(?:[.,](?P<fraction>9+))?"
_CLOCKS = [
    re.compile(pattern + _ZONE)
    for pattern in (
        rf"(?<!9)(?P<hour>99?)[:h](?P<minute>99)(?::(?P<second>99){_FRACTION})?(?!9)(?:{_HALF})?",
        rf"(?<=9999\s)(?P<hour>99?)\.(?P<minute>99)(?:\.(?P<second>99){_FRACTION})?(?!9)(?:{_HALF})?",
        rf"(?<=-99\s)(?P<hour>99)\.(?P<minute>99)\.(?P<second>99){_FRACTION}(?!9)(?:{_HALF})?",  # Oracle
        rf"(?<!9)(?P<hour>99?){_HALF}",
        rf"(?<=9{{8}})[t_ ]?(?P<hour>99)(?P<minute>99)(?:(?P<second>99){_FRACTION})?(?!9)",
    )
]
Span = tuple[int, int]


@dataclass(frozen=True)
class Shape:
    """Where the fields stand in the cells of one shape."""

    date: tuple[Span | int, ...]  # three fields; a spelled-out month is its number
    open_order: bool  # whether the fields stand as written, rather than as year, month and day
    clock: re.Match[str] | None


def _month(word: str) -> int | None:
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES.split("|"), start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


@functools.lru_cache(maxsize=4096)
def _understand(shape: str) -> Shape | None:
    clock = next(filter(None, (pattern.search(shape) for pattern in _CLOCKS)), None)
    rest = shape if clock is None else shape[: clock.start()].ljust(clock.end()) + shape[clock.end() :]
    if clock is not None and clock["sign"]:  # Java and JavaScript name the zone after its offset.
        rest = re.sub(r"(\[[\w/+-]+\]|\([^\W\d][^()9]*\))\s*$", "", rest)
    if re.search(r"[^\w\s/.,:@'-]", rest) or "9:9" in rest:
        return None
    months = [
        _month(word)
        for word in words(rest)
        if word not in _FILLERS and not (len(word) >= 3 and any(day.startswith(word) for day in _WEEKDAYS))
    ]
    spans = [match.span() for match in re.finditer("9+", rest)]
    sizes = "".join(str(min(end - begin, 9)) for begin, end in spans).replace("1", "2")
    if len(months) == 1 and months[0] and sizes in ("24", "22", "42"):
        year, day = spans if sizes == "42" else spans[::-1]
        return Shape((year, months[0], day), False, clock)
    if not months and sizes == "8":
        at = spans[0][0]
        return Shape(((at, at + 4), (at + 4, at + 6), (at + 6, at + 8)), False, clock)
    if not months and sizes in ("422", "224", "222"):
        return Shape(tuple(spans), sizes != "422", clock)
    return None


def _shape_of(text: str) -> str:
    return re.sub("[0-9]", "9", text.lower())


def is_date(text: str) -> bool:
    """Whether a cell is written like a date."""
    return len(text) < _LONGEST and _understand(_shape_of(text)) is not None


@dataclass
class DateCells:
    """A column of dates, taken apart but with the order of day and month still open."""

    fields: np.ndarray  # [3, cell]
    microseconds: np.ndarray  # since midnight; NaN where the cell is not a date
    offset: np.ndarray  # minutes east of UTC; NaN where none is given
    open_order: np.ndarray
    short_year: np.ndarray
    missing: np.ndarray
    zones: set[str] = field(default_factory=set)  # the names of zones that stand in place of an offset

    def local(self, order: str, rows: np.ndarray | None = None) -> np.ndarray:
        """Microseconds of wall-clock time since 1970; NaN where the date does not exist."""
        times = np.empty(len(self.missing if rows is None else rows))
        for first in range(0, len(times), _BLOCK):
            block = slice(first, first + _BLOCK)
            times[block] = self._local(order, block if rows is None else rows[block])
        return times

    def _local(self, order: str, rows: np.ndarray | slice) -> np.ndarray:
        fields, open_order, short_year = self.fields[:, rows], self.open_order[rows], self.short_year[rows]
        if open_order.any():
            fields = np.where(open_order, fields[list(ORDERS[order])], fields)
        year, month, day = fields
        if short_year.any():
            year = np.where(short_year, year + np.where(year < 69, 2000, 1900), year)
        months = year.astype(np.intp) * 12 + month
        days = _month_starts().take(months - 1, mode="clip") + (day - 1)
        exists = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1000)
        exists &= days < _month_starts().take(months, mode="clip")
        return np.where(exists, days * 86_400e6 + self.microseconds[rows], np.nan)


@functools.cache
def _month_starts() -> np.ndarray:
    """Days from 1970 to the first of each month, from January of the year 0."""
    return (np.arange(120_001) - 1970 * 12).astype("datetime64[M]").astype("datetime64[D]").astype(np.int32)


def _characters(cells: pd.Series) -> np.ndarray:
    """The code of each character, a row for each cell, padded with zeros."""
    lengths = cells.str.len().to_numpy(dtype=np.int64)
    width = int(np.clip(lengths.max(), 1, _LONGEST))
    if getattr(cells.dtype, "storage", "").startswith("pyarrow") and lengths.max() == width:
        import pyarrow

        # Arrow keeps the text end to end, so ASCII cells of one width are the matrix already.
        padded = cells if lengths.min() == width else cells.str.pad(width, "right", "\0")
        array = pyarrow.chunked_array(padded.array.__arrow_array__()).combine_chunks().cast(pyarrow.large_string())
        _, offsets, data = array.buffers()
        first, last = np.frombuffer(offsets, np.int64, array.offset + len(array) + 1)[[array.offset, -1]]
        if last - first == len(cells) * width:
            return np.frombuffer(data, np.uint8, last - first, first).reshape(len(cells), width)
    return cells.to_numpy(dtype=object).astype(f"U{width}").view(np.uint32).reshape(len(cells), width)


def split_dates(cells: pd.Series, offsets: Mapping[str, float] = USUAL_OFFSETS) -> DateCells:
    """Take a column of text apart. `offsets` gives the minutes east of UTC for the names of zones."""
    size = len(cells)
    open_order, short_year, missing = np.zeros((3, size), dtype=bool)
    found = DateCells(
        np.zeros((3, size), dtype=np.int16),
        np.full(size, np.nan),
        np.full(size, np.nan, np.float32),
        open_order,
        short_year,
        missing,
    )
    for first in range(0, size, _BLOCK):
        characters = _characters(cells.iloc[first : first + _BLOCK])
        digits = characters - characters.dtype.type(ord("0"))  # Other characters wrap round, past 9.
        for rows in _by_shape(np.maximum(digits, 9)):
            whole = len(rows) == len(digits)
            target = slice(first, first + len(digits)) if whole else first + rows
            example = "".join(map(chr, characters[rows[0]].tolist())).rstrip("\0")
            if len(example) < _LONGEST and (shape := _understand(_shape_of(example))):
                _fill(found, target, digits if whole else digits[rows], shape, offsets)
            elif example.strip().lower() in STILL_OPEN:
                found.missing[target] = True
    zeros = ~found.fields.any(axis=0) & (found.microseconds == 0)  # 0000-00-00, as MySQL and SAP write no date
    found.missing[zeros], found.microseconds[zeros], found.open_order[zeros] = True, np.nan, False
    return found


def _by_shape(shapes: np.ndarray) -> list[np.ndarray]:
    """The rows of each distinct shape."""
    flat = shapes.ravel()
    if np.array_equal(flat[shapes.shape[1] :], flat[: -shapes.shape[1]]):
        return [np.arange(len(shapes))]
    codes, _ = distinct_rows(shapes)
    return np.split(np.argsort(codes.astype(np.uint16), kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _fill(
    found: DateCells, rows: np.ndarray | slice, digits: np.ndarray, shape: Shape, offsets: Mapping[str, float]
) -> None:
    def number(span: Span) -> np.ndarray:
        value = np.zeros(len(digits), dtype=np.int32)
        for position in range(*span):
            value *= 10
            np.add(value, digits[:, position], out=value, casting="unsafe")
        return value

    for position, span in enumerate(shape.date):
        found.fields[position, rows] = span if isinstance(span, int) else number(span)
    found.open_order[rows] = shape.open_order
    found.short_year[rows] = all(isinstance(span, int) or span[1] - span[0] < 4 for span in shape.date)
    clock = shape.clock
    if clock is None:
        found.microseconds[rows] = 0
        return
    spans = {name: clock.span(name) for name in clock.groupdict()}
    hour, minute, second, zone_hour, zone_minute = (
        number(spans.get(name, (0, 0))) for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    valid = (minute < 60) & (second <= 60) & (hour * 3600 + minute * 60 + second <= 86_400) & (zone_hour <= 14)
    if half := clock.groupdict().get("half"):
        valid &= hour <= 12
        hour = hour % 12 + (12 if half == "p" else 0)
    begin, end = spans.get("fraction", (0, 0))
    places = min(end - begin, 6)
    fraction = number((begin, begin + places)) * 10.0 ** (6 - places)
    found.microseconds[rows] = np.where(valid, (hour * 3600 + minute * 60 + second) * 1e6 + fraction, np.nan)
    if clock["sign"]:
        found.offset[rows] = (zone_hour * 60 + zone_minute) * (-1 if clock["sign"] == "-" else 1)
    elif clock["zone"]:
        found.offset[rows] = offsets.get(clock["zone"], np.nan)
        found.zones.add(clock["zone"])
