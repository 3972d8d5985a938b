"""Whether the columns that were named or guessed make a layout, and what to ask if they do not."""

from __future__ import annotations

from collections.abc import Hashable

import pandas as pd

from smchain.base.labels import listing
from smchain.base.phrases import option, pasteable
from smchain.errors import LogError
from smchain.reading.cells.kinds import column_kind, is_bare, sample
from smchain.reading.guessing.evidence import Evidence
from smchain.reading.guessing.questions import Reading, ask_for_column
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.notes import Notes
from smchain.reading.options import TIMES, Options
from smchain.reading.table import LogTable
from smchain.reading.vocabulary import UP, header_words, time_role

_RUNNING = {"run", "running", "runtime", "uptime", "operating"}
_CHOICES = """Name the columns of one of these layouts, with --unit for a fleet:
  one outage a row:             --start, and --end or --duration
  failures with no repair time: --layout failures and --time
  lifetimes:                    --layout lifetimes, --duration, --event and --event-value
  a life table:                 --duration, --count (failures), --others and --others-are
  stretches with an event flag: --layout episodes, --start, --end, --event and --event-value
  state changes or snapshots:   --time and --state
  opening and closing events:   --time, --state, --opens and --closes
  state intervals:              --state, --start, and --end or --duration
  a row for each stay:          --state, --next-state and --duration
  a column a time or a unit:    --layout wide, and --unit or --time
  one state a step:             --state"""


def check_columns(layout: LogLayout, evidence: Evidence, notes: Notes) -> None:
    """Refuse columns that do not make the layout, or that leave out one that would change the reading."""
    table, options, unused = evidence.table, evidence.options, evidence.unused
    roles = set(options.columns) - {"unit"}
    if not layout.is_complete(options):
        raise LogError(_how_to_name(table, options, unused))
    extra = roles - layout.needs - layout.may_have
    if extra or roles >= {"start", "end", "duration"}:
        role = min(extra, default="duration")
        if role == "entry":
            raise LogError(f"{option('entry')} and {option('exit')} name columns of {option('roster')}.")
        raise LogError(f"{option(role)} does not go with the other columns, which make a log of {layout.name}.")
    if bool(options.opens) != (layout.name == "events"):
        raise LogError(f"A log of events, and no other, takes {option('opens')} and {option('closes')}.")
    if bool(options.event_value) != ("event" in roles):
        raise LogError(f"{option('event')} needs {option('event_value')}, its values that mean a failure.")
    if options.layout is None:
        _question_layout(layout, table, options, unused)
    for name in unused:
        if "event" not in roles and header_words(name) & {"censored", "censoring", "censor", "suspended", "suspension"}:
            notes.warn(
                "censoring_unread",
                "{column!r} was not read. A row is censored if its {--next-state} or its {--end} is empty, or if "
                "nothing follows it. For lifetimes, name the column with {--event}.",
                column=name,
            )
    stops = any("stop" in header_words(name) for name in options.names("end"))
    if layout.name == "outages" and stops and (runs := [name for name in unused if header_words(name) & _RUNNING]):
        notes.warn(
            "maybe_operation",
            "Each row was taken as an outage, but {columns} suggests a period of operation. If so, up and down are "
            "swapped.",
            columns=listing(runs),
        )
    alone = [names[0] for role in TIMES if len(names := options.names(role)) == 1]
    for name in alone:
        if evidence.kind(name) != "date" or not is_bare(table.frame[name]):
            continue
        if clocks := [each for each in unused if evidence.kind(each) == "clock" and time_role(each) != "duration"]:
            notes.warn(
                "clock_unread",
                "{clocks} was not read. If it is the time of day of {column!r}, name both columns: repeat the option, "
                "or give a list in Python.",
                clocks=listing(clocks),
                column=name,
            )


def _question_layout(layout: LogLayout, table: LogTable, options: Options, unused: list[Hashable]) -> None:
    if layout.name == "sequence" and (timed := [name for name in unused if _may_be_time(name, table.frame[name])]):
        lengths = (Reading({"duration": [name]}) for name in timed[:2])
        raise ask_for_column("time", timed[:3], *lengths, Reading({"layout": ["sequence"]}))
    starts = options.names("start")
    up = UP - {"production", "active"}
    up |= {"on"} if any("off" in header_words(name) for name in options.names("end")) else set()
    if layout.name == "outages" and any(header_words(name) & up for name in starts):
        raise LogError(
            f"{listing(starts)} sounds like the start of time up, not of an outage. Periods of operation need "
            f"rows for the other states and a {option('state')} column; if these are outages, give "
            f"{option('layout', 'outages')}."
        )
    units = options.names("unit")
    one_row_each = units and 1 < len(table) < 100_000 and not table.frame[units].duplicated().any()
    if one_row_each and layout.name in ("changes", "sojourns") and "next_state" not in options.columns:
        raise LogError(
            "Each unit has a single row, so no change of state shows. If the rows are lifetimes, give "
            f"{option('layout', 'lifetimes')}, with {option('duration')} and {option('event')}."
        )


def _may_be_time(name: Hashable, cells: pd.Series) -> bool:
    """The row number that pandas or R writes is not a time."""
    kind = column_kind(cells)
    if kind != "number":
        return kind != "empty" and (kind != "text" or time_role(name) is not None)
    values = pd.to_numeric(cells.iloc[:1000].astype(object), errors="coerce")
    return not (values.diff().iloc[1:] == 1).all() and not (len(values) > 10 and values.nunique() <= 2)


def _how_to_name(table: LogTable, options: Options, unused: list[Hashable]) -> str:
    known = " ".join(pasteable(role, *names) for role, names in options.columns.items() if names)
    lines = [f"Cannot tell how to read this log. Its columns are {listing(table.frame.columns, 30)}."]
    lines += [f"Not enough so far: {known}"] if known else []
    for name in unused:
        if time_role(name) and column_kind(table.frame[name]) == "text":
            example = sample(table.frame[name])[0]
            if sum(map(str.isdigit, example)) >= 4:
                lines.append(f"{name!r} holds {example[:60]!r}. If that is a date, give a pattern with --date-format.")
    if table.from_file and any(str(name).replace(".", "").isdigit() for name in table.frame.columns):
        lines.append("The first row looks like data: add a header row that names the columns.")
    lines += [f"{source} has no column {name!r}, so it was left out." for name, source in table.partial.items()]
    return "\n".join([*lines, _CHOICES])
