"""Columns that a reading leaves unexplained, though they look as if they would change it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from smchain.reading import event_words as said
from smchain.reading import vocabulary
from smchain.reading.guessing.evidence import MOST_TRIED, Evidence
from smchain.reading.guessing.questions import Reading, Support

_COUNTED = vocabulary.word_set("of units unit items failures failed in group state parts no")


def left_by(evidence: Evidence, reading: Reading) -> list[Hashable]:
    taken = {value for name, values in reading.keywords.items() if name != "event_value" for value in values}
    return [name for name in evidence.unused if name not in taken]


def count_support(evidence: Evidence, name: Hashable) -> Support | None:
    """How plainly a column's header and cells say that it counts the units of a row."""
    cues = evidence.cues(name)
    counting = cues & said.COUNT or (cues & {"number", "no", "num", "n"} and cues & {"units", "items", "failures", "in"})
    if not (counting or cues & said.MAYBE_COUNT) or not cues <= said.COUNT | said.MAYBE_COUNT | _COUNTED:
        return None
    if not _holds_counts(evidence, name) or vocabulary.is_unit_name(name):
        return None
    return Support.SURE if counting else Support.LIKELY


def _holds_counts(evidence: Evidence, name: Hashable) -> bool:
    if evidence.kind(name) != "number" or (evidence.size > 3 and evidence.is_row_number(name)):
        return False
    values = evidence.numbers(name)[~np.isnan(evidence.numbers(name))]
    return bool(len(values) and (values % 1 == 0).all() and values.min() >= 0 and values.max() > 1)


def _looks_like_counts(evidence: Evidence, name: Hashable, reading: Reading) -> bool:
    """Whatever its header: many ones among uneven whole numbers, beside rows that are otherwise all different."""
    if not _holds_counts(evidence, name) or evidence.cues(name) & (vocabulary.REMARK | vocabulary.IDENTIFIER):
        return False
    values = evidence.numbers(name)
    is_uneven = np.nanmax(values) > len(evidence.values(name)) or np.mean(values == 1) > 0.5
    others = [*reading.keywords.get("duration", ()), *reading.keywords.get("event", ())]
    return bool(np.nanmin(values) == 1 and is_uneven and not evidence.repeats(others))


def with_counts(evidence: Evidence, reading: Reading) -> Iterator[Reading]:
    """A reading with its column of counts; or, where that is in doubt, with and without."""
    free = [] if "count" in evidence.given else left_by(evidence, reading)
    supports = {name: support for name in free if (support := count_support(evidence, name))}
    if not supports and reading.keywords["layout"] == ["lifetimes"]:
        supports = {name: Support.LIKELY for name in free[:MOST_TRIED] if _looks_like_counts(evidence, name, reading)}
    yield from with_role(reading, "count", list(supports), list(supports.values()) == [Support.SURE])


def with_role(reading: Reading, role: str, candidates: Sequence[Hashable], sure: bool) -> Iterator[Reading]:
    """A reading for each candidate in the role, and unless the one candidate is `sure`, a reading with none."""
    if not candidates:
        yield reading
    elif sure:
        yield reading.adding(**{role: candidates})
    else:
        yield from (reading.adding(Support.LIKELY, **{role: [name]}) for name in candidates)
        yield reading.adding(Support.LIKELY, ignore=candidates)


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
