"""Notes and warnings as lists."""

from __future__ import annotations

from collections.abc import Iterable

from smchain.present.blocks import Bullets, Pasteable

_GUESSED = "Guessed options: "


def note_list(notes: Iterable[str], title: str = "") -> Bullets:
    """The options that the reader guessed are set so that they can be pasted."""
    items = [Pasteable(_GUESSED, note.removeprefix(_GUESSED)) if note.startswith(_GUESSED) else note for note in notes]
    return Bullets(items, title)


def warning_list(warnings: Iterable[str], title: str = "Warnings") -> Bullets:
    return Bullets(list(warnings), title, warns=True)
