"""From a source to its rows as numbers: everything that is decided once for a whole log."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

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
from smchain.base.notes import warning_sentences
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.assembly.roster import Fleet, add_covariates, lists_labels, load_roster, read_roster
from smchain.reading.assembly.selection import covered_time, select_rows
from smchain.reading.assembly.unit_counts import read_counts
from smchain.reading.cells.axis import Axis
from smchain.reading.cells.names import StateFinder, key_of, rename_states
from smchain.reading.cells.times import TimeReader
from smchain.reading.files.tables import load_table
from smchain.reading.guessing.choice import choose_layout
from smchain.reading.guessing.down_states import guess_down
from smchain.reading.guessing.embedded_options import apply_embedded_options
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.layouts.common.severity import causes_that_are_down
from smchain.reading.layouts.common.spells import Context, Rows
from smchain.reading.layouts.outages import UP_STATE
from smchain.reading.layouts.registry import LAYOUTS
from smchain.reading.notes import Notes
from smchain.reading.options import TIMES, Options, Source, check_option
from smchain.reading.table import LogTable, header_key
from smchain.reading.vocabulary import NO_VALUE, STATE, header_words, is_unit_name, time_role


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


def _states(
    table: LogTable, layout: LogLayout, options: Options, notes: Notes
) -> tuple[np.ndarray, np.ndarray | None, tuple[Hashable, ...], tuple[Hashable, ...], np.ndarray]:
    """Each row's state and mark, the states, the down ones, and which rows are of use."""
    written = layout.read_states(table, options, notes)
    found, outages = written.labels, layout.lists_outages or not layout.has_repair_times
    renamed = rename_states(found, options.rename, notes) if options.rename else found
    declared = StateFinder(several(options.states), exact=not options.guess)
    renamed = [None if label is None else declared.find(label) for label in renamed]
    kept = list(dict.fromkeys(label for label in renamed if label is not None))
    check_state_count(len(kept), f"column {listing(options.names('cause' if outages else 'state'))}")
    if outages:
        if None in renamed or UP_STATE in map(key_of, kept):
            raise LogError(f"A cause cannot be {UP_STATE!r} or nothing. Leave such rows out with {option('where')}.")
        ordered = options.states or [UP_STATE, *order_states(kept, None)[0]]
        states, _ = order_states([declared.find(UP_STATE), *kept], ordered)
    else:
        states, _ = order_states(kept, options.states)
    position = {label: code for code, label in enumerate(states)}
    new_codes = [position.get(label, MISSING) for label in renamed]
    state, mark = recode(written.codes, new_codes), layout.final_mark(written, new_codes, options)
    wanted = np.ones(len(table), dtype=bool) if written.wanted is None else written.wanted
    if blank := [
        label for label in kept if options.guess and str(label).lower() in NO_VALUE and label not in declared.labels
    ]:
        notes.warn(
            "blank_state",
            "{states} was kept as a state. If it means no value, give --rename '{state}=' (rename={{{state!r}: "
            "None}}).",
            states=listing(blank),
            state=blank[0],
        )
    if options.down is not None:
        finder = StateFinder(list(states), exact=not options.guess)
        down = [finder.find(label) for label in several(options.down, states)]
    elif outages:
        down = [label for label in states if key_of(label) != UP_STATE]
        down = causes_that_are_down(down, notes)
    elif options.guess:
        stayed_in = pd.unique(state) if "next_state" in options.columns else range(len(states))
        final = [label for code, label in enumerate(states) if code not in stayed_in and label in kept]
        down = guess_down(states, notes, layout.name in ("wide", "episodes") or "count" in options.columns, final)
    else:
        down = []
    if not layout.has_repair_times and len(down) < len(states) - 1 and down:
        state, states = _only_modes(check_down(down, states), state, states, notes)
    return state, mark, states, check_down(down, states), wanted


def _only_modes(
    down: tuple[Hashable, ...], state: np.ndarray, states: tuple[Hashable, ...], notes: Notes
) -> tuple[np.ndarray, tuple[Hashable, ...]]:
    """With no repair times a mode is down or nothing, so a row with any other mode ends in no failure."""
    kept = tuple(label for label in states if label in down or key_of(label) == UP_STATE)
    chosen = recode(state, [kept.index(label) if label in kept else MISSING for label in states])
    others = np.count_nonzero((chosen == MISSING) & (state != MISSING))
    notes.tally("other_modes", others, "Rows with a mode that is not down, which count as no failure")
    return chosen, kept
