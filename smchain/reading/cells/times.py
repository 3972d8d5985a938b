"""Columns of times and of lengths of time, read onto one axis."""

from __future__ import annotations

import datetime
import math
import zoneinfo
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.cells import amounts
from smchain.reading.cells.amounts import header_pattern, written_lengths
from smchain.reading.cells.axis import MICROSECOND, MICROSECONDS_A_DAY, Axis, as_number, microseconds_in, unit_named
from smchain.reading.cells.date_order import decide_order
from smchain.reading.cells.dates import ORDERS, DateCells, is_date, split_dates
from smchain.reading.cells.kinds import column_kind, hold_times_of_day
from smchain.reading.cells.zones import offsets_in, question_names
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable, cell_text
from smchain.reading.vocabulary import STILL_OPEN, TIME_UNITS, header_words, unit_in_header

_EXCEL_1970 = 25_569  # Excel's number for 1 January 1970
_UNIX_SECONDS = (6e8, 4.2e9)  # the years 1989 to 2103
_LARGEST = 9e18  # what a 64-bit integer holds
_FAR_FUTURE = 7.2e15  # 2198: later dates stand for "not yet"
_YEAR_2100 = 47_482 * MICROSECONDS_A_DAY
TimeColumns = Sequence[Hashable]  # one column, or a date and a time of day


