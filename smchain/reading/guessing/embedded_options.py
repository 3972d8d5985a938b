"""The options that `smchain simulate` leaves in a column of its log."""

from __future__ import annotations

import json

from smchain.errors import LogError
from smchain.reading.cells.amounts import as_text
from smchain.reading.notes import Notes
from smchain.reading.options import Options
from smchain.reading.table import LogTable

COLUMN = "smchain_options"
# The layout of the log is told by the version, so that a release which cannot read visits refuses them.
VERSIONS = {"intervals": 1, "inspections": 2}


def apply_embedded_options(table: LogTable, options: Options, notes: Notes) -> None:
    """Take the column out of the table, and use it for whatever the user did not give."""
    name = table.find(COLUMN)
    if name is None:
        return
    written = [text for text in as_text(table.frame[name]).unique() if text.strip()]
    table.frame = table.frame.drop(columns=name)
    if not written:
        return
    try:
        (saved,) = map(json.loads, written)
        version = saved["version"]
    except (ValueError, TypeError, KeyError):
        raise LogError(f"The column {COLUMN} is damaged, or differs between files. Delete it.") from None
    layout = next((layout for layout, known in VERSIONS.items() if known == version), None)
    if layout is None:
        latest = max(VERSIONS.values())
        raise LogError(f"The column {COLUMN} has version {version}, and this smchain reads up to {latest}. Upgrade it.")
    options.layout = options.layout or layout
    # The saved states would not be those that a user's renaming leaves.
    names = ["step", "time_unit", *([] if options.rename else ["states", "down", "rename"])]
    taken = [name for name in names if name in saved and (getattr(options, name) is None or name == "rename")]
    if saved.get("exact") and options.layout == layout and not options.exact:
        taken.append("exact")
    for name in taken:
        setattr(options, name, saved[name])
    if taken:
        notes.add(
            "embedded_options",
            "Taken from the log's column {column}: {options}.",
            column=COLUMN,
            options=", ".join(taken),
        )
