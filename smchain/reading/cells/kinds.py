"""What a column holds, judged from a sample of its cells."""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from smchain.reading.cells.amounts import NUMBER, TIME_OF_DAY, length_in_microseconds
from smchain.reading.cells.dates import is_date
from smchain.reading.table import cell_text
from smchain.reading.vocabulary import STILL_OPEN


def sample(cells: pd.Series, size: int = 200) -> list[str]:
    """Some filled cells from all over a column, as text."""

    def filled(chosen: Iterable[Any]) -> list[str]:
        return [text for cell in chosen if (text := cell_text(cell).strip()).lower() not in STILL_OPEN]

    # Runs of cells, since picking single ones makes Arrow copy the whole column.
    run = size // 20
    starts = range(0, len(cells), max(run, len(cells) // 20))
    spread = itertools.chain.from_iterable(cells.iloc[start : start + run].tolist() for start in starts)
    return filled(spread) or filled(cells.astype(str).drop_duplicates().iloc[:size])


def column_kind(cells: pd.Series) -> str:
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
    if is_date(text) and not text.startswith("1900-01-"):
        return "date"
    return "text" if math.isnan(length_in_microseconds(text)) else "length"


def is_bare(cells: pd.Series) -> bool:
    """Whether a column of dates has no times of day."""
    return not any(":" in text.removesuffix("00:00:00") for text in sample(cells))


def hold_times_of_day(days: np.ndarray) -> bool:
    """Whether long decimals fall on whole seconds, or on whole minutes, as only fractions of a day do."""

    def off_grid(parts: float) -> np.ndarray:
        return np.abs(days * parts - np.rint(days * parts))

    on_grid = min(off_grid(86_400).max(), off_grid(1440).max()) < 0.01
    return bool(on_grid and np.count_nonzero(off_grid(1e4) > 1e-3) >= 2)
