"""The options with which a command reads a log."""

from __future__ import annotations

import argparse
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from smchain.errors import LogError

if TYPE_CHECKING:
    from smchain.trajectories.core import Trajectories

# For each group of options: name, placeholder, whether it may be repeated, and help.
_OPTIONS: dict[str, list[tuple[str, Any, bool, str]]] = {
    "columns (guessed from the headers if left out)": [
        ("unit", "COLUMN", True, "names the unit; repeat for several columns, or give '' for a single unit"),
        ("time", "COLUMN", True, "time of a change, snapshot or event; repeat for a date and a time of day"),
        ("state", "COLUMN", False, "state, or kind of event"),
        ("start", "COLUMN", True, "start of an outage or interval"),
        ("end", "COLUMN", True, "its end; empty if still open"),
        ("duration", "COLUMN", False, "its length, in place of --end"),
        ("next_state", "COLUMN", False, "state entered next, in a table of sojourns"),
        ("cause", "COLUMN", False, "gives each outage a down state of its own"),
        ("layout", "NAME", False, "sequence, changes, snapshots, intervals, outages, events or sojourns"),
    ],
    "states": [
        ("down", "STATE", True, "a down state (repeatable)"),
        ("opens", "VALUE", True, "value of the state column that opens an outage"),
        ("closes", "VALUE", True, "value that closes one"),
        ("rename", "OLD=NEW", True, "rename or merge a state; OLD= makes it unobserved time (repeatable)"),
        ("states", "STATE", True, "list every state in order, visited or not (repeatable)"),
    ],
    "fleet and time": [
        ("where", "COLUMN=VALUE", True, "keep only these rows (repeatable)"),
        ("by", "COLUMN", False, "treat each value of this column as a group of its own"),
        ("fleet_size", "N", True, "number of units, with those that never failed; GROUP=N with --by"),
        ("roster", "FILE", False, "table with one row for each unit"),
        ("entry", "COLUMN", False, "roster column: when each unit's observation began"),
        ("exit", "COLUMN", False, "roster column: when it ended"),
        ("age", "COLUMN", False, "time already spent in the state when observation began"),
        ("covariates", "COLUMN", True, "keep a column that describes the unit (repeatable)"),
        ("window", ("FROM", "TO"), False, "when observation began and ended"),
        ("step", "LENGTH", False, "length of a step: a number, or 1h or 10min for timestamps"),
        ("max_gap", "LENGTH", False, "a longer gap between snapshots or intervals is unobserved time"),
    ],
    "file": [
        ("on_error", "raise|skip", False, "refuse contradictory rows (default), or skip and count them"),
        (
            "date_format",
            "FORMAT",
            False,
            "day-first, month-first, year-first, excel, unix, elapsed, numbers or a strptime pattern",
        ),
        ("timezone", "NAME", False, "where times without a UTC offset were taken, such as Europe/Paris"),
        ("time_unit", "UNIT", False, "what plain times count: s, min, h or d"),
        ("duration_unit", "UNIT", False, "what plain durations count"),
        ("decimal", "MARK", False, "decimal mark: . or ,"),
        ("encoding", "NAME", False, "encoding of a text file, such as cp1250"),
        ("sheet", "NAME", False, "sheet of a workbook that holds the log"),
        ("roster_sheet", "NAME", False, "sheet that holds the roster"),
    ],
}


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE... (as `files`) and every option for reading, with --down and --by."""
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="CSV, TSV, xlsx, JSON, JSON Lines or Parquet; - for standard input"
    )
    for title, options in _OPTIONS.items():
        group = parser.add_argument_group(title)
        for name, placeholder, repeatable, text in options:
            group.add_argument(
                "--" + name.replace("_", "-"),
                metavar=placeholder,
                action="append" if repeatable else "store",
                nargs=2 if name == "window" else None,
                help=text,
            )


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
    from smchain.reading.guessing.down_states import DOWN_QUESTION

    for warning in log.warnings:
        if warning.startswith(DOWN_QUESTION):
            raise LogError(warning)
    return log


def _keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    names = [name for options in _OPTIONS.values() for name, *_ in options if name != "by"]
    keywords = {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}
    if "unit" in keywords:
        keywords["unit"] = [name for name in keywords["unit"] if name]
    if "where" in keywords:
        conditions: dict[str, list[str]] = {}
        for column, value in _pairs(keywords["where"], "--where", "COLUMN=VALUE"):
            conditions.setdefault(column, []).append(value)
        keywords["where"] = conditions
    if "rename" in keywords:
        keywords["rename"] = dict(_pairs(keywords["rename"], "--rename", "OLD=NEW"))
    if sizes := keywords.get("fleet_size"):
        if arguments.by is not None and any("=" in size for size in sizes):
            pairs = _pairs(sizes, "--fleet-size", "GROUP=N")
            keywords["fleet_size"] = {group: _whole_number(size) for group, size in pairs}
        else:
            keywords["fleet_size"] = _whole_number(sizes[-1])
    return keywords


def _pairs(texts: list[str], flag: str, form: str) -> list[tuple[str, str]]:
    for text in texts:
        if "=" not in text:
            raise LogError(f"{flag} takes {form}, not {text!r}.")
    return [(name, value) for name, _, value in (text.partition("=") for text in texts)]


def _whole_number(text: str) -> int | str:
    """Anything else is left for the reader to refuse."""
    return int(text) if text.strip().isdecimal() else text
