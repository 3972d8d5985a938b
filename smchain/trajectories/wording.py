"""Phrases shared by notes and error messages."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3))


def counted(count: Any, noun: str) -> str:
    """ "1 row" or "1,200 rows"."""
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


@dataclass
class Notes:
    """What was merged, rounded or assumed while reading. Warnings are notes too."""

    said: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def say(self, text: str) -> None:
        if text not in self.said:
            self.said.append(text)

    def warn(self, text: str) -> None:
        if text not in self.said:
            self.said.append(text)
            self.warnings.append(text)

    def copy(self) -> Notes:
        return Notes(list(self.said), list(self.warnings))
