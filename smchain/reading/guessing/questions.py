"""A way to read a table, and the error that offers several."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

from smchain.base.phrases import pasteable
from smchain.errors import LogError

Keywords = Mapping[str, Sequence[object]]  # options of `read_log`, each with a list of values


class Support(IntEnum):
    """How well a table bears a reading out."""

    POSSIBLE = 0  # worth offering if nothing else reads the table
    LIKELY = 1  # no other reading is accepted without asking
    SURE = 2  # accepted if it has no rival


@dataclass(frozen=True)
class Reading:
    keywords: Keywords
    support: Support = Support.LIKELY

    def adding(self, support: Support = Support.SURE, /, **keywords: Sequence[object]) -> Reading:
        """This reading with further options, and with no more than this support."""
        if "ignore" in keywords:
            keywords["ignore"] = [*self.keywords.get("ignore", ()), *keywords["ignore"]]
        return Reading({**self.keywords, **keywords}, min(self.support, support))

    @property
    def flags(self) -> str:
        """The options, to paste into a command."""
        return " ".join(pasteable(name, *(values or [""])) for name, values in self.keywords.items())


class Doubt(LogError):
    """A question with the readings that would settle it. `read_log` tries them before it shows them."""

    def __init__(self, question: str, readings: Sequence[Reading] = (), untried: str = "") -> None:
        self.question, self.readings = question, list(readings)
        choices = " or ".join(reading.flags for reading in readings)
        super().__init__(untried or (f"{question} Give {choices}." if choices else question))


def ask_for_column(role: str, candidates: Sequence[Hashable], *others: Reading) -> Doubt:
    readings = [Reading({role: [name]}) for name in candidates[:8]]
    return Doubt(f"Which column is the {role.replace('_', ' ')}?", [*readings, *others])
