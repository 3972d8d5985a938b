"""States, units and transitions as text, the same in every table and plot."""

from __future__ import annotations

import re
from collections.abc import Container, Hashable


def state_name(state: Hashable, down: Container[Hashable]) -> str:
    return f"{state} (down)" if state in down and state != "down" else str(state)


def unit_text(label: object) -> str:
    """A unit that several columns name is a tuple."""
    return " / ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def never_a_formula(text: str) -> str:
    """A cell that a spreadsheet would run gets an apostrophe, which is its own mark for plain text."""
    return f"'{text}" if re.match(r"\s*[=+\-@]|[\t\r]", text) else text


def with_arrow(transition: str) -> str:
    """A transition as a table of parameters names it, in the form that the other tables use."""
    return transition.replace(" -> ", " → ")


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the other letters as they are."""
    return text[:1].upper() + text[1:]
