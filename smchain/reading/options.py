"""The options of `read_log`, checked and in one form."""

from __future__ import annotations

import copy
import numbers
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple, Protocol, TypeAlias, TypedDict

import pandas as pd

from smchain.base.arguments import check_limit
from smchain.base.labels import listing, several
from smchain.base.phrases import option
from smchain.base.types import Length, Moment, State, States
from smchain.errors import LogError

DATE_FORMATS = ("day-first", "month-first", "year-first", "excel", "unix", "elapsed", "numbers")
TIMES = ("time", "start", "end")
COLUMN_OPTIONS = (
    "unit",
    "time",
    "state",
    "start",
    "end",
    "duration",
    "next_state",
    "cause",
    "age",
    "event",
    "count",
    "lower",
    "upper",
    "others",
)
_OWN_OPTIONS = {
    "inspections": ("exact", "sets", "thresholds"),
    "lifetimes": ("lower", "upper"),
    "life-table": ("others", "others_are"),
}
OTHERS_ARE = ("withdrawn", "at-risk", "remaining", "retested", "tested", "passed")


class ArrowTable(Protocol):
    """A table of Polars, PyArrow or the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


# One column, or several that go together.
Columns: TypeAlias = Hashable | Sequence[Hashable]
File: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]
# A table in memory: a frame, a column of states, columns by name, or records.
Frame: TypeAlias = pd.DataFrame | pd.Series | ArrowTable | Mapping[Any, Any] | Sequence[Mapping[Any, Any]]
Source: TypeAlias = File | Frame | Sequence[File | Frame]


class _SharedKeywords(TypedDict, total=False):
    unit: Columns | None
    time: Columns | None
    state: Hashable | None
    start: Columns | None
    end: Columns | None
    duration: Hashable | None
    next_state: Hashable | None
    cause: Hashable | None
    event: Hashable | None
    event_value: States | None
    count: Hashable | None
    lower: Hashable | None
    upper: Hashable | None
    others: Hashable | None
    others_are: str | None
    exact: States | None
    sets: Mapping[Any, States] | None
    thresholds: Sequence[float] | float | None
    ignore: Columns | None
    opens: States | None
    closes: States | None
    layout: str | None
    down: States | None
    states: Iterable[State] | None
    rename: Mapping[Any, State | None] | None
    where: Mapping[Any, object] | None
    roster: Source | Iterable[Hashable] | None
    roster_unit: Columns | None
    entry: Hashable | None
    exit: Hashable | None
    age: Hashable | None
    covariates: Columns | None
    window: Sequence[Moment | None] | None
    span: str
    missing_end: str | None
    step: Length | None
    max_gap: Length | None
    on_error: str
    date_format: str | None
    timezone: str | None
    time_unit: str | None
    duration_unit: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    roster_sheet: str | None


class LogKeywords(_SharedKeywords, total=False):
    """The keywords of `read_log`, which describes them, for the calls that pass them on."""

    fleet_size: int | None


class GroupKeywords(_SharedKeywords, total=False):
    """The keywords of `read_groups`."""

    fleet_size: Mapping[Any, int] | None


class Condition(NamedTuple):
    """What `where` asks of one column: the values to keep and those to leave out. None asks nothing."""

    kept: object = None
    barred: object = None


@dataclass
class Options:
    """See `read_log`. `columns` maps each role that has a column to the names of its columns."""

    columns: dict[str, list[Hashable]] = field(default_factory=dict)
    layout: str | None = None
    opens: Any = None
    closes: Any = None
    down: States | None = None
    states: Iterable[State] | None = None
    rename: Any = None
    where: Any = None
    fleet_size: Any = None
    roster: Any = None
    roster_unit: Any = None
    entry: Hashable | None = None
    exit: Hashable | None = None
    covariates: Any = None
    window: Any = None
    span: str = "window"
    missing_end: str | None = None
    step: Length | None = None
    max_gap: Length | None = None
    on_error: str = "raise"
    date_format: str | None = None
    timezone: str | None = None
    time_unit: str | None = None
    duration_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    roster_sheet: str | None = None
    event_value: Any = None
    others_are: str | None = None
    exact: Any = None
    sets: Any = None
    thresholds: Any = None
    ignore: Any = None
    roster_age: Hashable | None = None  # `age`, once it is found to be a column of the roster
    by: Hashable | None = None
    guess: bool = True  # whether down states may be guessed and spellings of a state merged

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Options:
        named = {role: keywords.pop(role, None) for role in COLUMN_OPTIONS}
        if keywords.get("roster") is None:
            named["entry"] = keywords.pop("entry", None)
        return cls({role: several(names) for role, names in named.items() if names is not None}, **keywords)

    def __post_init__(self) -> None:
        self.opens, self.closes = several(self.opens), several(self.closes)
        self.covariates = several(self.covariates)
        self.event_value, self.ignore = several(self.event_value), several(self.ignore)
        self.rename, self.where = _mapping(self.rename, "rename"), _conditions(_mapping(self.where, "where"))
        self.exact, self.thresholds = several(self.exact), several(self.thresholds)
        self.sets = _mapping(self.sets, "sets")
        self._imply_layout()
        self.roster_unit = several(self.roster_unit)
        check_option("others_are", self.others_are, OTHERS_ARE)
        check_option("span", self.span, ("window", "own"))
        check_option("missing_end", self.missing_end, ("open", "unknown"))
        check_option("on_error", self.on_error, ("raise", "skip"))
        check_option("decimal", self.decimal, (".", ","))
        if not self.date_pattern:
            check_option("date_format", self.date_format, DATE_FORMATS)
        for role, names in self.columns.items():
            most = 2 if role in TIMES else 1
            if role != "unit" and not 1 <= len(names) <= most:
                allowed = "one column, or a date and a time of day" if most == 2 else "one column"
                raise LogError(f"{option(role)} takes {allowed}, not {names}.")
        if bool(self.opens) != bool(self.closes):
            raise LogError(f"{option('opens')} and {option('closes')} go together: give both.")
        if self.roster is None and (self.entry is not None or self.exit is not None):
            raise LogError(f"{option('entry')} and {option('exit')} name columns of {option('roster')}.")
        self.window = (None, None) if self.window is None else tuple(several(self.window))
        if len(self.window) != 2:
            raise LogError(f"{option('window')} takes two times, from and to, not {self.window}.")
        by_group = isinstance(self.fleet_size, Mapping) and self.by is not None
        sizes = self.fleet_size.values() if by_group else [self.fleet_size]
        for size in sizes:
            _check_fleet_size(size)

    def _imply_layout(self) -> None:
        """The options that only one layout has choose it."""
        layouts = {name: layout for layout, names in _OWN_OPTIONS.items() for name in names if self.has(name)}
        for name, layout in layouts.items():
            if self.layout not in (None, layout):
                raise LogError(f"{option(name)} goes with {option('layout', layout)}, not with a log of {self.layout}.")
            self.layout = layout

    def names(self, *roles: str) -> list[Hashable]:
        """The columns that play any of these roles."""
        return [name for role in roles for name in self.columns.get(role, [])]

    def clause(self, role: str, template: str) -> str:
        """A part of a sentence about the column in this role, or nothing if there is none."""
        return template.format(repr(self.columns[role][0])) if role in self.columns else ""

    @property
    def date_pattern(self) -> str | None:
        """The strptime pattern, if `date_format` is one."""
        return self.date_format if "%" in str(self.date_format) else None

    def unused(self, names: Iterable[Hashable]) -> list[Hashable]:
        """Those of some columns that no option names."""
        taken = {*self.names(*self.columns), *self.covariates, *self.where, *self.ignore, self.by}
        return [name for name in names if name not in taken]

    def has(self, name: str) -> bool:
        """Whether this option was given. Those that can be added to, `ignore` and `where`, never count as given."""
        return name in self.columns or (
            name not in ("ignore", "where") and getattr(self, name, None) not in (None, [], {})
        )

    def amend(self, keywords: Mapping[str, Sequence[Any]]) -> None:
        """Take further options, each with a list of values."""
        for name, values in keywords.items():
            if name in (*COLUMN_OPTIONS, "entry"):
                self.columns[name] = list(values)
            elif name == "where":
                self.where = self.where | _conditions(where_from_text(values))
            elif name == "ignore":
                self.ignore = [*self.ignore, *values]
            else:
                setattr(self, name, values[0] if name in ("layout", "others_are") else list(values))

    def amended(self, keywords: Mapping[str, Sequence[Any]]) -> Options:
        """A copy with further options, which can be completed without changing these."""
        other = copy.copy(self)
        other.columns = dict(self.columns)
        other.amend(keywords)
        return other


def _check_fleet_size(size: Any) -> None:
    if size is None:
        return
    if isinstance(size, bool) or not isinstance(size, numbers.Real) or not float(size).is_integer() or size < 1:
        raise LogError(f"{option('fleet_size')} must be a whole number of units, not {size!r}.")
    check_limit("ROWS", float(size), f"The fleet has {size:,} units", f"Check {option('fleet_size')}.")


def _mapping(value: object, name: str) -> dict[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise LogError(f"{name} must be a mapping, not {value!r}.")
    return dict(value or {})


def where_from_text(texts: Iterable[str]) -> dict[str, list[str]]:
    """The option `where` from conditions written COLUMN=VALUE or COLUMN!=VALUE."""
    where: dict[str, list[str]] = {}
    for text in texts:
        column, sign, value = text.partition("=")
        if not sign:
            raise LogError(f"--where takes COLUMN=VALUE, not {text!r}.")
        where.setdefault(column + "=" if column.endswith("!") else column, []).append(value)
    return where


def _conditions(where: dict[Any, Any]) -> dict[Hashable, Condition]:
    conditions: dict[Hashable, Condition] = {}
    for name, values in where.items():
        if isinstance(name, str) and name.endswith("!="):
            column = name.removesuffix("!=").strip()
            conditions[column] = Condition(conditions.get(column, Condition()).kept, several(values))
        elif isinstance(values, Condition):
            conditions[name] = values
        else:
            conditions[name] = Condition(several(values), conditions.get(name, Condition()).barred)
    return conditions


def check_option(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse a value of the option `name` that is neither None nor one of the `choices`."""
    if value is not None and value not in choices:
        raise LogError(f"{option(name)} must be one of {listing(choices)}, not {value!r}.")
