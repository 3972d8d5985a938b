"""Inspections: each row is the state found at a visit, and nothing is known of the time between two."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Hashable
from typing import NamedTuple, NoReturn

import numpy as np

from smchain.base.labels import CODE, MISSING, listing, recode, several
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.cells.axis import as_number
from smchain.reading.cells.names import StateFinder, key_of, read_names, read_states
from smchain.reading.layouts.common.interface import LogLayout, StateCodes
from smchain.reading.layouts.common.spells import Context, Rows, sort_rows
from smchain.reading.layouts.common.time_points import one_state_at_a_time
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable
from smchain.reading.vocabulary import NO_VALUE
from smchain.trajectories.core import Repairs


class Seen(NamedTuple):
    """What a layout of visits makes of its rows."""

    rows: Rows  # one a visit, in order, with a `state` past the states' codes for one of the `sets`
    exact: tuple[Hashable, ...] = ()
    sets: tuple[tuple[Hashable, ...], ...] = ()
    repairs: Repairs = "timed"


class VisitLayout(LogLayout):
    """A layout whose rows make `Inspections`."""

    takes_max_gap = False

    def histories(self, rows: Rows, context: Context) -> NoReturn:
        raise LogError("Visits do not say when a state changed, so the length of a stay is unknown.")

    @abstractmethod
    def visits(self, rows: Rows, context: Context) -> Seen:
        """The visits of the units that have rows. The fields of `rows` may be replaced."""


class InspectionLayout(VisitLayout):
    """A row's mark is the place of its set of states, if it found one."""

    name = "inspections"
    needs = frozenset({"time", "state"})
    may_have = frozenset({"age", "count"})
    row_is = "the state in {state} as found at a visit, at the time in {time}; nothing is known between visits"

    def read_states(self, table: LogTable, options: Options, notes: Notes) -> StateCodes:
        name = options.columns["state"][0]
        if options.thresholds:
            return _cut_scores(table, name, options, notes)
        members = [state for states in options.sets.values() for state in several(states)]
        codes, labels = read_states(table, name, options, notes)
        places = {key_of(value): place for place, value in enumerate(options.sets)}
        if absent := [value for value in options.sets if key_of(value) not in map(key_of, labels)]:
            template = "{--sets} names {absent}, but the column holds {values}."
            notes.warn("set_unknown", template, absent=listing(absent), values=listing(labels))
        states = [label for label in labels if key_of(label) not in places]
        known = {*map(key_of, [*states, *options.rename.values(), *several(options.states)])}
        if strangers := [state for state in members if key_of(state) not in known]:
            raise LogError(
                f"{option('sets')} has {strangers[0]!r} in a set, but the states are {listing(states)}. If no visit "
                f"finds it for sure, list it in {option('states')}."
            )
        plain = recode(codes, [states.index(label) if label in states else MISSING for label in labels])
        return StateCodes(plain, states, recode(codes, [places.get(key_of(label), MISSING) for label in labels]))

    def visits(self, rows: Rows, context: Context) -> Seen:
        options = context.options
        if rows.mark is not None:
            rows.state = np.where(rows.mark == MISSING, rows.state, len(context.states) + rows.mark.astype(CODE))
        rows = one_state_at_a_time(sort_rows(rows, lambda tied: (tied.state,)), context)
        blank = rows.state == MISSING
        context.notes.tally("rows_without_state", blank.sum(), "Visits with no state, which tell nothing, left out")
        sets = tuple(_states(members, "sets", context) for members in options.sets.values())
        return Seen(rows.take(~blank), _states(options.exact, "exact", context), sets)


def _states(names: object, name: str, context: Context) -> tuple[Hashable, ...]:
    """The states that an option names, however they are spelled."""
    finder = StateFinder(context.states, exact=False)
    found = [finder.find(each) for each in several(names, context.states)]
    if unknown := [each for each in found if each not in context.states]:
        raise LogError(f"{option(name)} names {unknown[0]!r}, but the states are {listing(context.states)}.")
    if not found and name == "sets":
        raise LogError(f"{option('sets')} has a set with no state in it.")
    return tuple(state for state in context.states if state in found)


def _cut_scores(table: LogTable, name: Hashable, options: Options, notes: Notes) -> StateCodes:
    """Scores as states, from the lowest to the highest. A score at a threshold belongs above it."""
    cuts = np.array([as_number(each) for each in options.thresholds], dtype=float)
    if not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
        raise LogError(f"{option('thresholds')} must be rising numbers, not {listing(options.thresholds)}.")
    if options.sets:
        raise LogError(f"{option('thresholds')} and {option('sets')} do not go together: a score is in one state.")
    between = [f"{low:g} to under {high:g}" for low, high in itertools.pairwise(cuts)]
    ranges = [f"under {cuts[0]:g}", *between, f"{cuts[-1]:g} or more"]
    options.states = states = several(options.states) or list[Hashable](ranges)
    if len(states) != len(ranges):
        raise LogError(
            f"{option('thresholds')} makes {len(ranges)} states, and {option('states')} names {len(states)}. Name "
            "them from the lowest score to the highest."
        )
    codes, labels = read_names(table, name)
    has_commas = options.decimal == "," or table.semicolons
    scores = np.array([as_number(str(each).replace(",", ".") if has_commas else each) for each in labels], dtype=float)
    wrong = np.isnan(scores) & np.array([str(label).lower() not in NO_VALUE for label in labels], dtype=bool)
    table.reject(np.flatnonzero(np.append(wrong, False)[codes]), "the score is not a number", [name], notes)
    if states != ranges:
        cut = "; ".join(f"{state!r} is {scores}" for state, scores in zip(states, ranges, strict=True))
        notes.add("scores_cut", "Scores in {column!r}: {cut}.", column=name, cut=cut)
    places = np.where(np.isnan(scores), MISSING, np.searchsorted(cuts, scores, "right"))
    return StateCodes(recode(codes, places.tolist()), list(states))
