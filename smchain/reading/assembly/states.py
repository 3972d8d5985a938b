"""The states of a log: renamed, put in order, and told apart as up or down."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from smchain.base.labels import MISSING, check_down, check_state_count, listing, order_states, recode, several
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.cells.names import StateFinder, key_of, rename_states
from smchain.reading.guessing.down_states import guess_down
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.layouts.common.severity import causes_that_are_down
from smchain.reading.layouts.outages import UP_STATE
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable
from smchain.reading.vocabulary import NO_VALUE


def settle_states(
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
