"""What was assumed or found on the way to a result, as records that become sentences when shown."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import SupportsInt

from smchain.base.phrases import counted, option

GUESSED_OPTIONS = "guessed_options"  # the kind of the note that lists what a reader guessed, as flags to paste back


class _Count(int):
    """A count in a template: `{rows}` shows as 1,200, and `{rows:row}` as 1,200 rows."""

    def __format__(self, spec: str) -> str:
        return counted(self, spec) if spec[:2].isalpha() else format(int(self), spec or ",")


class _Fields(dict[str, object]):
    """The fields of a template. `{--step}` and `{--layout changes}` show an option in both its spellings."""

    def __missing__(self, key: str) -> str:
        if not key.startswith("--"):
            raise KeyError(key)
        flag, _, value = key[2:].partition(" ")
        return option(flag.replace("-", "_"), value)


@dataclass(frozen=True)
class Note:
    """One remark on a log or a result. `str(note)` is its sentence.

    Args:
        kind: A short name, which code can test for.
        template: The sentence, with `str.format` fields. Users' text goes in the fields, never in the template.
        warns: Whether it is a reason to doubt a figure.
        counts: Numbers that add up over the parts of a log.
        values: What the note is about, such as a state or a column.
        details: What holds for one part of a log alone, such as a share or the first row concerned.

    >>> note = Note("skipped", "Skipped {rows:row} in {column!r}.", counts={"rows": 1}, values={"column": "end"})
    >>> print(note + note)
    Skipped 2 rows in 'end'.
    """

    kind: str
    template: str
    warns: bool = False
    counts: Mapping[str, SupportsInt] = field(default_factory=dict, hash=False)
    values: Mapping[str, object] = field(default_factory=dict, hash=False)
    details: Mapping[str, object] = field(default_factory=dict, hash=False)

    @classmethod
    def from_text(cls, text: str, warns: bool = False) -> Note:
        """A note of which only the sentence is known, as in a saved file."""
        kind = GUESSED_OPTIONS if text.startswith("Guessed options") else "text"
        return cls(kind, "{text}", warns, values={"text": text})

    def __str__(self) -> str:
        counts = {name: _Count(count) for name, count in self.counts.items()}
        return self.template.format_map(_Fields(**counts, **self.values, **self.details))

    def is_like(self, other: Note) -> bool:
        """Whether both say the same of the same thing, whatever their counts and details."""
        return (self.kind, self.template, self.values) == (other.kind, other.template, other.values)

    def __add__(self, other: Note) -> Note:
        """The counts of two like notes added, with the details of the first."""
        if not self.is_like(other):
            raise ValueError(f"Only like notes add up, not {self!r} and {other!r}.")
        counts = {name: int(count) + int(other.counts[name]) for name, count in self.counts.items()}
        return dataclasses.replace(self, counts=counts, warns=self.warns or other.warns)


def sentences(notes: Iterable[Note]) -> tuple[str, ...]:
    """Every note as text, the warnings included: what a public `.notes` gives."""
    return tuple(map(str, notes))


def warning_sentences(notes: Iterable[Note]) -> tuple[str, ...]:
    """The notes that warn, as text: what a public `.warnings` gives."""
    return tuple(str(note) for note in notes if note.warns)


def from_sentences(notes: Iterable[Note | str], warnings: Collection[str] = ()) -> tuple[Note, ...]:
    """Records for plain sentences, of which those in `warnings` warn. A record stays as it is."""
    return tuple(note if isinstance(note, Note) else Note.from_text(note, note in warnings) for note in notes)


def _grouped(notes: Iterable[Note]) -> list[list[Note]]:
    """Like notes together, in the order in which they first appear."""
    groups: list[list[Note]] = []
    for note in notes:
        group = next((group for group in groups if group[0].is_like(note)), None)
        if group is None:
            groups.append([note])
        else:
            group.append(note)
    return groups


def merged(notes: Iterable[Note], part: str) -> list[Note]:
    """The notes on several parts of a log, each called a `part`, as notes on the whole.

    Counts are added. Details that come with no count hold for one part alone, and the note then says so.
    """
    whole = []
    for first, *others in _grouped(notes):
        note = sum(others, first)
        if note.details and not note.counts:
            template = f"In one {part}, of {{parts}} with such a note: {note.template}"
            note = dataclasses.replace(note, template=template, counts={"parts": 1 + len(others)})
        whole.append(note)
    return whole
