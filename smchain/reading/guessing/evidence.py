"""What a sample of a table shows: each column's cells, and how the rows of a unit follow one another."""

from __future__ import annotations

import copy
import functools
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from smchain.errors import LogError
from smchain.reading import vocabulary
from smchain.reading.cells.amounts import without_marks
from smchain.reading.cells.axis import MICROSECONDS_A_DAY
from smchain.reading.cells.kinds import column_kind
from smchain.reading.cells.times import TimeReader
from smchain.reading.event_words import names_usage
from smchain.reading.notes import Notes
from smchain.reading.options import TIMES, Options
from smchain.reading.table import LogTable, cell_text, tidy
from smchain.reading.vocabulary import NO_VALUE, header_words, is_unit_name, time_role

SAMPLE_ROWS = 2000
MOST_TRIED = 30  # columns tested one against another, which keeps guessing linear in their number
_RUNS = _GRID_ROWS = 10


class Evidence:
    """A few runs of rows from all over a table, or the `rows` given. Every array has an entry for each of them."""

    def __init__(self, table: LogTable, options: Options, rows: np.ndarray | None = None) -> None:
        self.table, self.options = table, options
        if rows is None and len(table) > SAMPLE_ROWS:
            run = SAMPLE_ROWS // _RUNS
            rows = (np.linspace(0, len(table) - run, _RUNS).astype(int)[:, None] + np.arange(run)).ravel()
        self._rows = rows
        self.size = len(table) if rows is None else len(rows)
        self.given = frozenset(options.columns)
        self.is_described = bool(self.given or options.layout)  # whether the user has said what the table is
        self.cues = header_words
        self.cells, self.kind = functools.cache(self._cells), functools.cache(self._kind)
        self.texts, self.values = functools.cache(self._texts), functools.cache(self._values)
        self.numbers = functools.cache(self._numbers)

    def _cells(self, name: Hashable) -> pd.Series:
        cells = self.table.frame[name]
        if self._rows is None:
            return cells
        runs = np.split(self._rows, np.flatnonzero(np.diff(self._rows) > 1) + 1)
        if len(runs) > _RUNS:
            return cells.iloc[self._rows].reset_index(drop=True)
        # Slices, since picking single cells makes Arrow copy the whole column.
        return pd.concat([cells.iloc[run[0] : run[-1] + 1] for run in runs], ignore_index=True)

    def _kind(self, name: Hashable) -> str:
        kind = column_kind(self.cells(name))
        if kind == "empty":
            kind = column_kind(self.table.frame[name])
        elif kind in ("text", "length") and self.has_marks(name):
            kind = column_kind(without_marks(self.cells(name))[0])
        return "date" if self.options.date_pattern and kind == "text" and time_role(name) in TIMES else kind

    def has_marks(self, name: Hashable) -> bool:
        """Whether some cells are written like 123+, the age of a unit that had not failed."""
        return bool(without_marks(self.cells(name))[1].any())

    def _texts(self, name: Hashable) -> np.ndarray:
        """The cells in lower case, with "" for any that has no value."""
        return np.array([spelling(cell) for cell in self.cells(name).tolist()], dtype=object)

    def _values(self, name: Hashable) -> list[str]:
        return [text for text in dict.fromkeys(self.texts(name)) if text]

    def _numbers(self, name: Hashable) -> np.ndarray:
        """Numbers, times or lengths on some axis, good for comparing; NaN where there is none."""
        cells = self.cells(name).reset_index(drop=True)
        if cells.dtype.kind in "iuf":
            return cells.to_numpy(dtype=float, na_value=np.nan)
        if self.kind(name) == "number":
            cells = without_marks(cells)[0]
        lenient = copy.copy(self.options)
        lenient.decimal = lenient.decimal or ("," if self.table.semicolons else None)
        for order in (self.options.date_format, "day-first", "elapsed"):
            lenient.date_format = order
            table = LogTable(cells.to_frame(name), np.arange(len(cells)), ["row"], skip=True)
            try:
                return TimeReader(lenient, Notes()).times(replace(table, from_file=self.table.from_file), [[name]])[0]
            except LogError:
                lenient.decimal = lenient.decimal or "."
        return np.full(len(cells), np.nan)

    @property
    def unused(self) -> list[Hashable]:
        return self.options.unused(self.table.frame.columns)

    @property
    def dates(self) -> list[Hashable]:
        return [name for name in self.unused[:MOST_TRIED] if self.kind(name) == "date"]

    def allows(self, layout: str, roles: Collection[str]) -> bool:
        """Whether the options leave room for a layout with these roles."""
        options = self.options
        is_open = options.layout in (None, layout) and not options.opens and self.given <= {"unit", *roles}
        return is_open and (self.size > 0 or options.layout == layout)

    def named(self, role: str, candidates: Sequence[Hashable]) -> list[Hashable]:
        """The column that the options give this role, or else the candidates."""
        return self.options.names(role)[:1] or list(candidates)

    def is_measure(self, name: Hashable) -> bool:
        """Whether a column holds numbers or lengths that could be times, by its cells and its header."""
        if self.kind(name) not in ("number", "length", "clock") or is_unit_name(name):
            return False
        others = vocabulary.IDENTIFIER | vocabulary.STATE | vocabulary.NOT_TIME
        is_other = self.cues(name) & others and not self.cues(name) & vocabulary.TIME
        is_timed = time_role(name) or names_usage(name)
        return not is_other and not (self.size > 2 and self.is_row_number(name) and not is_timed)

    def is_binary(self, name: Hashable) -> bool:
        """Whether a column holds nothing but 0 and 1."""
        return set(self.values(name)) <= {"0", "1"}

    def is_row_number(self, name: Hashable) -> bool:
        return self.kind(name) == "number" and bool((np.diff(self.numbers(name)[:100]) == 1).all())

    def unit_names(self) -> list[Hashable]:
        """The unused columns whose headers name a unit, or failing that an identifier."""
        free = [*self.unused, *([self.options.by] if self.options.by in self.table.frame else [])]
        named = [name for name in free if is_unit_name(name) and not self.holds_measures(name)]
        named = [name for name in named if name != self.options.by] or named
        labels = [name for name in free if self.cues(name) & {"id", "tag"}]
        return named or [name for name in labels if self.cues(name) <= vocabulary.IDENTIFIER]

    def holds_measures(self, name: Hashable) -> bool:
        """Whether a column called Unit gives a unit of measure. Single letters but h may name machines."""
        values = set(self.values(name)) if vocabulary.words(name) == ["unit"] else set()
        telling = any(len(value) > 1 for value in values) or (values == {"h"} and self.size > 1)
        return telling and values <= {*vocabulary.MEASURE, *vocabulary.TIME_UNITS}

    def could_be_unit(self, name: Hashable) -> bool:
        cues = self.cues(name)
        if cues & (vocabulary.REMARK | vocabulary.STATE | vocabulary.NOT_TIME | {"entry", "exit"}) or time_role(name):
            return False
        if self.kind(name) not in ("text", "number") or len(self.values(name)) < 2:
            return False
        if self.kind(name) == "number" and (cues & {*vocabulary.TIME_UNITS} or (self.numbers(name) % 1 > 0).any()):
            return False
        if self.size > 10 and self.is_binary(name):
            return False
        is_unique = len(self.values(name)) == self.size and not self.repeats([name])
        return not is_unique or self.kind(name) == "text" or cues == {"id"}

    def repeats(self, names: Sequence[Hashable]) -> bool:
        """Whether two rows agree in these columns."""
        if len(set(self.unit_codes(names).tolist())) < self.size:
            return True
        return self._rows is not None and bool(self.table.frame[list(names)].iloc[:200_000].duplicated().any())

    def unit_codes(self, names: Sequence[Hashable]) -> np.ndarray:
        codes = np.zeros(self.size, dtype=np.int64)
        for name in names:
            codes = pd.factorize(codes * self.size + pd.factorize(self.texts(name))[0])[0]
        return codes

    def of_whole_units(self, names: Sequence[Hashable]) -> Evidence:
        """A sample with all the rows of some units, however the table is sorted."""
        if self._rows is None or not names:
            return self
        column = self.table.frame[names[0]]
        rows = np.flatnonzero(column.isin(column.iloc[:SAMPLE_ROWS].unique()[:100]))
        return Evidence(self.table, self.options, rows[: 5 * SAMPLE_ROWS])

    def successive(self, units: Sequence[Hashable], time: Hashable | None) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of rows that follow one another in a unit: by `time`, or else as they stand in the table."""
        unit = self.unit_codes(units)
        order = np.lexsort([np.arange(self.size) if time is None else self.numbers(time), unit])
        same = unit[order][1:] == unit[order][:-1]
        return order[:-1][same], order[1:][same]

    def is_grid(self, units: Sequence[Hashable], time: Hashable) -> bool:
        """Whether the rows of each unit come at even times. Months count as even."""
        earlier, later = self.successive(units, time)
        gaps = self.numbers(time)[later] - self.numbers(time)[earlier]
        if len(gaps) < _GRID_ROWS:
            return False
        usual = np.median(gaps)
        is_monthly = self.kind(time) == "date" and 28 <= usual / MICROSECONDS_A_DAY <= 31
        return bool(usual > 0 and np.mean(np.abs(gaps - usual) <= 3 * MICROSECONDS_A_DAY * is_monthly) > 0.9)

    def is_later(self, first: Hashable, second: Hashable) -> bool:
        """Whether the second column is never less than the first, and mostly more."""
        gaps = self.numbers(second) - self.numbers(first)
        gaps = gaps[~np.isnan(gaps)]
        return bool(len(gaps) and (gaps >= 0).all() and (gaps > 0).mean() >= 0.5)

    def varies_within(self, units: Sequence[Hashable], name: Hashable) -> bool:
        earlier, later = self.successive(units, None)
        return bool((self.texts(name)[earlier] != self.texts(name)[later]).any())


def spelling(cell: object) -> str:
    """A cell in lower case, with 1.0 as 1, and "" if it has no value."""
    text = tidy(cell_text(cell)).casefold()
    if text in NO_VALUE and text != "none":
        return ""
    return text[:-2] if text[-2:] in (".0", ",0") and text[:-2].isdigit() else text
