"""From a source to its rows as numbers: everything that is decided once for a whole log."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.labels import (
    CODE,
    MISSING,
    check_down,
    check_state_count,
    listing,
    order_states,
    recode,
    several,
)
from smchain.base.phrases import Notes, counted, option
from smchain.errors import LogError
from smchain.reading.assembly.roster import Fleet, add_covariates, lists_labels, load_roster, read_roster
from smchain.reading.cells.axis import MICROSECONDS_A_DAY, Axis
from smchain.reading.cells.kinds import is_bare, kind_of
from smchain.reading.cells.names import States, key_of, matching, read_states, read_units, rename_states
from smchain.reading.cells.times import TimeReader
from smchain.reading.files.load import load_table
from smchain.reading.files.table import Table, header_key
from smchain.reading.guessing.down_states import guess_down
from smchain.reading.guessing.embedded_options import apply_embedded_options
from smchain.reading.guessing.roles import Guesser
from smchain.reading.layouts.spells import Rows
from smchain.reading.options import TIMES, Options
from smchain.reading.vocabulary import NO_VALUE, STATE, header_words, is_unit_name, time_role

UP, DOWN = "up", "down"
_CENSORED_WORDS = NO_VALUE | {"censored"}


@dataclass
class Log:
    """A log that has been read, but not yet turned into sojourns."""

    table: Table
    options: Options
    notes: Notes
    layout: str
    axis: Axis
    rows: Rows
    states: tuple[Hashable, ...]
    down: tuple[Hashable, ...]
    fleet: Fleet
    window: tuple[float, float]  # NaN where it was not given
    step: float | None
    max_gap: float | None
    assumed: tuple[float, float] = (math.nan, math.nan)  # times that a window left open reaches at least

    @property
    def lists_outages(self) -> bool:
        return self.layout in ("outages", "events")

    def members(self) -> np.ndarray:
        """The units of the roster, or else those that still have a row."""
        if self.options.roster is not None:
            return np.arange(len(self.fleet.units))
        usable = slice(None) if self.lists_outages else ~self.table.rejected[self.rows.row]
        seen = np.zeros(len(self.fleet.units), dtype=bool)
        seen[self.rows.unit[usable]] = True
        return np.flatnonzero(seen)


def parse_log(source: Any, options: Options) -> Log:
    notes = Notes()
    table, roster = _load(source, options, notes)
    layout = Guesser(table, options, notes).complete()
    if lists_labels(options.roster):  # Its columns are those of the units, known only now.
        roster = load_roster(options, notes)
    table.skip = options.on_error == "skip" if options.guess else None
    remedy = "Is there a delimiter inside a cell that has no quotes?"
    table.reject(table.overflow, "the row has more cells than the header", table.frame.columns[:3], notes, remedy)
    unit, units = read_units(table, options.names("unit"), notes)
    table.reject(np.flatnonzero(unit == MISSING), "the unit is missing", options.names("unit", *TIMES), notes)
    reader = TimeReader(options, notes)
    start, end = _times(table, layout, unit, reader, options, notes)
    state, mark, states, down, wanted = _states(table, layout, options, notes)
    age = reader.lengths(table, options.columns["age"][0]) if "age" in options.columns else None
    if age is not None:
        table.reject(np.flatnonzero(age < 0), "the age is negative", options.names("age"), notes)
    if not reader.settled:
        reader.window()
    if roster is None:
        fleet = Fleet(units, np.full(len(units), np.nan), np.full(len(units), np.nan), None, {})
    else:
        fleet, listed, left_out = read_roster(roster, unit, units, reader, options, notes)
        notes.tally(left_out.sum(), f"Rows of the units that {option('where')} leaves out of the roster")
        strangers = np.flatnonzero((listed == MISSING) & ~left_out)
        table.reject(strangers, "the unit is not in the roster", options.names("unit"), notes)
        unit = listed
    # In a table without times, a skipped row must stay as a hole, or its neighbours would seem to touch.
    if layout == "sequence" or (layout == "sojourns" and "start" not in options.columns):
        state, end = np.where(table.rejected, MISSING, state), np.nan_to_num(end).clip(min=0)
    else:
        wanted &= ~table.rejected
    rows = Rows(unit, state, start, end, np.arange(len(table), dtype=CODE), mark, age).take(wanted & (unit != MISSING))
    if len(table) and table.rejected.all():
        raise LogError(f"Every row of the log was skipped. {' '.join(notes.warnings)}")
    add_covariates(fleet, table, unit, rows.row, options)
    step, max_gap = (_length(reader.axis, getattr(options, name), name) for name in ("step", "max_gap"))
    if step is not None and not 0 < step < math.inf:
        raise LogError(f"{option('step')} must be positive and finite, not {options.step!r}.")
    if max_gap is not None and layout in ("outages", "events", "sojourns"):
        raise LogError(f"{option('max_gap')} is for snapshots and intervals, but this is a log of {layout}.")
    return Log(table, options, notes, layout, reader.axis, rows, states, down, fleet, reader.window(), step, max_gap)


def _length(axis: Axis, value: Any, name: str) -> float | None:
    length = None if value is None else axis.length(value, name)
    if length is not None and not length >= 0:
        raise LogError(f"{option(name)} must be a positive length of time, not {value!r}.")
    return length


def _load(source: Any, options: Options, notes: Notes) -> tuple[Table, Table | None]:
    """The log's rows that `where` keeps, and the roster. The options now spell columns as the tables do."""
    timed = {header_key(name) for name in options.names(*TIMES, "duration", "age")}
    wanted = [*options.names(*options.columns), *options.where, *options.covariates]
    labelled = {header_key(name) for name in [*wanted, options.by]} - timed

    def usage(name: str) -> str | None:
        if header_key(name) in timed:
            return "time"
        if header_key(name) in labelled or is_unit_name(name):
            return "label"
        return "time" if time_role(name) else "label" if header_words(name) & STATE else None

    table = load_table(source, wanted, usage, options, notes, sheet=options.sheet)
    apply_embedded_options(table, options, notes)
    if not len(table):
        if options.roster is None and options.fleet_size is None:
            raise LogError(
                "The log is empty: it has no rows. If it lists outages and there were none, give "
                f"{option('fleet_size')} and {option('window')}."
            )
        if not len(table.frame.columns):  # as in the JSON document []
            table.frame = pd.DataFrame(columns=list(dict.fromkeys(wanted)) or ["unit", "start", "end"])
    roster = None if lists_labels(options.roster) else load_roster(options, notes)

    def in_roster(name: Hashable) -> bool:
        return roster is not None and roster.find(name) is not None

    if "age" in options.columns and in_roster(options.columns["age"][0]):
        options.roster_age = options.columns.pop("age")[0]
    for role, names in options.columns.items():
        names[:] = [table.require(name, role) for name in names]
    options.covariates = [table.require(name, "covariates") for name in options.covariates if not in_roster(name)]
    if options.by is not None:
        is_unit = table.find(options.by) in options.names("unit")
        source_table = roster if roster is not None and in_roster(options.by) and not is_unit else table
        options.by = source_table.require(options.by, "by")
    for name, values in list(options.where.items()):
        if table.find(name) is not None or not in_roster(name):
            column = table.require(name, "where")
            options.where[column] = options.where.pop(name)
            chosen = matching(table, column, values)
            notes.say(f"Rows with {column} = {listing(several(values))}: {chosen.sum():,} of {len(table):,}.")
            table = table.keep(chosen)
            if len(chosen) and not len(table):
                raise LogError(f"No row meets every condition of {option('where')}.")
    return table, roster


