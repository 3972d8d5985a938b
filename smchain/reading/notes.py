"""The notes that are gathered while a log is read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import SupportsInt

from smchain.base.notes import GUESSED_OPTIONS, Note
from smchain.base.phrases import pasteable


@dataclass
class Notes:
    """What was guessed, merged, rounded or assumed so far. The arguments of its methods are those of `Note`."""

    records: list[Note] = field(default_factory=list)
    guesses: dict[str, Sequence[object]] = field(default_factory=dict)  # the values guessed for each option

    def add(
        self,
        kind: str,
        template: str,
        *,
        warns: bool = False,
        counts: Mapping[str, SupportsInt] | None = None,
        details: Mapping[str, object] | None = None,
        **values: object,
    ) -> None:
        """Keep a note, unless the very same one is there already."""
        note = Note(kind, template, warns, counts or {}, values, details or {})
        if note not in self.records:
            self.records.append(note)

    def warn(
        self,
        kind: str,
        template: str,
        *,
        counts: Mapping[str, SupportsInt] | None = None,
        details: Mapping[str, object] | None = None,
        **values: object,
    ) -> None:
        """Keep a note that calls for a second look."""
        self.add(kind, template, warns=True, counts=counts, details=details, **values)

    def tally(self, kind: str, count: SupportsInt, what: str, consequence: str = "", **values: object) -> None:
        """Say how many of something there were, if any."""
        if count:
            template = f"{what}: {{count}}. {consequence}".strip()
            self.add(kind, template, warns=False, counts={"count": int(count)}, details=None, **values)

    def copy(self) -> Notes:
        return Notes(list(self.records), dict(self.guesses))

    def all(self) -> tuple[Note, ...]:
        """Every note, led by the guesses as options to paste back."""
        flags = " ".join(pasteable(name, *values) for name, values in self.guesses.items())
        if not flags:
            return tuple(self.records)
        return Note(GUESSED_OPTIONS, "Guessed options: {flags}", values={"flags": flags}), *self.records
