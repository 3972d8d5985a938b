"""The stretch of time over which a log counts as observed."""

from __future__ import annotations

import math

import numpy as np

from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading.assembly.parse import Log
from smchain.reading.layouts.common.spells import extent


def observed_window(log: Log, members: np.ndarray) -> tuple[float, float]:
    """The window as given, or else from the first time in the log or the roster to the last."""
    axis, seen = log.axis, extent(log.rows)
    listed = np.concatenate([log.fleet.entry[members], log.fleet.exit[members], seen, log.assumed])
    first, last = (
        float(widest.reduce(listed)) if math.isnan(edge) else edge
        for edge, widest in zip(log.window, (np.fmin, np.fmax), strict=True)
    )
    if not len(log.rows) and not (log.lists_outages and first < last):
        remedy = f" If there was no outage, say for how long with {option('window')}." if log.lists_outages else ""
        raise LogError(f"The log is empty: it has no rows to use.{remedy}")
    if (usual := log.layout.default_window(log.options)) is not None:
        return (usual[0] if math.isnan(log.window[0]) else first), (usual[1] if math.isnan(log.window[1]) else last)
    text = f"--window {axis.time_text(first)} {axis.time_text(last)}"
    if first > last or seen[0] > last or (seen[1] < first and not np.isnan(log.rows.end).any()):
        problem = "Every row lies outside {window}: they run from {first} to {last}."
        span = {"first": axis.time_text(seen[0]), "last": axis.time_text(seen[1])}
        if first > last:
            raise LogError(problem.format(window=text, **span))
        log.notes.warn("all_outside_window", problem, details=span, window=text)
    elif (
        log.lists_outages
        and log.options.span != "own"
        and len(log.rows) >= 10
        and seen[1] - seen[0] < (last - first) / 2
    ):
        log.notes.warn(
            "window_mostly_empty",
            "The rows run only from {first} to {last}, yet all of {window} counts as observed. If the log does not "
            "cover it all, reliability is overstated.",
            details={"first": axis.time_text(seen[0]), "last": axis.time_text(seen[1])},
            window=text,
        )
    assumed = np.isnan(log.window) & np.isnan([log.fleet.entry[members], log.fleet.exit[members]]).any(axis=1)
    if assumed.any() and log.lists_outages and log.options.span != "own":
        log.notes.warn(
            "window_assumed",
            "The window was taken from the log's own first and last times: {window}. Quiet time before and after them "
            "is not counted; give the real {--window}.",
            window=text,
        )
    if assumed.any() and len(log.rows) >= 20:
        _warn_of_outliers(log)
    return first, last


def _warn_of_outliers(log: Log) -> None:
    """One mistyped year would stretch every unit's history."""
    rows = log.rows
    low, high = np.quantile(rows.start[:: len(rows) // 100_000 + 1], [0.05, 0.95])
    earliest, latest = low - 2 * (high - low), high + 2 * (high - low)
    far = np.flatnonzero((rows.start < earliest) | (rows.start > latest) | (rows.end > latest))
    if len(far) and high > low and (log.lists_outages or "time" in log.options.columns):
        cited = log.table.cite(rows.row[far[0]], log.options.names("time", "start", "end", "duration"))
        log.notes.warn(
            "outlying_time",
            "{row} lies far from the other rows, and stretches the window. Is it mistyped?",
            details={"row": cited},
        )
