"""The options with which a command reads a log."""

from __future__ import annotations

import argparse
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from smchain.cli.flags import Flag, FlagGroup, Positional, Repeatable, given
from smchain.errors import LogError

if TYPE_CHECKING:
    from smchain.trajectories.core import Trajectories

# Each is a keyword of `read_log`, but for --by.
_KEYWORDS = (
    FlagGroup(
        "columns (guessed from the headers if left out)",
        Repeatable("unit", "COLUMN", "names the unit; repeat for several columns, or give '' for a single unit"),
        Repeatable("time", "COLUMN", "time of a change, snapshot or event; repeat for a date and a time of day"),
        Flag("state", "COLUMN", "state, or kind of event"),
        Repeatable("start", "COLUMN", "start of an outage or interval"),
        Repeatable("end", "COLUMN", "its end; empty if still open"),
        Flag("duration", "COLUMN", "its length, in place of --end"),
        Flag("next_state", "COLUMN", "state entered next, in a table with a row for each stay"),
        Flag("cause", "COLUMN", "gives each outage or failure a down state of its own"),
        Flag("event", "COLUMN", "says whether a row ends in a failure"),
        Repeatable("event_value", "VALUE", "value of the event column that means a failure (repeatable)"),
        Flag("count", "COLUMN", "number of like units that a row stands for"),
        Flag("others", "COLUMN", "in a life table, the number of units beside the failures in --count"),
        Flag("others_are", "WHAT", "what it counts: withdrawn, at-risk, remaining, retested, tested or passed"),
        Repeatable("ignore", "COLUMN", "a column that plays no part (repeatable)"),
        Flag(
            "layout",
            "NAME",
            "outages, events, changes, snapshots, inspections, intervals, sojourns, sequence, lifetimes, episodes, "
            "life-table, failures or wide",
        ),
    ),
    FlagGroup(
        "states",
        Repeatable("down", "STATE", "a down state (repeatable)"),
        Repeatable("opens", "VALUE", "value of the state column that opens an outage"),
        Repeatable("closes", "VALUE", "value that closes one"),
        Repeatable("rename", "OLD=NEW", "rename or merge a state; OLD= makes it unobserved time (repeatable)"),
        Repeatable("states", "STATE", "list every state in order, visited or not (repeatable)"),
    ),
    FlagGroup(
        "inspections and lives between two ages",
        Repeatable("exact", "STATE", "a state whose entry is timed exactly (repeatable)"),
        Repeatable("sets", "VALUE=STATE", "a value that stands for one of several states; repeat for each of them"),
        Repeatable("thresholds", "SCORE", "cut a column of scores into states here (repeatable, rising)"),
        Flag("lower", "COLUMN", "the age at which a unit was last seen up"),
        Flag("upper", "COLUMN", "the age at which it was first seen failed; empty for a survivor"),
    ),
    FlagGroup(
        "fleet and time",
        Repeatable("where", "COLUMN=VALUE", "keep only these rows; COLUMN!=VALUE leaves them out (repeatable)"),
        Flag("by", "COLUMN", "treat each value of this column as a group of its own"),
        Repeatable("fleet_size", "N", "number of units, with those that never failed; GROUP=N with --by"),
        Flag("roster", "FILE", "table with one row for each unit"),
        Repeatable("roster_unit", "COLUMN", "roster column that names the unit"),
        Flag("entry", "COLUMN", "when each unit's observation began: a roster's column, or the age in lifetimes"),
        Flag("exit", "COLUMN", "roster column: when it ended"),
        Flag("age", "COLUMN", "time already spent in the state when observation began"),
        Repeatable("covariates", "COLUMN", "keep a column that describes the unit (repeatable)"),
        Flag("window", ("FROM", "TO"), "when observation began and ended"),
        Flag("span", "window|own", "observe each unit throughout (default), or from its own first row to its last"),
        Flag("missing_end", "open|unknown", "whether an outage with no end goes on, or ended at an unknown time"),
        Flag("step", "LENGTH", "length of a step: a number, or 1h or 10min for timestamps"),
        Flag("max_gap", "LENGTH", "a longer gap between snapshots or intervals is unobserved time"),
    ),
    FlagGroup(
        "file",
        Flag("on_error", "raise|skip", "refuse contradictory rows (default), or skip and count them"),
        Flag(
            "date_format",
            "FORMAT",
            "day-first, month-first, year-first, excel, unix, elapsed, numbers or a strptime pattern",
        ),
        Flag("timezone", "NAME", "where times without a UTC offset were taken, such as Europe/Paris"),
        Flag("time_unit", "UNIT", "what plain times count: s, min, h or d"),
        Flag("duration_unit", "UNIT", "what plain durations count"),
        Flag("decimal", "MARK", "decimal mark: . or ,"),
        Flag("encoding", "NAME", "encoding of a text file, such as cp1250"),
        Flag("sheet", "NAME", "sheet of a workbook that holds the log, or all"),
        Flag("roster_sheet", "NAME", "sheet that holds the roster"),
    ),
)
_FILES = Positional("files", "FILE", "CSV, TSV, xlsx, xls, ods, JSON or Parquet; - for standard input", nargs="+")
FLAGS = (FlagGroup(None, _FILES), *_KEYWORDS)


def read_from_arguments(arguments: argparse.Namespace) -> Trajectories:
    """The whole log as one fleet. With --by, use `read_groups_from_arguments`."""
    from smchain.reading.read import read_log

    return _answered(read_log(arguments.files, **_keywords(arguments)))


def read_groups_from_arguments(arguments: argparse.Namespace) -> dict[Hashable, Trajectories]:
    """One fleet for each value of --by, in order."""
    from smchain.reading.read import read_groups

    groups = read_groups(arguments.files, arguments.by, **_keywords(arguments))
    return {label: _answered(log) for label, log in groups.items()}


def _answered(log: Trajectories) -> Trajectories:
    """In Python the down states can still be named when fitting; a command has no later chance."""
    for note in log.note_records:
        if note.kind == "down_unclear":
            raise LogError(str(note))
    return log


def _keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    from smchain.reading.options import where_from_text

    keywords = given(arguments, *_KEYWORDS)
    keywords.pop("by", None)
    if "unit" in keywords:
        keywords["unit"] = [name for name in keywords["unit"] if name]
    if "where" in keywords:
        keywords["where"] = where_from_text(keywords["where"])
    if "sets" in keywords:
        members = pairs_of(keywords["sets"], "--sets", "VALUE=STATE")
        keywords["sets"] = {value: [state for each, state in members if each == value] for value, _ in members}
    if "rename" in keywords:
        keywords["rename"] = dict(pairs_of(keywords["rename"], "--rename", "OLD=NEW"))
    if sizes := keywords.get("fleet_size"):
        if arguments.by is not None and any("=" in size for size in sizes):
            pairs = pairs_of(sizes, "--fleet-size", "GROUP=N")
            keywords["fleet_size"] = {group: _whole_number(size) for group, size in pairs}
        else:
            keywords["fleet_size"] = _whole_number(sizes[-1])
    return keywords


def pairs_of(texts: list[str], flag: str, form: str) -> list[tuple[str, str]]:
    """The two sides of each NAME=VALUE."""
    for text in texts:
        if "=" not in text:
            raise LogError(f"{flag} takes {form}, not {text!r}.")
    return [(name, value) for name, _, value in (text.partition("=") for text in texts)]


def _whole_number(text: str) -> int | str:
    """Anything else is left for the reader to refuse."""
    return int(text) if text.strip().isdecimal() else text
