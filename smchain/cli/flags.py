"""How a flag is declared: once, in a group that adds it to a parser and reads its value back."""

from __future__ import annotations

import argparse
from typing import Any


class Flag:
    """`name` is written as in Python, and `settings` are those of argparse's `add_argument`.

    A flag without a placeholder or choices is a switch.
    """

    def __init__(self, name: str, placeholder: str | tuple[str, ...] | None, meaning: str, **settings: Any) -> None:
        self.name, self.settings = name, {"help": meaning, **settings}
        if placeholder is not None:
            self.settings["metavar"] = placeholder
        elif "choices" not in settings:
            self.settings |= {"action": "store_true", "default": None}
        if isinstance(placeholder, tuple):
            self.settings["nargs"] = len(placeholder)

    @property
    def spelling(self) -> str:
        return spelt(self.name)


class Repeatable(Flag):
    """A flag whose values are gathered in a list."""

    def __init__(self, name: str, placeholder: str, meaning: str, **settings: Any) -> None:
        super().__init__(name, placeholder, meaning, action="append", **settings)


class Positional(Flag):
    @property
    def spelling(self) -> str:
        return self.name


class FlagGroup:
    """Flags under one title of the help, or with no title among the command's own."""

    def __init__(self, title: str | None, *flags: Flag) -> None:
        self.title, self.flags = title, flags

    def add_to(self, parser: argparse.ArgumentParser) -> None:
        group = parser if self.title is None else parser.add_argument_group(self.title)
        for flag in self.flags:
            group.add_argument(flag.spelling, **flag.settings)


def given(arguments: argparse.Namespace, *groups: FlagGroup) -> dict[str, Any]:
    """The values of the groups' flags, by name. Those that were left out and have no default are absent."""
    values = {flag.name: getattr(arguments, flag.name) for group in groups for flag in group.flags}
    return {name: value for name, value in values.items() if value is not None}


def spelt(name: str) -> str:
    """`--max-gap` for `max_gap`."""
    return "--" + name.replace("_", "-")


JSON = Flag("json", None, "print one JSON object instead of text")
LEVEL = Flag("level", "LEVEL", "confidence level (default: 0.95)", type=float, default=0.95)
