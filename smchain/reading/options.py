"""The options of `read_log`, checked and in one form."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from smchain.base.labels import listing, several
from smchain.base.limits import check_limit
from smchain.base.phrases import option
from smchain.errors import LogError

DATE_FORMATS = ("day-first", "month-first", "year-first", "excel", "unix", "elapsed", "numbers")
TIMES = ("time", "start", "end")
COLUMN_OPTIONS = ("unit", "time", "state", "start", "end", "duration", "next_state", "cause", "age")


@dataclass
class Options:
    """See `read_log`. `columns` maps each role that has a column to the names of its columns."""

    columns: dict[str, list[Hashable]] = field(default_factory=dict)
    layout: str | None = None
    opens: Any = None
    closes: Any = None
    down: Any = None
    states: Any = None
    rename: Any = None
    where: Any = None
    fleet_size: Any = None
    roster: Any = None
    entry: Hashable | None = None
    exit: Hashable | None = None
    covariates: Any = None
    window: Any = None
    step: Any = None
    max_gap: Any = None
    on_error: str = "raise"
    date_format: str | None = None
    timezone: str | None = None
    time_unit: str | None = None
    duration_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    roster_sheet: str | None = None
    roster_age: Hashable | None = None  # `age`, once it is found to be a column of the roster
    by: Hashable | None = None
    guess: bool = True  # whether down states may be guessed and spellings of a state merged

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Options:
        named = {role: keywords.pop(role, None) for role in COLUMN_OPTIONS}
        return cls({role: several(names) for role, names in named.items() if names is not None}, **keywords)

    def __post_init__(self) -> None:
        self.opens, self.closes = several(self.opens), several(self.closes)
        self.covariates = several(self.covariates)
        self.rename, self.where = _mapping(self.rename, "rename"), _mapping(self.where, "where")
        check_choice("on_error", self.on_error, ("raise", "skip"))
        check_choice("decimal", self.decimal, (".", ","))
        if "%" not in str(self.date_format):
            check_choice("date_format", self.date_format, DATE_FORMATS)
        for role, names in self.columns.items():
            most = 2 if role in ("time", "start", "end") else 1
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
        for size in self.fleet_size.values() if by_group else [self.fleet_size]:
            _check_fleet_size(size)

    def names(self, *roles: str) -> list[Hashable]:
        """The columns that play any of these roles."""
        return [name for role in roles for name in self.columns.get(role, [])]


def _check_fleet_size(size: Any) -> None:
    if size is None:
        return
    if isinstance(size, bool) or not isinstance(size, numbers.Real) or not float(size).is_integer() or size < 1:
        raise LogError(f"{option('fleet_size')} must be a whole number of units, not {size!r}.")
    check_limit("ROWS", float(size), f"The fleet has {size:,} units", f"Check {option('fleet_size')}.")


def _mapping(value: Any, name: str) -> dict[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise LogError(f"{name} must be a mapping, not {value!r}.")
    return dict(value or {})


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Refuse a value of the option `name` that is neither None nor one of the `choices`."""
    if value is not None and value not in choices:
        raise LogError(f"{option(name)} must be one of {listing(choices)}, not {value!r}.")
