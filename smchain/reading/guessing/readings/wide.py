"""Whether a table has a column for each unit or for each time: many columns with the same few values."""

from __future__ import annotations

import collections
from collections.abc import Hashable, Iterable, Iterator

from smchain.reading import vocabulary
from smchain.reading.guessing.evidence import Evidence
from smchain.reading.guessing.questions import Reading, Support
from smchain.reading.layouts.wide import time_headers
from smchain.reading.vocabulary import meaning, time_role

_MOST_STATES = 12
_RARE = 0.25


def wide_readings(evidence: Evidence) -> Iterator[Reading]:
    if not evidence.allows("wide", {"time"}):
        return
    asked, free = evidence.options.layout == "wide", evidence.unused
    run = time_headers(free)
    in_run = set(run if len(run) > 1 else ())
    others = [name for name in free if name not in in_run]
    if not asked and any(
        time_role(name) in ("end", "duration") or evidence.cues(name) & vocabulary.STATE for name in others
    ):
        return
    times = evidence.named("time", [name for name in others[:3] if _is_time(evidence, name)])
    if times and not evidence.options.names("unit") and (asked or not evidence.repeats(times)):
        times = evidence.options.names("time") or times
        cells = [name for name in free if name not in times]
        states = _sharing_states(evidence, cells)
        has_unit_column = len(evidence.unit_names()) == 1 and evidence.repeats(evidence.unit_names())
        if asked or (len(states) > 1 and not has_unit_column):
            rest = [name for name in cells if name not in states and not asked]
            support = Support.LIKELY if rest and _is_coded(evidence, states) else Support.SURE
            reading = Reading({"layout": ["wide"], "time": times, **({"ignore": rest} if rest else {})}, support)
            yield from _with_down(evidence, reading, list(states))
    elif asked or (len(run) > 2 and len(_sharing_states(evidence, run)) == len(run)):
        labels = others if len(run) > 1 else others[:1]
        named = [name for name in evidence.unit_names() if name in labels]
        units = evidence.options.columns.get(
            "unit", named[:1] or [name for name in labels[:1] if not evidence.repeats([name])]
        )
        if asked or not (units and evidence.repeats(units)):
            yield from _with_down(evidence, Reading({"layout": ["wide"], "unit": units}, Support.SURE), run)


def _is_time(evidence: Evidence, name: Hashable) -> bool:
    return evidence.kind(name) == "date" or (time_role(name) == "time" and evidence.kind(name) != "text")


def _sharing_states(evidence: Evidence, names: list[Hashable]) -> dict[Hashable, None]:
    """The columns, in order, whose few values other columns hold too."""
    few = [name for name in names if len(evidence.values(name)) <= _MOST_STATES]
    holders = collections.Counter(value for name in few for value in evidence.values(name))
    known = {value for value in holders if holders[value] > 1 or meaning(value)}
    sharing = [name for name in few if known & set(evidence.values(name)) or not evidence.values(name)]
    states = {value for name in sharing for value in evidence.values(name)}
    is_small = 1 < len(states) <= _MOST_STATES and len(states) < len(sharing) * evidence.size / 2
    return dict.fromkeys(sharing if is_small else [])


def _is_coded(evidence: Evidence, names: Iterable[Hashable]) -> bool:
    return not any(meaning(value) for name in names for value in evidence.values(name))


def _with_down(evidence: Evidence, reading: Reading, cells: list[Hashable]) -> Iterator[Reading]:
    """Of 0 and 1, a rare one is down."""
    seen = collections.Counter(text for name in cells for text in evidence.texts(name) if text)
    options = evidence.options
    if seen.keys() not in ({"0", "1"}, {"true", "false"}) or options.down is not None or options.rename:
        yield reading
        return
    rarer, commoner = sorted(seen, key=seen.__getitem__)
    if seen[rarer] < _RARE * seen.total():
        yield reading.adding(down=[rarer])
    else:
        yield from (reading.adding(Support.LIKELY, down=[value]) for value in (rarer, commoner))
