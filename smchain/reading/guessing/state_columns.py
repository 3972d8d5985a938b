"""Columns that hold the state of a unit."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from smchain.reading import event_words as said
from smchain.reading import vocabulary
from smchain.reading.guessing.evidence import Evidence
from smchain.reading.guessing.questions import Reading, Support
from smchain.reading.options import TIMES
from smchain.reading.vocabulary import meaning, time_role

_MOST_STATES = 12
_REPEATS_A_DOUBT = 4  # Where chance would give so many repeats, it gives none under one time in fifty.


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


def weighed_against_states(evidence: Evidence, readings: list[Reading]) -> list[Reading]:
    """The readings, with less support for any that take a unit's states for outcomes, modes or remarks."""
    current, following, _ = state_columns(evidence)
    is_open = not evidence.options.layout and evidence.given <= {"unit", "duration", *TIMES}
    if not readings or len(current) != 1 or following or not is_open:
        return readings
    most = _support_as_outcomes(evidence, current[0])
    if "up" in map(meaning, evidence.values(current[0])):
        return [each.adding(most) for each in readings]
    # Other values may only number the events, beside a flag in another column.
    return [each.adding(most) if each.keywords.get("event", current) == current else each for each in readings]


def _support_as_outcomes(evidence: Evidence, name: Hashable) -> Support:
    """How far a column's values, as they follow one another, can be those of a flag.

    Outcomes repeat by chance, and nothing follows a censoring. States change at each row, or are seen on a grid.
    """
    options, values = evidence.options, evidence.values(name)
    units = options.columns.get("unit", evidence.unit_names()[:1])
    if not 1 < len(values) <= _MOST_STATES or any("censor" in value for value in values):
        return Support.SURE
    times = options.names("time", "start") or [each for each in evidence.unused if _is_time(evidence, each)]
    time = times[0] if times else None
    is_calendar = time is not None and (evidence.kind(time) == "date" or time_role(time) == "start")
    is_history = bool(units) or is_calendar
    sample = evidence.of_whole_units(units)
    earlier, later = sample.successive(units, time if is_history else None)
    before, after = sample.texts(name)[earlier], sample.texts(name)[later]
    passed_through = {value for value in set(before) if not said.begins_observation(value)}
    names_up = "up" in map(meaning, passed_through)
    if len(passed_through) < 2 and not names_up:
        return Support.SURE
    is_event_code = "event" in evidence.cues(name) and evidence.is_binary(name)
    are_named_states = names_up or (options.down is not None and not is_event_code)
    # Rows that are not tied to a unit or a calendar, and names that say little, each call for more evidence.
    doubts = [is_history, are_named_states].count(False)
    if time is not None and doubts < 2 and not _has_ends(evidence, time) and sample.is_grid(units, time):
        may_be_lives = not units and any(said.names_usage(each) for each in evidence.unused if each != time)
        return Support.LIKELY if may_be_lives else Support.POSSIBLE
    if vocabulary.words(name) == ["state"] and (is_history or len(values) > 2) and (before != after).all():
        return Support.POSSIBLE
    shares = np.unique(before.astype(str), return_counts=True)[1] / len(before)
    by_chance = np.isin(after, list(passed_through)).sum() * (shares @ shares)
    if np.count_nonzero(before == after) > by_chance / 5:
        return Support.SURE
    return Support.POSSIBLE if by_chance >= _REPEATS_A_DOUBT * doubts else Support.LIKELY


def _is_time(evidence: Evidence, name: Hashable) -> bool:
    return time_role(name) in ("time", "start") and evidence.kind(name) != "text"


def _has_ends(evidence: Evidence, time: Hashable) -> bool:
    names = (*evidence.unused, *evidence.options.names("end", "duration"))
    return any(time_role(name) in ("end", "duration") for name in names if name != time)
