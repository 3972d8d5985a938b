"""From a source to its rows as numbers: everything that is decided once for a whole log."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from smchain.base.labels import CODE, MISSING
from smchain.base.notes import warning_sentences
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.assembly.roster import Fleet, add_covariates, lists_labels, load_roster, read_roster
from smchain.reading.assembly.selection import covered_time, select_rows
from smchain.reading.assembly.states import settle_states
from smchain.reading.assembly.unit_counts import read_counts
from smchain.reading.cells.axis import Axis
from smchain.reading.cells.times import TimeReader
from smchain.reading.files.tables import load_table
from smchain.reading.guessing.choice import choose_layout
from smchain.reading.guessing.embedded_options import apply_embedded_options
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.layouts.common.spells import Context, Rows
from smchain.reading.layouts.registry import LAYOUTS
from smchain.reading.notes import Notes
from smchain.reading.options import TIMES, Options, Source, check_option
from smchain.reading.table import LogTable, header_key
from smchain.reading.vocabulary import STATE, header_words, is_unit_name, time_role


@dataclass
class Log:
    """A log that has been read, but not yet turned into sojourns."""

    table: LogTable
    options: Options
    notes: Notes
    layout: LogLayout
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
        return self.layout.lists_outages

    def context(self, leaving: np.ndarray) -> Context:
        """What the layout needs, given when each unit's observation ends."""
        states = list(self.states)
        return Context(self.table, self.options, self.axis, self.notes, states, self.max_gap, self.down, leaving)

    def members(self) -> np.ndarray:
        """The units of the roster, or else those that still have a row."""
        if self.options.roster is not None:
            return np.arange(len(self.fleet.units))
        usable = slice(None) if self.lists_outages else ~self.table.rejected[self.rows.row]
        seen = np.zeros(len(self.fleet.units), dtype=bool)
        seen[self.rows.unit[usable]] = True
        return np.flatnonzero(seen)


class Loaded(NamedTuple):
    """A log and its roster as tables, which can be parsed in more than one way."""

    table: LogTable
    roster: LogTable | None
    notes: Notes


def parse_log(source: Source, options: Options) -> Log:
    """Load the source, settle its layout and columns, and read its cells. `options` is completed on the way."""
    return parse_loaded(load_log(source, options), options)


def parse_loaded(loaded: Loaded, options: Options) -> Log:
    """See `parse_log`. `loaded` is left as it is."""
    whole, notes = replace(loaded.table), loaded.notes.copy()
    roster = None if loaded.roster is None else replace(loaded.roster)
    table = select_rows(whole, options, notes)
    layout = choose_layout(table, options, notes)
    table = layout.reshaped(table, options, notes)
    if lists_labels(options.roster):  # Its columns are those of the units, known only now.
        roster = load_roster(options, notes)
    table.skip = options.on_error == "skip" if options.guess else None
    remedy = "Is there a delimiter inside a cell that has no quotes?"
    table.reject(table.overflow, "the row has more cells than the header", table.frame.columns[:3], notes, remedy)
    unit, units = layout.read_units(table, options, notes)
    table.reject(np.flatnonzero(unit == MISSING), "the unit is missing", options.names("unit", *TIMES), notes)
    reader = TimeReader(options, notes)
    start, end = layout.read_times(table, unit, reader)
    state, mark, states, down, wanted = settle_states(table, layout, options, notes)
    age = reader.lengths(table, options.columns["age"][0]) if "age" in options.columns else None
    if age is not None:
        table.reject(np.flatnonzero(age < 0), "the age is negative", options.names("age"), notes)
    if not reader.settled:
        reader.window()
    if roster is None:
        fleet = Fleet(units, np.full(len(units), np.nan), np.full(len(units), np.nan), None, {})
    else:
        fleet, listed, left_out = read_roster(roster, unit, units, reader, options, notes)
        notes.tally(
            "rows_of_excluded_units", left_out.sum(), "Rows of the units that {--where} leaves out of the roster"
        )
        strangers = np.flatnonzero((listed == MISSING) & ~left_out)
        table.reject(strangers, "the unit is not in the roster", options.names("unit"), notes)
        unit = listed
    if "count" in options.columns:
        fleet.weights = read_counts(table, unit, len(fleet.units), options, notes)
        unit = np.where(fleet.weights[unit] > 0, unit, MISSING)
    # In a table without times, a skipped row must stay as a hole, or its neighbours would seem to touch.
    if not layout.rows_have_times(options):
        state, end = np.where(table.rejected, MISSING, state), np.nan_to_num(end).clip(min=0)
    else:
        wanted &= ~table.rejected
    rows = Rows(unit, state, start, end, np.arange(len(table), dtype=CODE), mark, age).take(wanted & (unit != MISSING))
    if len(table) and table.rejected.all():
        raise LogError(f"Every row of the log was skipped. {' '.join(warning_sentences(notes.records))}")
    context = Context(table, options, reader.axis, notes, list(states), None, down, fleet.exit)
    layout.own_dates(rows, fleet.entry, fleet.exit, context)
    add_covariates(fleet, table, unit, rows.row, options)
    step, max_gap = (reader.axis.positive_length(getattr(options, name), name) for name in ("step", "max_gap"))
    if step is not None and not 0 < step < math.inf:
        raise LogError(f"{option('step')} must be positive and finite, not {options.step!r}.")
    if max_gap is not None and not layout.takes_max_gap:
        raise LogError(f"{option('max_gap')} is for snapshots and intervals, but this is a log of {layout.name}.")
    log = Log(table, options, notes, layout, reader.axis, rows, states, down, fleet, reader.window(), step, max_gap)
    if len(rows) and len(table) < len(whole) and layout.lists_outages and np.isnan(log.window).any():
        log.assumed = covered_time(whole, rows, reader, layout.rows_per_event)
    return log


def load_log(source: Source, options: Options) -> Loaded:
    """The log and the roster. The options now spell columns as the tables do."""
    check_option("layout", options.layout, tuple(LAYOUTS))
    notes = Notes()
    timed = {header_key(name) for name in options.names(*TIMES, "duration", "age", "entry", "lower", "upper")}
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
    if options.entry is not None and not in_roster(options.entry) and table.find(options.entry) is not None:
        options.columns["entry"], options.entry = [options.entry], None
    options.ignore = [table.require(name, "ignore") for name in options.ignore]
    for role, names in options.columns.items():
        names[:] = [table.require(name, role) for name in names]
    options.covariates = [table.require(name, "covariates") for name in options.covariates if not in_roster(name)]
    if options.by is not None:
        is_unit = table.find(options.by) in options.names("unit")
        source_table = roster if roster is not None and in_roster(options.by) and not is_unit else table
        options.by = source_table.require(options.by, "by")
    options.where = {
        name if table.find(name) is None and in_roster(name) else table.require(name, "where"): condition
        for name, condition in options.where.items()
    }
    return Loaded(table, roster, notes)