class TimeReader:
    """Reads the times of a log, then those of its roster and options in the same way."""

    def __init__(self, options: Options, notes: Notes) -> None:
        self.options, self.notes = options, notes
        self.axis = Axis(unit=TIME_UNITS.get(str(options.time_unit).lower(), options.time_unit))
        self.settled = False  # whether the kind of axis is known
        self.order = options.date_format if options.date_format in ORDERS else None
        self.decimal = options.decimal
        self.numbered: tuple[str, float] | None = None  # how numbers stand for dates, and their microseconds
        self.offsets = (np.empty(0), np.empty(0))  # some local times of the log, and their UTC offsets
        if options.timezone is not None:
            try:
                self.axis.zone = zoneinfo.ZoneInfo(str(options.timezone))
            except (KeyError, ValueError, OSError):
                raise LogError(
                    f"{option('timezone')} must be a name such as Europe/Paris or UTC, not {options.timezone!r}."
                ) from None
        self.given_zone = self.axis.zone
        self.zone_offsets = offsets_in(self.given_zone)

    def times(self, table: LogTable, groups: Sequence[TimeColumns]) -> list[np.ndarray]:
        """The times in each group of columns; NaN where a cell is empty or was rejected."""
        cells = [self._joined(table, names) for names in groups]
        kinds = [self._kind(column) for column in cells]
        numeric = [at for at, kind in enumerate(kinds) if kind == "number"]
        found = dict(zip(numeric, self._numbers(table, [(groups[at], cells[at]) for at in numeric]), strict=True))
        if numeric and (not self.settled or (self.axis.kind == "dates" and not self.numbered)):
            self._recognise_numbered_dates(found[numeric[0]], groups[numeric[0]][0])
        for at in numeric:
            if self.numbered and self.numbered[0] == "compact":
                kinds[at] = "date"
            elif self.numbered:
                if self.numbered[0] == "excel" and table.from_1904:
                    found[at] = found[at] + table.days_after_1900()
                found[at], kinds[at] = self._numbered(found[at]), "numbered"
        self._settle(table, groups, kinds)
        dated = [at for at, kind in enumerate(kinds) if kind == "date"]
        found.update(zip(dated, self._dates(table, [(groups[at], cells[at]) for at in dated]), strict=True))
        for at, kind in enumerate(kinds):
            if kind == "empty":
                found[at] = np.full(len(table), np.nan)
            elif kind in ("clock", "length"):
                found[at] = self.lengths(table, groups[at][0])
        return [found[at] for at in range(len(groups))]

    def _kind(self, cells: pd.Series) -> str:
        kind = column_kind(cells)
        return "date" if kind != "empty" and self.options.date_pattern else kind

    def _joined(self, table: LogTable, names: TimeColumns) -> pd.Series:
        if len(names) == 1:
            return table.frame[names[0]]
        kinds = [column_kind(table.frame[name]) for name in names]
        if kinds == ["number", "number"]:  # Excel's day, and its fraction of a day
            day, fraction = self._numbers(table, [([name], table.frame[name]) for name in names])
            if not (fraction > 1).any():
                return pd.Series(day + fraction)
        ordered = names[::-1] if kinds[1] == "date" != kinds[0] else names
        date, clock = (amounts.as_text(table.frame[name]).str.strip() for name in ordered)
        if sorted(kinds) == ["clock", "number"]:
            date, clock = (clock, date) if kinds[0] == "clock" else (date, clock)
            date = _serial_days_as_text(date, table)
        date = date.str.replace(r"[ T]00:00:00$", "", regex=True)
        clock = clock.str.replace(r"^(1899-12-3\d|1900-01-01|1970-01-01)[ T]", "", regex=True)
        if "number" in kinds and clock.str.fullmatch(r"\d{3,4}|").all():  # 0830 for half past eight
            clock = clock.str.replace(r"(\d\d)$", r":\1", regex=True)
        no_date, no_clock = (part.str.lower().isin(STILL_OPEN) for part in (date, clock))
        if names[0] in self.options.names("start") and list(names) == self.options.names("end"):
            no_date |= no_clock  # The date belongs to the start: this end is missing.
        self.notes.tally(
            "dates_at_midnight",
            (no_clock & ~no_date).sum(),
            "Dates without a {column!r}, taken at midnight",
            column=ordered[1],
        )
        return (date.astype(object) + " " + clock.where(~no_clock, "").astype(object)).where(~(no_date & no_clock), "")

    def _settle(self, table: LogTable, groups: Sequence[TimeColumns], kinds: list[str]) -> None:
        axes = {"number": "numbers", "date": "dates", "numbered": "dates", "length": "elapsed"}
        if self.options.date_format == "elapsed":
            axes["clock"] = "elapsed"
        for names, kind in zip(groups, kinds, strict=True):
            if kind == "empty":
                continue
            filled = np.flatnonzero(amounts.as_text(table.frame[names[0]].iloc[:1000]).str.strip() != "")
            example = table.cite(filled[0] if len(filled) else 0, names)
            if kind == "clock" and kind not in axes:
                raise LogError(
                    f"{example}: a time of day needs its date. Name both columns, as in --time Date --time Time "
                    f"(time=['Date', 'Time']), or give {option('date_format', 'elapsed')}. If it is a length of "
                    f"time, name it with {option('duration')}."
                )
            if kind not in axes:
                raise LogError(
                    f"{example}: this is neither a number nor a date. Name another column, or give the pattern "
                    f"of the dates, as in {option('date_format', '%d%b%Y')}."
                )
            if self.settled and axes[kind] != self.axis.kind:
                raise LogError(
                    f"{example}: this column holds {axes[kind]}, but the log's other times are {self.axis.kind}. "
                    f"If it is a length of time, name it with {option('duration')}."
                )
            if kind == "number" and self.options.date_format != "numbers" and self.options.time_unit is None:
                unit = unit_in_header(names[0])
                if unit and self.axis.unit not in (None, unit):
                    raise LogError(
                        f"{names[0]!r} counts {unit}, but the log's other times count {self.axis.unit}. Convert one, "
                        f"or give {option('time_unit')} if they are alike."
                    )
                self.axis.unit = self.axis.unit if self.settled else unit
            self.axis.kind, self.settled = axes[kind], True

    def _numbers(self, table: LogTable, columns: list[tuple[TimeColumns, pd.Series]]) -> list[np.ndarray]:
        texts = {at: amounts.as_text(cells) for at, (_, cells) in enumerate(columns) if cells.dtype.kind not in "iuf"}
        decimal = self.options.decimal
        if texts and decimal is None:
            decimal, (position, row) = amounts.decimal_mark(list(texts.values()), table.semicolons)
            if (decimal := decimal or self.decimal) is None:
                raise LogError(
                    f"{table.cite(row, columns[list(texts)[position]][0])}: is that a decimal mark, or does it "
                    f"separate thousands? Give {option('decimal', ',')} or {option('decimal', '.')}."
                )
        found = []
        for at, (names, cells) in enumerate(columns):
            if decimal == "," and at not in texts and table.from_file:
                texts[at] = amounts.as_text(cells)
            if at in texts:
                values, unread = amounts.read_numbers(texts[at], decimal or ".")
                if decimal == "," and texts[at].str.contains(",", regex=False).any():
                    self.decimal = ","
                    self.notes.add("decimal_comma", "Numbers were read with a decimal comma.")
            else:
                values, unread = cells.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(cells), dtype=bool)
                if cells.dtype.kind == "f" and cells.dtype.itemsize < 8:  # 0.1 as it prints, so that times touch
                    values = values.astype(np.float32).astype(str).astype(float)
            unread |= np.abs(values) > _LARGEST
            table.reject(np.flatnonzero(unread), "the value is not a finite number", names, self.notes)
            found.append(np.where(unread, np.nan, values) if unread.any() else values)
        return found

    def _recognise_numbered_dates(self, values: np.ndarray, name: Hashable) -> None:
        """Whether numbers are Unix times, Excel dates or dates like 20240131."""
        asked = None if self.options.date_format in ORDERS else self.options.date_format
        some = values[:: len(values) // 1000 + 1]
        some = some[np.isfinite(some)]
        if not len(some) or asked in ("numbers", "elapsed") or (asked is None and self.options.time_unit):
            return
        if asked is None and header_words(name) & {"cycle", "cycles", "step", "steps", "km", "miles"}:
            return
        typical = float(np.median(some))
        unix = [scale for scale in (1, 1e3, 1e6, 1e9) if _UNIX_SECONDS[0] <= typical / scale < _UNIX_SECONDS[1]]
        like_excel = some.min() > 30_000 and some.max() < 60_000
        wants_dates = self.settled or any(as_number(edge) is None for edge in self.options.window if edge is not None)
        digits = pd.Series([cell_text(value) for value in some])
        periods = header_words(name) & {"month", "week", "period", "yyyymm"}
        if asked is None and periods and digits.str.fullmatch(r"(19|20)\d\d[0-5]\d").all():
            raise LogError(
                f"{name!r} holds {digits[0]}, which looks like a year and a month or week. For months, give "
                f"{option('date_format', '%Y%m')}; write weeks as dates; or give {option('date_format', 'numbers')}."
            )
        if asked is None and digits.str.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?").all():
            self.numbered = ("compact", 0)
            self.notes.add(
                "numbers_as_dates",
                "{column!r} was read as dates; {--date-format numbers} keeps the numbers.",
                column=name,
            )
        elif asked == "unix" or (asked is None and unix):
            self.numbered = ("unix", 1e6 / (unix[0] if unix else 1))
            self.axis.zone = self.axis.zone or datetime.UTC
        elif asked == "excel" or (
            like_excel and (wants_dates or "date" in header_words(name) or hold_times_of_day(some))
        ):
            self.numbered = ("excel", MICROSECONDS_A_DAY)
        elif like_excel and unit_in_header(name) is None:
            self.notes.add(
                "numbers_not_dates",
                "{column!r} was read as plain numbers. For Excel dates, give {--date-format excel}.",
                column=name,
            )
        if not self.numbered or self.numbered[0] == "compact" or asked is not None:
            return
        if self.settled:
            self.notes.add(
                "numbers_as_dates", "{column!r} was read as {style} dates.", column=name, style=self.numbered[0]
            )
        else:
            self.notes.guesses["date_format"] = [self.numbered[0]]

    def _numbered(self, values: np.ndarray) -> np.ndarray:
        assert self.numbered is not None
        style, microseconds = self.numbered
        if style == "unix":
            times = np.rint(values * microseconds)
        else:  # A fraction of a day carries noise below the second.
            times = self._from_wall_clock(np.rint((values - _EXCEL_1970) * 86_400) * 1e6)
        return np.where(np.abs(times) < _FAR_FUTURE, times, np.nan)

    def _dates(self, table: LogTable, columns: list[tuple[TimeColumns, pd.Series]]) -> list[np.ndarray]:
        pattern = self.options.date_pattern
        split = {
            at: split_dates(_by_pattern(cells, pattern) if pattern else amounts.as_text(cells), self.zone_offsets)
            for at, (_, cells) in enumerate(columns)
            if cells.dtype.kind != "M"
        }
        named = [(columns[at][0], cells) for at, cells in split.items()]
        if self.options.date_format not in ORDERS:
            self.order = decide_order(table, named, self.order, self.notes)
        question_names({name for cells in split.values() for name in cells.zones}, self.given_zone, self.notes)
        self._find_zone(table, columns, split)
        found = []
        for at, (names, cells) in enumerate(columns):
            if at in split:
                found.append(self._instants(table, names, split.pop(at)))
                continue
            index = pd.DatetimeIndex(cells, copy=False)
            index = index if index.unit == "us" else index.as_unit("us")
            times = index.asi8.astype(float)
            times[index.isna()] = np.nan
            self._blank_far_dates(times, names)
            found.append(times if index.tz else self._on_axis(table, names, times))
        return found

    def _find_zone(
        self, table: LogTable, columns: list[tuple[TimeColumns, pd.Series]], split: dict[int, DateCells]
    ) -> None:
        """Take the zone from the log's offsets, and refuse times that have one beside times that do not."""
        with_offset, without, zone = None, None, None
        for at, (names, cells) in enumerate(columns):
            if at in split:
                known, local = ~np.isnan(split[at].offset), ~np.isnan(split[at].microseconds)
            else:
                local = cells.notna().to_numpy()
                known = local & (cells.dt.tz is not None)
            if known.any() and with_offset is None:
                with_offset = table.cite(int(known.argmax()), names)
                zone = self._remember_offsets(split[at], known) if at in split else cells.dt.tz
            if (local & ~known).any():
                without = without or table.cite(int((local & ~known).argmax()), names)
        if with_offset and without and self.options.timezone is None:
            raise LogError(
                f"{with_offset} has a UTC offset, but {without} has none. "
                f"Say where such times were taken with {option('timezone')}."
            )
        self.axis.zone = self.axis.zone or zone

    def _remember_offsets(self, cells: DateCells, known: np.ndarray) -> datetime.timezone:
        rows = np.flatnonzero(known)
        rows = rows[:: len(rows) // 10_000 + 1]
        local = np.nan_to_num(cells.local(self.order or "day-first", rows), nan=np.inf)
        order = np.argsort(local)
        self.offsets = local[order], cells.offset[rows][order].astype(float)
        return datetime.timezone(datetime.timedelta(minutes=self.offsets[1][0]))

    def _instants(self, table: LogTable, names: TimeColumns, cells: DateCells) -> np.ndarray:
        local = cells.local(self.order or "day-first")
        problem = "the date cannot be read" + (f" {self.order}" if self.order and cells.open_order.any() else "")
        table.reject(np.flatnonzero(np.isnan(local) & ~cells.missing), problem, names, self.notes)
        self._blank_far_dates(local, names)
        known = ~np.isnan(cells.offset)
        if not known.any():
            return self._on_axis(table, names, local)
        unmarked = self._on_axis(table, names, np.where(known, np.nan, local))
        return np.where(known, local - cells.offset.astype(float) * 60e6, unmarked)

    def _blank_far_dates(self, times: np.ndarray, names: TimeColumns) -> None:
        """Systems that allow no empty date write 9999-12-31, or the end of a century that the log does not reach."""
        never = times > _FAR_FUTURE
        late = np.flatnonzero((times > _YEAR_2100 - 3650 * MICROSECONDS_A_DAY) & ~never)
        if (np.abs(times[late] - _YEAR_2100) <= MICROSECONDS_A_DAY).all():
            never[late] = True
        count = np.count_nonzero(never)
        self.notes.tally(
            "far_off_dates",
            count,
            "Far-off dates in {column!r}, such as 9999-12-31, taken as not yet known",
            column=names[0],
        )
        times[never] = np.nan

    def _on_axis(self, table: LogTable, names: TimeColumns, local: np.ndarray) -> np.ndarray:
        """Wall-clock times of a table, with a word on those that a change of clocks skips or repeats."""
        if self.axis.zone is None:
            return local
        times = self._from_wall_clock(local)
        problem = f"the clocks skipped that time in {self.axis.zone}"
        table.reject(np.flatnonzero(np.isnan(times) & ~np.isnan(local)), problem, names, self.notes)
        twice = np.flatnonzero(self._from_wall_clock(local, summer=False) > times)
        if len(twice):
            self.notes.warn(
                "repeated_hour",
                "{count:time} in the hour that the clocks repeat: the earlier reading was taken. The first: {first}.",
                counts={"count": len(twice)},
                details={"first": table.cite(twice[0], names)},
            )
        return times

    def _from_wall_clock(self, local: np.ndarray, summer: bool = True) -> np.ndarray:
        if self.axis.zone is None:
            return local
        times, offsets = self.offsets
        if len(times) and self.options.timezone is None:  # the offset that the log had at about that time
            return local - offsets[np.minimum(np.searchsorted(times, local), len(times) - 1)] * 60e6
        known = np.abs(local) < _FAR_FUTURE
        index = pd.DatetimeIndex(np.where(known, local, 0).astype(np.int64).astype("datetime64[us]"))
        placed = index.tz_localize(self.axis.zone, ambiguous=np.full(len(index), summer), nonexistent="NaT")
        return np.where(known & ~placed.isna(), placed.asi8, np.nan)

    def settle_by_step(self, timed: bool = False) -> None:
        """Choose the axis of a log that has no times: a step such as 1h gives it a unit."""
        step = self.options.step
        timed |= step is not None and as_number(step) is None
        self.axis.kind, self.settled = "elapsed" if timed and not self.axis.unit else "numbers", True

    def lengths(self, table: LogTable, name: Hashable) -> np.ndarray:
        """A column of lengths of time; NaN where a cell is empty or was rejected."""
        cells, header_unit = table.frame[name], unit_in_header(name)
        unit = unit_named(self.options.duration_unit, "duration_unit") or header_unit
        kind = column_kind(cells)
        if kind == "empty":
            return np.full(len(table), np.nan)
        if self.options.duration_unit is None and kind == "number" and header_pattern(name):
            raise LogError(
                f"{name!r} holds plain numbers: is 1.30 one and a half, or 1.3? For the first, write 1:30. "
                f"For the second, say what they count with {option('duration_unit')}."
            )
        if not self.settled:
            self.axis.unit = self.axis.unit or (unit if kind == "number" else None)
            self.settle_by_step(timed=kind != "number")
        if kind == "number":
            values = self._numbers(table, [([name], cells)])[0]
            if self.axis.kind == "numbers" and unit in (None, self.axis.unit):
                return values
            if unit is None:
                raise LogError(
                    f"What do the numbers in {name!r} count? Give {option('duration_unit', 'min')}, or h, s or d."
                )
            microseconds = np.rint(values * microseconds_in(unit))
        elif cells.dtype.kind == "m":
            microseconds = (cells / MICROSECOND).to_numpy(dtype=float, na_value=np.nan)
        else:
            microseconds = written_lengths(table, name, unit, self.notes)
        if header_unit and self.options.duration_unit is None:
            self.notes.add(
                "unit_from_header",
                "{column!r} was taken to count {unit}, from its name.",
                column=name,
                unit=header_unit,
            )
        if self.axis.kind != "numbers":
            absurd = np.abs(microseconds) > _FAR_FUTURE
            table.reject(np.flatnonzero(absurd), "the length of time is over two centuries", [name], self.notes)
            return np.where(absurd, np.nan, microseconds)
        if self.axis.unit is None:
            raise LogError(
                f"{name!r} has a unit, but the log's times are plain numbers. "
                f"Say what those count with {option('time_unit', 'h')}, or s, min or d."
            )
        return microseconds / microseconds_in(self.axis.unit)

    def window(self) -> tuple[float, float]:
        """The window's two ends on the axis; NaN where one is left open."""
        edges = self.options.window
        if not self.settled and any(edge is not None and as_number(edge) is None for edge in edges):
            self.axis.kind = "dates" if any(is_date(cell_text(edge)) for edge in edges) else "elapsed"
        self.settled = True
        first, last = (math.nan if edge is None else self._window_edge(edge) for edge in edges)
        if first >= last:
            raise LogError(f"{option('window')} must end after it starts, but runs from {edges[0]} to {edges[1]}.")
        return first, last

    def _window_edge(self, value: object) -> float:
        number, text = as_number(value), cell_text(value)
        if self.axis.kind != "dates":
            if is_date(text) and number is None:
                raise LogError(f"{option('window')} holds the date {text}, but the log's times are not dates.")
            time = self.axis.length(value, "window")
        elif number is not None and self.numbered and self.numbered[0] != "compact":
            time = self._numbered(np.array([number]))[0]
        else:
            cells = split_dates(pd.Series([text], dtype=object), self.zone_offsets)
            readings = {cells.local(order)[0] for order in ([self.order] if self.order else list(ORDERS)[:2])}
            readings = {each for each in readings if not math.isnan(each)}
            if len(readings) != 1:
                raise LogError(f"{option('window')} holds {text!r}. Write the date as year-month-day: 2024-01-31.")
            time = readings.pop()
            if self.axis.zone is not None and not math.isnan(cells.offset[0]):
                time -= float(cells.offset[0]) * 60e6
            else:
                time = self._from_wall_clock(np.array([time]))[0]
        if not math.isfinite(time):
            raise LogError(f"{option('window')} holds {text!r}, which is not a time that can be used.")
        return time


def _serial_days_as_text(cells: pd.Series, table: LogTable) -> pd.Series:
    """Excel's numbers for days as dates. Other cells stay as they are."""
    days = pd.to_numeric(cells, errors="coerce").astype(float)
    days = days.where(days.between(30_000, 60_000) & (days % 1 == 0)) + table.days_after_1900()
    dates = pd.to_datetime(days - _EXCEL_1970, unit="D").dt.strftime("%Y-%m-%d")
    return cells.astype(object).where(days.isna(), dates)


def _by_pattern(cells: pd.Series, pattern: str) -> pd.Series:
    """Dates in a strptime pattern, rewritten as year-month-day. Other cells become unreadable."""
    codes, distinct = pd.factorize(amounts.as_text(cells).str.strip())

    def rewrite(text: str) -> str:
        try:
            return datetime.datetime.strptime(text, pattern).isoformat()
        except ValueError:
            return text if text.lower() in STILL_OPEN else "unreadable"

    return pd.Series(np.array([rewrite(text) for text in distinct], dtype=object)[codes], dtype=object)
