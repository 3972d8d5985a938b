"""Phrases shared by notes and error messages."""

from __future__ import annotations

import difflib
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3))


def counted(count: Any, noun: str) -> str:
    """A count and its noun, as in `1 row` or `1,200 rows`."""
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def option(name: str, value: str = "") -> str:
    """An option as both the command and Python spell it."""
    flag = "--" + name.replace("_", "-")
    return f"{flag} {value} ({name}={value!r})" if value else f"{flag} ({name}=)"


def length_text(length: Any) -> str:
    """A number or a Timedelta, written so that an option takes it back."""
    if not isinstance(length, pd.Timedelta):
        return f"{length:.10g}"
    seconds = length / pd.Timedelta(seconds=1)
    name, size = next(((name, size) for name, size in _UNITS if seconds % size == 0), _UNITS[-1])
    return f"{seconds / size:.10f}".rstrip("0").rstrip(".") + name


def pasteable(name: str, *values: Any) -> str:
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


def suggestion(word: Any, known: Iterable[str]) -> str:
    """A guess at what a mistyped word stands for, as a sentence, or nothing."""
    close = difflib.get_close_matches(str(word).strip().lower(), list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
