"""What the layouts with no repair times share: a row's state is how it failed, and MISSING if it did not."""

from __future__ import annotations

import numpy as np
import pandas as pd

from smchain.base.labels import CODE, MISSING, listing
from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.cells.amounts import as_text
from smchain.reading.cells.names import key_of, read_names, read_states
from smchain.reading.layouts.common.interface import LogLayout, StateCodes
from smchain.reading.layouts.common.spells import Spells, precedes
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable
from smchain.reading.vocabulary import NO_VALUE, STILL_OPEN
from smchain.trajectories.core import Repairs
from smchain.trajectories.sojourns import CENSORED

FAILED_STATE = "failed"
ADDED_EVENT = "(failed)"
MODE_CLAUSE = ", whose mode is in {}"


class NoRepairLayout(LogLayout):
    has_repair_times = False
    takes_max_gap = False

    def read_states(self, table: LogTable, options: Options, notes: Notes) -> StateCodes:
        failed = failing_rows(table, options, notes)
        if "cause" not in options.columns or not failed.any():
            return StateCodes(np.where(failed, 0, MISSING).astype(CODE), [FAILED_STATE])
        codes, modes = read_states(table.keep(failed), options.columns["cause"][0], options, notes, [FAILED_STATE])
        if (unnamed := codes == MISSING).any():
            modes = list(dict.fromkeys([*modes, FAILED_STATE]))
            codes = np.where(unnamed, modes.index(FAILED_STATE), codes)
            what = "Failures with no cause, put in the state {state!r}"
            notes.tally("failures_without_cause", unnamed.sum(), what, state=FAILED_STATE)
        state = np.full(len(table), MISSING, dtype=CODE)
        state[failed] = codes
        return StateCodes(state, modes)


def failing_rows(table: LogTable, options: Options, notes: Notes) -> np.ndarray:
    """Which rows end in a failure: all of them, if there is no column of events."""
    if "event" not in options.columns:
        return np.ones(len(table), dtype=bool)
    name = options.columns["event"][0]
    codes, labels = read_names(table, name)
    keys, wanted = [key_of(label) for label in labels], {key_of(value) for value in options.event_value}
    if len(keys) > 1 and not wanted & {*keys, ""}:
        given = listing(options.event_value)
        raise LogError(f"No row has {name} = {given}, which {option('event_value')} names. It holds {listing(labels)}.")
    failed = np.array([*(key in wanted for key in keys), "" in wanted])[codes]
    blank = np.array([*(key in NO_VALUE - {"none"} for key in keys), True])[codes] & ~failed
    if (~failed & ~blank).any():  # Otherwise an empty cell is this table's way of saying that nothing failed.
        if ends := options.names("end"):  # A row that has not ended has nothing to say yet.
            blank &= ~as_text(table.frame[ends[0]]).str.strip().str.lower().isin(STILL_OPEN).to_numpy(dtype=bool)
        table.reject(np.flatnonzero(blank), "it does not say whether the unit failed", [name], notes)
    return failed


def add_event_column(frame: pd.DataFrame, failed: np.ndarray, options: Options) -> None:
    """Give a column of events to a table that tells its failures in another way."""
    frame[ADDED_EVENT] = failed
    options.columns["event"], options.event_value = [ADDED_EVENT], [True]


def failure_marks(options: Options, otherwise: str) -> str:
    """The end of the sentence on how a table was understood."""
    text = f"; {otherwise}"
    if "event" in options.columns:
        verb = "marks" if len(options.event_value) == 1 else "mark"
        text = f"; {listing(options.event_value, 5)} in {options.columns['event'][0]!r} {verb} a failure"
    return text + options.clause("cause", MODE_CLAUSE) + "."


def repairs_of(spells: Spells) -> Repairs:
    """Whether any unit goes on after a failure."""
    return "instant" if (precedes(spells.unit) & (spells.next_state != CENSORED)).any() else "never"