def _times(
    table: Table, layout: str, unit: np.ndarray, reader: TimeReader, options: Options, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's start and end. A table of sojourns with no start has its durations for ends."""
    columns = options.columns
    if layout == "sequence":
        reader.settle_by_step()
        position = pd.Series(unit).groupby(unit).cumcount().to_numpy(dtype=float)
        times = position * (_length(reader.axis, options.step, "step") or 1)
        return times, times
    roles = [role for role in TIMES if role in columns]
    read = dict(zip(roles, reader.times(table, [columns[role] for role in roles]), strict=True))
    start, end = read.get("start", read.get("time")), read.get("end")
    cited = options.names("unit", *TIMES, "duration")
    if "duration" in columns:
        duration = reader.lengths(table, columns["duration"][0])
        table.reject(np.flatnonzero(duration < 0), "the duration is negative", cited, notes)
        if layout == "sojourns":
            table.reject(np.flatnonzero(np.isnan(duration)), "the duration is missing", cited, notes)
        if end is not None:
            start = end - duration
        elif start is None:
            return np.zeros(len(table)), duration
        else:
            end = start + duration
            if layout == "outages" and reader.axis.kind == "dates":
                _warn_of_bare_days(table, unit, start, options, notes)
    assert start is not None
    table.reject(
        np.flatnonzero(np.isnan(start)), f"the {'time' if 'time' in read else 'start'} is missing", cited, notes
    )
    if end is None:
        (start,) = _snapped(reader.axis, start)
        return start, start
    if len(columns.get("end", ())) == 2 and columns["end"][0] in columns.get("start", ()):
        notes.tally((end < start).sum(), "Ends earlier in the day than their start, taken on the next day")
        end = np.where(end < start, end + MICROSECONDS_A_DAY, end)
    if options.timezone is not None and reader.axis.kind == "dates":
        end = _after_clocks_go_back(start, end, reader.axis, notes)
    start, end = _snapped(reader.axis, start, end)
    remedy = ""
    if reader.axis.kind == "numbers" and np.count_nonzero(end < start) > len(table) / 4:
        remedy = f"If that column is a length of time, name it with {option('duration')}."
    elif np.count_nonzero(end < start) > len(table) / 2:
        remedy = f"If the two columns are the other way round, name them with {option('start')} and {option('end')}."
    table.reject(np.flatnonzero(end < start), "the end is before the start", cited, notes, remedy)
    return start, end


def _after_clocks_go_back(start: np.ndarray, end: np.ndarray, axis: Axis, notes: Notes) -> np.ndarray:
    """An end at 02:10 after a start at 02:50 is the second 02:10 of that night."""
    hour = MICROSECONDS_A_DAY / 24
    rows = np.flatnonzero((end < start) & (start <= end + hour))
    rows = rows[np.array([axis.user_time(at).hour == axis.user_time(at + hour).hour for at in end[rows]], dtype=bool)]
    notes.tally(len(rows), "Ends in the hour that the clocks repeat, where only the later reading follows the start")
    end[rows] += hour
    return end


def _warn_of_bare_days(table: Table, unit: np.ndarray, start: np.ndarray, options: Options, notes: Notes) -> None:
    """A daily record of stops gives each a length but no time, so those of one day seem to overlap."""
    names = options.names("start")
    if len(names) == 1 and kind_of(table.frame[names[0]]) == "date" and is_bare(table.frame[names[0]]):
        again = np.flatnonzero(pd.DataFrame({"unit": unit, "start": start}).dropna().duplicated())
        if len(again):
            notes.warn(
                f"{names[0]!r} has no time of day, so a unit's outages of one date count as one, as long as the "
                f"longest. That loses {counted(len(again), 'row')}, and overstates reliability and availability. "
                "Add the times of day to keep them apart."
            )


def _snapped(axis: Axis, *columns: np.ndarray) -> list[np.ndarray]:
    """Numbers cut to 14 digits, so that 0.1 + 0.2 touches 0.3."""
    if axis.kind != "numbers":
        return list(columns)
    largest = max(float(np.nanmax(np.abs(column), initial=0)) for column in columns)
    if not 1e-200 < largest < 1e13:
        return list(columns)
    return [np.round(column, 13 - math.floor(math.log10(largest))) for column in columns]


def _states(
    table: Table, layout: str, options: Options, notes: Notes
) -> tuple[np.ndarray, np.ndarray | None, tuple[Hashable, ...], tuple[Hashable, ...], np.ndarray]:
    """Each row's state and mark, the states, the down ones, and which rows are of use."""
    mark, wanted = None, np.ones(len(table), dtype=bool)
    outages = layout in ("outages", "events")
    if layout == "events":
        mark, wanted = _event_marks(table, options, notes)
    if outages:
        codes, found = _causes(table, options, notes)
    else:
        codes, found = read_states(table, options.columns["state"][0], options, notes)
    if "next_state" in options.columns:
        mark, found = _next_states(table, found, options, notes)
    renamed = rename_states(found, options.rename, notes) if options.rename else found
    declared = States(several(options.states), exact=not options.guess)
    renamed = [None if label is None else declared.find(label) for label in renamed]
    kept = list(dict.fromkeys(label for label in renamed if label is not None))
    check_state_count(len(kept), f"column {listing(options.names('cause' if outages else 'state'))}")
    if outages:
        if None in renamed or UP in map(key_of, kept):
            raise LogError(f"A cause cannot be {UP!r} or nothing. Leave such rows out with {option('where')}.")
        ordered = options.states or [UP, *order_states(kept, None)[0]]
        states, _ = order_states([declared.find(UP), *kept], ordered)
    else:
        states, _ = order_states(kept, options.states)
    position = {label: code for code, label in enumerate(states)}
    new_codes = [position.get(label, MISSING) for label in renamed]
    if layout in ("timeline", "changes", "snapshots", "sequence"):
        mark = codes if options.rename else None
    elif "next_state" in options.columns and mark is not None:
        mark = recode(mark, new_codes)
    state = recode(codes, new_codes)
    if blank := [
        label for label in kept if options.guess and str(label).lower() in NO_VALUE and label not in declared.labels
    ]:
        notes.warn(
            f"{listing(blank)} was kept as a state. If it means no value, "
            f"give --rename '{blank[0]}=' (rename={{{blank[0]!r}: None}})."
        )
    if options.down is not None:
        finder = States(list(states), exact=not options.guess)
        down = [finder.find(label) for label in several(options.down, states)]
    elif outages:
        down = [label for label in states if key_of(label) != UP]
    else:
        down = guess_down(states, notes) if options.guess else []
    return state, mark, states, check_down(down, states), wanted


def _causes(table: Table, options: Options, notes: Notes) -> tuple[np.ndarray, list[Hashable]]:
    if "cause" not in options.columns:
        return np.zeros(len(table), dtype=CODE), [DOWN]
    codes, found = read_states(table, options.columns["cause"][0], options, notes, known=[DOWN])
    if "time" not in options.columns:
        notes.tally((codes == MISSING).sum(), f"Outages with no cause, put in the state {DOWN!r}")
    if DOWN not in found and (not len(codes) or codes.min() == MISSING):
        found = [*found, DOWN]
    return np.where(codes == MISSING, found.index(DOWN) if DOWN in found else MISSING, codes), found


def _event_marks(table: Table, options: Options, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Which rows open an outage, and which either open or close one."""
    name = options.columns["state"][0]
    codes, found = read_states(table, name, Options(), notes)
    keys = [key_of(label) for label in found]
    opening, closing = ({key_of(value) for value in values} for values in (options.opens, options.closes))
    if opening & closing:
        raise LogError(f"{option('opens')} and {option('closes')} name the same value.")
    others = [label for label, key in zip(found, keys, strict=True) if key not in opening | closing]
    for role, values in (("opens", opening), ("closes", closing)):
        if others and not values & set(keys):
            given = listing(getattr(options, role))
            raise LogError(f"No row has {name} = {given}, which {option(role)} names. It holds {listing(found)}.")
    table.reject(
        np.flatnonzero(codes == MISSING), "the event is missing", options.names("unit", "time", "state"), notes
    )
    opens, closes = (np.array([*(key in values for key in keys), False])[codes] for values in (opening, closing))
    if others:
        count = np.count_nonzero(~opens & ~closes & (codes != MISSING))
        notes.warn(f"Events that neither open nor close an outage, passed over: {count:,} ({listing(others)}).")
    return opens, opens | closes


def _next_states(
    table: Table, found: list[Hashable], options: Options, notes: Notes
) -> tuple[np.ndarray, list[Hashable]]:
    """The codes of the next states, and `found` with any that only appear there."""
    name = options.columns["next_state"][0]
    codes, labels = read_states(table, name, options, notes, known=found)
    known = [*found, *several(options.states)]
    censoring = [
        each for each in labels if options.guess and each not in known and str(each).lower() in _CENSORED_WORDS
    ]
    if censoring:
        notes.say(f"{listing(censoring)} in {name!r} was taken to mean a censored sojourn; no row is in such a state.")
    found = [*found, *(label for label in labels if label not in found and label not in censoring)]
    return recode(codes, [MISSING if label in censoring else found.index(label) for label in labels]), found
