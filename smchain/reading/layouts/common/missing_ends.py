"""An outage with no end: still open, or repaired at a time that nobody wrote down."""

from __future__ import annotations

import numpy as np
import pandas as pd

from smchain.reading.layouts.common.spells import Context, Rows, Spells
from smchain.reading.table import cell_text
from smchain.reading.vocabulary import NO_VALUE, NOT_KNOWN
from smchain.trajectories.sojourns import CENSORED

_ENOUGH_REPAIRS = 5  # to judge another by
_IMPLAUSIBLE = 10  # times the longest of them


def settle_missing_ends(rows: Rows, context: Context) -> None:
    """Let an open outage last for ever. One of unknown length gets none, and a mark."""
    missing = np.flatnonzero(np.isnan(rows.end))
    if not len(missing):
        return
    unknown = missing[_were_repaired(rows, missing, context)]
    end = rows.end.copy()
    end[missing], end[unknown] = np.inf, rows.start[unknown]
    rows.end = end
    if context.options.missing_end == "open" or not len(unknown):
        return
    rows.mark = np.zeros(len(rows), dtype=bool)
    rows.mark[unknown] = True
    context.notes.warn(
        "repair_unknown",
        "Outages whose end is not known: {count}. The first: {first}. Each counts as a failure, but not in the repair "
        "times or as down time. If they never ended, give {--missing-end open}.",
        counts={"count": len(unknown)},
        details={"first": context.cite(rows.row[unknown].min())},
    )


def _were_repaired(rows: Rows, missing: np.ndarray, context: Context) -> np.ndarray:
    """Which of the outages with no end did end, by the option, the cell's own word, or the other outages."""
    if context.options.missing_end is not None:
        return np.full(len(missing), context.options.missing_end == "unknown")
    cells = context.table.frame[context.options.names("end", "duration")[0]].iloc[rows.row[missing]]
    written = pd.Series([cell_text(cell).strip().lower() for cell in cells])
    unit, start, lengths = rows.unit[missing], rows.start[missing], rows.end - rows.start
    latest = np.full(rows.unit.max() + 1, -np.inf)
    np.maximum.at(latest, rows.unit, np.where(np.isnan(lengths), -np.inf, rows.start))
    doubtful = latest[unit] > start  # The unit failed again, and was repaired.
    if len(missing) == len(rows):  # No repair was ever written down, so a second outage is the only sign of one.
        doubtful[:] = (pd.Series(start).groupby(unit).nunique() > 1).any()
    if len(rows) - len(missing) >= _ENOUGH_REPAIRS:
        doubtful |= context.leaving[unit] - start > _IMPLAUSIBLE * np.nanmax(lengths)
    return written.isin(NOT_KNOWN).to_numpy() | (doubtful & written.isin(NO_VALUE).to_numpy())


def leave_unobserved(spells: Spells, unknown: np.ndarray, usual: float) -> None:
    """Censor the outages at these positions at once, and pass over the `usual` time of a repair after each."""
    spells.next_state[unknown] = CENSORED
    after = unknown + 1
    spells.start[after] += np.minimum(usual, (spells.end[after] - spells.start[after]) / 2)
    spells.age[after] = np.nan
