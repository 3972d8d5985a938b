"""Whether the columns that were named or guessed make a layout, and what to ask if they do not."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import pandas as pd

from smchain.base.labels import listing
from smchain.base.phrases import Notes, option, pasteable
from smchain.errors import LogError
from smchain.reading.cells.kinds import is_bare, kind_of, sample
from smchain.reading.files.table import Table
from smchain.reading.options import TIMES, Options
from smchain.reading.vocabulary import UP, header_words, time_role

_NEEDS = {
    "sequence": {"state"},
    "changes": {"time", "state"},
    "snapshots": {"time", "state"},
    "events": {"time", "state"},
    "intervals": {"start", "state"},
    "outages": set(),
    "sojourns": {"state", "duration"},
}
_MAY_HAVE = {
    "events": {"cause"},
    "intervals": {"end", "duration", "age"},
    "outages": {"start", "end", "duration", "cause"},
    "sojourns": {"next_state", "start", "age"},
}
_RUNNING = {"run", "running", "runtime", "uptime", "operating"}
_CHOICES = """Name the columns of one of these layouts, with --unit for a fleet:
  one outage a row:             --start, and --end or --duration
  failures with no repair time: --start, and --layout outages
  state changes or snapshots:   --time and --state
  opening and closing events:   --time, --state, --opens and --closes
  state intervals:              --state, --start, and --end or --duration
  a table of sojourns:          --state, --next-state and --duration
  one state a step:             --state"""


def ask(role: str, candidates: Sequence[Hashable], more: str = "") -> LogError:
    choices = " or ".join(pasteable(role, name) for name in candidates[:8])
    return LogError(f"Which column is the {role.replace('_', ' ')}? Give {choices} ({role}= in Python).{more}")


def check_columns(layout: str, table: Table, options: Options, unused: list[Hashable], notes: Notes) -> None:
    """Refuse columns that do not make the layout, or that leave out one that would change the reading."""
    roles = set(options.columns) - {"unit"}
    shape = "changes" if layout == "timeline" else layout
    lacking = _NEEDS[shape] - roles
    spans = len(roles & {"start", "end", "duration"})
    if shape in ("outages", "intervals") and spans < 2 and not (options.layout == "outages" and "start" in roles):
        lacking |= {"end" if "start" in roles else "start"}
    if lacking:
        raise LogError(_how_to_name(table, options, unused))
    extra = roles - _NEEDS[shape] - _MAY_HAVE.get(shape, set())
    if extra or spans == 3:
        role = min(extra, default="duration")
        raise LogError(f"{option(role)} does not go with the other columns, which make a log of {shape}.")
    if bool(options.opens) != (layout == "events"):
        raise LogError(f"A log of events, and no other, takes {option('opens')} and {option('closes')}.")
    if options.layout is None:
        _question_layout(layout, table, options, unused)
    for name in unused:
        if header_words(name) & {"censored", "censoring", "censor", "suspended", "suspension"}:
            notes.warn(
                f"{name!r} was not read. A row is censored if its {option('next_state')} or its {option('end')} is "
                "empty, or if nothing follows it."
            )
    stops = any("stop" in header_words(name) for name in options.names("end"))
    if layout == "outages" and stops and (runs := [name for name in unused if header_words(name) & _RUNNING]):
        notes.warn(
            f"Each row was taken as an outage, but {listing(runs)} suggests a period of operation. "
            "If so, up and down are swapped."
        )
    clocks = [name for name in unused if kind_of(table.frame[name]) == "clock" and time_role(name) != "duration"]
    alone = [names[0] for role in TIMES if len(names := options.names(role)) == 1]
    for name in alone if clocks else ():
        if kind_of(table.frame[name]) == "date" and is_bare(table.frame[name]):
            notes.warn(
                f"{listing(clocks)} was not read. If it is the time of day of {name!r}, name both columns: "
                "repeat the option, or give a list in Python."
            )


def _question_layout(layout: str, table: Table, options: Options, unused: list[Hashable]) -> None:
    if layout == "sequence" and (timed := [name for name in unused if _may_be_time(name, table.frame[name])]):
        more = f" Or name a {option('duration')}; if each row is a step, give {option('layout', 'sequence')}."
        raise ask("time", timed, more)
    starts = options.names("start")
    if layout == "outages" and any(header_words(name) & UP - {"production", "active"} for name in starts):
        raise LogError(
            f"{listing(starts)} sounds like the start of time up, not of an outage. Periods of operation need "
            f"rows for the other states and a {option('state')} column; if these are outages, give "
            f"{option('layout', 'outages')}."
        )
    units = options.names("unit")
    one_row_each = units and 1 < len(table) < 100_000 and not table.frame[units].duplicated().any()
    if one_row_each and layout in ("timeline", "sojourns") and "next_state" not in options.columns:
        raise LogError(
            "Each unit has a single row, so no change of state shows. If the rows are lifetimes, write them as "
            "a table of sojourns: state (up), next_state (failed, or empty if censored) and duration."
        )


def _may_be_time(name: Hashable, cells: pd.Series) -> bool:
    """The row number that pandas or R writes is not a time."""
    kind = kind_of(cells)
    if kind != "number":
        return kind != "empty" and (kind != "text" or time_role(name) is not None)
    values = pd.to_numeric(cells.iloc[:1000].astype(object), errors="coerce")
    return not (values.diff().iloc[1:] == 1).all()


def _how_to_name(table: Table, options: Options, unused: list[Hashable]) -> str:
    known = " ".join(pasteable(role, *names) for role, names in options.columns.items() if names)
    lines = [f"Cannot tell how to read this log. Its columns are {listing(table.frame.columns, 30)}."]
    lines += [f"Not enough so far: {known}"] if known else []
    for name in unused:
        if time_role(name) and kind_of(table.frame[name]) == "text":
            example = sample(table.frame[name])[0]
            if any(map(str.isdigit, example)):
                lines.append(f"{name!r} holds {example[:60]!r}. If that is a date, give a pattern with --date-format.")
    if table.from_file and any(str(name).replace(".", "").isdigit() for name in table.frame.columns):
        lines.append("The first row looks like data: add a header row that names the columns.")
    lines += [f"{source} has no column {name!r}, so it was left out." for name, source in table.partial.items()]
    return "\n".join([*lines, _CHOICES])
