"""The fleet: its units, when each was under observation, and what is known about each."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.labels import MISSING, label_index, listing, natural_order, recode
from smchain.base.phrases import option, pasteable
from smchain.errors import LogError
from smchain.reading import vocabulary
from smchain.reading.assembly.selection import meeting
from smchain.reading.cells.kinds import column_kind
from smchain.reading.cells.names import as_values, read_names, read_units, read_values
from smchain.reading.cells.times import TimeReader
from smchain.reading.files.tables import load_table
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable, cell_text


@dataclass
class Fleet:
    """Every unit of the log and the roster. The arrays have an entry for each; NaN stands for not given."""

    units: list[Hashable]
    entry: np.ndarray
    exit: np.ndarray
    age: np.ndarray | None
    covariates: dict[Hashable, np.ndarray]  # arrays of objects, None where missing
    weights: np.ndarray | None = None

    def weights_of(self, chosen: np.ndarray) -> np.ndarray | None:
        """The counts of the units `chosen`; None if each counts once."""
        return None if self.weights is None or (self.weights[chosen] == 1).all() else self.weights[chosen]

    def covariate_table(self, chosen: np.ndarray, labels: Sequence[Hashable]) -> pd.DataFrame | None:
        """The covariates of the units `chosen`, and empty rows for any further `labels`."""
        blanks = [None] * (len(labels) - len(chosen))
        columns = {name: [*values[chosen], *blanks] for name, values in self.covariates.items()}
        return pd.DataFrame(columns, index=label_index(labels, "unit")) if columns else None


def lists_labels(roster: object) -> bool:
    """Whether a roster is a plain collection of units."""
    if not isinstance(roster, list | tuple | set | range | np.ndarray | pd.Index | pd.Series):
        return False
    return not any(isinstance(item, Mapping) for item in roster)


def load_roster(options: Options, notes: Notes) -> LogTable | None:
    """The roster as a table. A plain collection of labels makes a table of units alone."""
    source, units = options.roster, options.names("unit")
    if source is None:
        return None
    if lists_labels(source):
        rows = [item if isinstance(item, tuple) and len(units) > 1 else (item,) for item in source]
        if any(len(row) != max(len(units), 1) for row in rows):
            raise LogError(f"Each unit of the roster must be a tuple of {listing(units)}.")
        source = pd.DataFrame(rows, columns=units or ["unit"])
    wanted = [*units, *options.roster_unit, *options.names("age"), *filter(None, [options.entry, options.exit])]
    table = load_table(source, wanted, lambda name: "label", options, notes, sheet=options.roster_sheet)
    if not table.from_file:
        table.places = ["roster row"]
    if not len(table):
        raise LogError("The roster lists no unit.")
    table.reject(table.overflow, "the row has more cells than the header", [], notes)
    return table


def _text(label: Hashable) -> Hashable:
    """A log from a file has the unit "7" where a roster in a DataFrame has 7."""
    return tuple(map(cell_text, label)) if isinstance(label, tuple) else cell_text(label)


def _unit_columns(roster: LogTable, labels: list[Hashable], options: Options, notes: Notes) -> list[Hashable]:
    names = options.names("unit")
    if not names:
        raise LogError(f"A roster needs {option('unit')}, the log's column of units.")
    if options.roster_unit:
        if len(options.roster_unit) != len(names):
            raise LogError(f"{option('roster_unit')} needs a column for each of {listing(names)}.")
        return [roster.require(name, "roster_unit", "The roster") for name in options.roster_unit]
    found = [roster.find(name) for name in names]
    if None not in found:
        return found
    if len(names) == 1 and (keys := _columns_holding(roster, labels)):
        if len(keys) > 1:
            flags = " or ".join(pasteable("roster_unit", name) for name in keys)
            raise LogError(f"Which column of the roster names the unit? Give {flags} (roster_unit=).")
        notes.guesses["roster_unit"] = keys
        return keys
    candidates = [name for name in roster.frame.columns if vocabulary.is_unit_name(name)]
    if len(names) == len(candidates) == 1:
        return candidates
    if roster.from_file and len(names) == roster.frame.shape[1] == 1:
        raise LogError(f"The roster starts with {roster.frame.columns[0]!r}. Give it the header {names[0]!r}.")
    raise LogError(
        f"The roster has no column {names[found.index(None)]!r}. Name its units with {option('roster_unit')}. "
        f"Its columns are {listing(roster.frame.columns, 30)}."
    )


def _columns_holding(roster: LogTable, labels: list[Hashable]) -> list[Hashable]:
    """The columns that hold the most of the log's units, and over half. Among several, those named like a unit."""
    units = set(map(_text, labels))
    if units & set(map(cell_text, roster.frame.columns)):  # The first row is no header.
        return []
    held = {name: len(units & set(map(_text, read_names(roster, name)[1]))) for name in roster.frame.columns}
    best = [name for name, count in held.items() if count == max(held.values()) > len(units) / 2]
    return [name for name in best if vocabulary.is_unit_name(name)] or best


