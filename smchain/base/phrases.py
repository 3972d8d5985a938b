"""Text: the phrases that notes and error messages share, and the encoding that a file declares."""

from __future__ import annotations

import codecs
import difflib
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, SupportsInt

import pandas as pd

_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3))
# UTF-32 comes first, because its mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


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


@dataclass
class Notes:
    """What was merged, rounded or assumed while reading. Warnings are notes too."""

    said: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    guesses: dict[str, list[Any]] = field(default_factory=dict)

    def say(self, text: str) -> None:
        if text not in self.said:
            self.said.append(text)

    def warn(self, text: str) -> None:
        if text not in self.said:
            self.said.append(text)
            self.warnings.append(text)

    def tally(self, count: Any, what: str, consequence: str = "") -> None:
        """Say how many of something there were, if any."""
        if count:
            self.say(f"{what}: {int(count):,}. {consequence}".strip())

    def copy(self) -> Notes:
        return Notes(list(self.said), list(self.warnings), dict(self.guesses))

    def all(self) -> tuple[str, ...]:
        """Every note, led by the guesses as options to paste back."""
        flags = " ".join(pasteable(name, *values) for name, values in self.guesses.items())
        return (f"Guessed options: {flags}", *self.said) if flags else tuple(self.said)


def suggestion(word: object, known: Iterable[object]) -> str:
    """A guess at what a mistyped word stands for, as a sentence, or nothing. Letter case plays no part."""
    spellings = {str(each).casefold(): each for each in known}
    close = difflib.get_close_matches(str(word).strip().casefold(), spellings, n=1)
    return f" Did you mean {spellings[close[0]]!r}?" if close else ""


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark of UTF-16 or UTF-32 declares, if there is one."""
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
