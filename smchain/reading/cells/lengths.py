"""Columns of lengths of time written as text."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from smchain.base.phrases import Notes, option
from smchain.errors import LogError
from smchain.reading.cells import amounts
from smchain.reading.files.table import Table
from smchain.reading.vocabulary import STILL_OPEN


def header_pattern(name: object) -> list[str]:
    """The units of a header such as `Duration (dd:hh:mm)`, if it spells out how its cells are written."""
    found = re.search(r"(?<![a-z])(d+|h+|m+)([:.](h+|m+|s+)){1,3}(?![a-z])", str(name).lower())
    letters = "".join(part[0] for part in re.split("[:.]", found[0])) if found else "?"
    return [{"m": "min"}.get(letter, letter) for letter in letters] if letters in "dhms" else []


def _by_header_pattern(text: str, units: Sequence[str]) -> str:
    """A cell such as 01:02:30 with the units of its parts, if it has as many as the header says."""
    parts = re.split("[:.]" if len(units) > 2 and ":" not in text else ":", text)
    if len(parts) == len(units) and all(map(str.isdecimal, parts)):
        return " ".join(f"{int(part)} {unit}" for part, unit in zip(parts, units, strict=True))
    return text


def written_lengths(table: Table, name: Hashable, unit: str | None, notes: Notes) -> np.ndarray:
    """The microseconds in each cell; NaN where it is empty or was rejected. Bare numbers count `unit`."""
    codes, distinct = pd.factorize(amounts.as_text(table.frame[name]).str.strip())
    texts = [f"{text} {unit}" if unit and amounts.NUMBER.fullmatch(text) else text for text in distinct]
    if parts := header_pattern(name):
        texts = [_by_header_pattern(text, parts) for text in texts]
    doubtful = np.array([amounts.has_two_parts(text) for text in texts])[codes]
    if doubtful.any() and unit not in ("hours", "minutes"):
        raise LogError(
            f"{table.cite(int(doubtful.argmax()), [name])}: hours and minutes, or minutes and seconds? "
            f"Give {option('duration_unit', 'h')} or {option('duration_unit', 'min')}."
        )
    values = np.array(
        [0 if text == "0" else amounts.length_in_microseconds(text, unit == "minutes") for text in texts],
        dtype=float,
    )
    unread = np.isnan(values) & np.array([text.lower() not in STILL_OPEN for text in texts])
    remedy = f"Write it like 90 min or 1:30:00; a bare number needs {option('duration_unit')}."
    table.reject(np.flatnonzero(unread[codes]), "the length of time cannot be read", [name], notes, remedy)
    return values[codes]