def _date_column(
    roster: LogTable, role: str, given: Hashable | None, taken: list[Hashable], notes: Notes
) -> Hashable | None:
    if given is not None:
        return roster.require(given, role, "The roster")
    cues, contrary = (vocabulary.ENTRY, vocabulary.EXIT) if role == "entry" else (vocabulary.EXIT, vocabulary.ENTRY)
    fillers = vocabulary.TIME | set(vocabulary.TIME_UNITS) | {"at", "on", "of", "service", "observation", "observed"}
    candidates = [
        name
        for name in roster.frame.columns
        if name not in taken
        and (found := vocabulary.header_words(name)) & cues
        and found - fillers <= cues - contrary
        and column_kind(roster.frame[name]) != "text"
    ]
    if len(candidates) > 1:
        raise LogError(f"Which column of the roster is the {role}: {listing(candidates)}? Give {option(role)}.")
    if candidates:
        notes.guesses[role] = candidates
    return candidates[0] if candidates else None


def read_roster(
    roster: LogTable, unit: np.ndarray, labels: list[Hashable], times: TimeReader, options: Options, notes: Notes
) -> tuple[Fleet, np.ndarray, np.ndarray]:
    """The fleet; each row's unit in it, or MISSING; and which rows belong to units that `where` leaves out."""
    names = _unit_columns(roster, labels, options, notes)
    codes, listed = read_units(roster, names, notes)
    roster.reject(np.flatnonzero(codes == MISSING), "the roster's row has no unit", names, notes)
    everyone = set(map(_text, listed))
    kept = ~roster.frame.astype(str).duplicated().to_numpy()
    for name, condition in options.where.items():
        if (column := roster.find(name)) is not None:
            kept &= meeting(roster, column, condition)
        else:
            notes.add(
                "roster_unfiltered",
                "The roster has no column {column!r}, so {--where} leaves all its units in the fleet.",
                column=name,
            )
    roster, codes = roster.keep(kept), codes[kept]
    twice = pd.Series(codes).duplicated(keep=False).to_numpy()
    roster.reject(np.flatnonzero(twice), "the roster lists the unit more than once", names, notes)
    spelled = {_text(label): label for label in labels}
    units = [spelled.get(_text(listed[code]), listed[code]) for code in codes]
    order = np.array(natural_order(units), dtype=np.int64)
    age = roster.require(options.roster_age, "age", "The roster") if options.roster_age is not None else None
    taken = [*names, age, options.entry, options.exit]
    dates = {role: _date_column(roster, role, getattr(options, role), taken, notes) for role in ("entry", "exit")}
    named = {role: name for role, name in dates.items() if name is not None}
    read = dict(zip(named, times.times(roster, [[name] for name in named.values()]), strict=True))
    entry, leaving = (read.get(role, np.full(len(roster), np.nan)) for role in dates)
    roster.reject(np.flatnonzero(leaving < entry), "the unit leaves before it enters", list(named.values()), notes)
    ages = None if age is None else times.lengths(roster, age)
    if ages is not None:
        roster.reject(np.flatnonzero(ages < 0), "the age is negative", [age], notes)
    others = [name for name in roster.frame.columns if name not in (*names, *named.values(), age)]
    if unread := [name for name in others if column_kind(roster.frame[name]) == "date"]:
        notes.warn(
            "roster_dates_unused",
            "The roster's dates in {columns} were not used: see {--entry} and {--exit}.",
            columns=listing(unread),
        )
    covariates = {
        name: _objects(*read_values(roster, column))[order]
        for name, column in zip([*options.names("unit"), *others], [*names, *others], strict=True)
    }
    units = [units[position] for position in order]
    fleet = Fleet(units, entry[order], leaving[order], None if ages is None else ages[order], covariates)
    positions = {_text(label): code for code, label in enumerate(units)}
    left_out = np.array([*(_text(label) in everyone and _text(label) not in positions for label in labels), False])
    return fleet, recode(unit, [positions.get(_text(label), MISSING) for label in labels]), left_out[unit]


def _objects(codes: np.ndarray, labels: list[Any]) -> np.ndarray:
    return np.fromiter([*labels, None], dtype=object)[codes]


def add_covariates(fleet: Fleet, table: LogTable, unit: np.ndarray, rows: np.ndarray, options: Options) -> None:
    """Add the log's columns of units, of `covariates` and of `by`, unless the roster has them."""
    names = options.names("unit")
    for position, name in enumerate(names):
        if name not in fleet.covariates:
            parts = [label[position] if len(names) > 1 else label for label in fleet.units]  # type: ignore[index]
            fleet.covariates[name] = np.fromiter(as_values(parts, table), dtype=object)
    for name, role in [*((name, "covariates") for name in options.covariates), (options.by, "by")]:
        if name is not None and name not in fleet.covariates:
            fleet.covariates[name] = _unit_covariate(table, name, unit, rows, len(fleet.units), role)


def _unit_covariate(
    table: LogTable, name: Hashable, unit: np.ndarray, rows: np.ndarray, units: int, role: str
) -> np.ndarray:
    """One value of a column of the log for each unit. A column that varies within a unit is refused."""
    codes, labels = read_values(table, name)
    rows = rows[codes[rows] != MISSING]
    example = np.full(units, -1)
    example[unit[rows]] = rows
    differing = rows[codes[rows] != codes[example[unit[rows]]]]
    if len(differing):
        raise LogError(
            f"{option(role)} needs one value for each unit, but {table.cite(differing[0], [name])} and "
            f"{table.cite(example[unit[differing[0]]], [name])} are the same unit. If they are different units, "
            f"add the column to {option('unit')}. If it says why an outage happened, use {option('cause')}."
        )
    return _objects(np.append(codes, MISSING)[example], labels)
