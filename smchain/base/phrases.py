"""The phrases that notes and error messages share."""

from __future__ import annotations

import difflib
import shlex
from collections.abc import Iterable
from typing import SupportsInt

import pandas as pd

_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3))


def counted(count: SupportsInt, noun: str) -> str:
    """A count and its noun, as in `1 row` or `1,200 rows`."""
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def option(name: str, value: str = "") -> str:
    """An option as both the command and Python spell it."""
    flag = "--" + name.replace("_", "-")
    return f"{flag} {value} ({name}={value!r})" if value else f"{flag} ({name}=)"


def length_text(length: float | pd.Timedelta) -> str:
    """A number or a Timedelta, written so that an option takes it back."""
    if not isinstance(length, pd.Timedelta):
        return f"{length:.10g}"
    seconds = length / pd.Timedelta(seconds=1)
    name, size = next(((name, size) for name, size in _UNITS if seconds % size == 0), _UNITS[-1])
    return f"{seconds / size:.10f}".rstrip("0").rstrip(".") + name


def pasteable(name: str, *values: object) -> str:
    """A flag for each value, quoted for a shell."""
    flag = "--" + name.replace("_", "-")
    return " ".join(flag + ("=" if text[:1] == "-" else " ") + shlex.quote(text) for text in map(str, values))


def suggestion(word: object, known: Iterable[object]) -> str:
    """A guess at what a mistyped word stands for, as a sentence, or nothing. Letter case plays no part."""
    spellings = {str(each).casefold(): each for each in known}
    close = difflib.get_close_matches(str(word).strip().casefold(), spellings, n=1)
    return f" Did you mean {spellings[close[0]]!r}?" if close else ""
