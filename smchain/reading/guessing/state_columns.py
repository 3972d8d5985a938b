"""Columns that hold the state of a unit."""

from __future__ import annotations

from collections.abc import Hashable

from smchain.reading import vocabulary
from smchain.reading.guessing.evidence import Evidence


def state_columns(evidence: Evidence) -> tuple[list[Hashable], list[Hashable], list[Hashable]]:
    """The unused columns whose headers name a state: the present one, the next and the previous."""
    current: list[Hashable] = []
    following: list[Hashable] = []
    previous: list[Hashable] = []
    fillers = vocabulary.NEXT | vocabulary.PREVIOUS | vocabulary.UNIT | {"type", "code", "name", "current", "operating"}
    for name in evidence.unused:
        cues = evidence.cues(name)
        bare = cues - fillers
        if bare <= vocabulary.STATE and (bare or cues in ({"from"}, {"to"})) and evidence.kind(name) != "date":
            found = following if cues & vocabulary.NEXT else previous if cues & vocabulary.PREVIOUS else current
            found.append(name)
    return current, following, previous
