"""The ages of units that a window meets before their first failure."""

from __future__ import annotations

import numpy as np

from smchain.reading.assembly.parse import Log
from smchain.reading.layouts.common.spells import Rows, Spells

# A row this many interquartile ranges before the first quartile is a stray, such as a mistyped year.
_STRAY = 3


def date_first_spells(spells: Spells, entry: np.ndarray, log: Log) -> None:
    """Let a state that has lasted "since ever" begin at the roster's date, or else where the log does, in place.

    A window that starts later gives the units that failed before it their true ages. Were the others counted as new,
    the sturdiest units would make up the young ages, and reliability would be overstated.
    """
    opening = log.window[0]
    if np.isnan(opening):
        return
    rows = np.flatnonzero(np.isneginf(spells.start) & (spells.end >= opening))
    rows = rows[entry[spells.unit[rows]] == opening]
    listed = np.append(log.fleet.entry, np.nan).take(spells.unit[rows], mode="clip")
    # A roster's age with no date beside it is the age at the window's start.
    inferred = np.isnan(listed) & (spells.age[rows] == 0)
    beginning = _beginning(log.rows, opening) if inferred.any() else np.nan
    since = np.where(inferred, beginning, listed)
    earlier = since < opening
    spells.start[rows[earlier]] = since[earlier]
    if (earlier & inferred).any():
        log.notes.add(
            "aged_from_log_start",
            "Units with no failure before the window, taken to be new when the log begins ({beginning}): {count}.",
            counts={"count": np.count_nonzero(earlier & inferred)},
            beginning=log.axis.time_text(beginning),
        )


def _beginning(rows: Rows, opening: float) -> float:
    """The log's first time, or NaN if it lists nothing from before the window but outages that reach into it."""
    starts = rows.start[np.isfinite(rows.start)]
    if not len(starts):
        return np.nan
    low, high = np.quantile(starts[:: len(starts) // 100_000 + 1], [0.25, 0.75])
    usual = np.isfinite(rows.start) & (rows.start >= low - _STRAY * (high - low))
    over = usual & (rows.start < opening) & ~(rows.end > opening)
    return float(rows.start[usual].min()) if over.any() else np.nan
