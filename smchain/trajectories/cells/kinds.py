"""What a column holds, judged from a sample of its cells."""

from __future__ import annotations

import collections
import math

import numpy as np
import pandas as pd

from smchain.trajectories.cells.amounts import NUMBER, TIME_OF_DAY, length_in_microseconds
from smchain.trajectories.cells.dates import is_date
from smchain.trajectories.files.table import cell_text
from smchain.trajectories.vocabulary import STILL_OPEN


def sample(cells: pd.Series, size: int = 200) -> list[str]:
    """Some filled cells from all over a column, as text."""

    def filled(chosen: pd.Series) -> list[str]:
        return [text for cell in chosen if (text := cell_text(cell).strip()).lower() not in STILL_OPEN]

    spread = cells.iloc[np.linspace(0, len(cells) - 1, min(size, len(cells))).astype(int)]
    return filled(spread) or filled(cells.drop_duplicates().iloc[:size])


def kind_of(cells: pd.Series) -> str:
    """One of `date`, `number`, `clock` (10:30, a time of day or a length), `length`, `text` and `empty`."""
    if cells.dtype.kind in "Mm":
        return "date" if cells.dtype.kind == "M" else "length"
    if cells.dtype.kind in "iuf":
        return "number" if cells.notna().any() else "empty"
    kinds = collections.Counter(map(_kind, sample(cells)))
    # A few cells with units make a column of lengths, whose bare numbers then need a unit.
    if kinds["length"] or (kinds["clock"] and kinds["number"]):
        kinds["length"] += kinds.pop("clock", 0) + kinds.pop("number", 0)
    return kinds.most_common(1)[0][0] if kinds else "empty"


def _kind(text: str) -> str:
    if NUMBER.fullmatch(text):
        return "number"
    if TIME_OF_DAY.fullmatch(text):
        return "clock"
    if is_date(text):
        return "date"
    return "text" if math.isnan(length_in_microseconds(text)) else "length"


def is_bare(cells: pd.Series) -> bool:
    """Whether a column of dates has no times of day."""
    return not any(":" in text.removesuffix("00:00:00") for text in sample(cells))
