"""Whether each row is a stretch that ends in an event: its rows touch, and censoring comes only at a unit's end."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from smchain.reading import event_words as said
from smchain.reading import vocabulary
from smchain.reading.cells.axis import MICROSECONDS_A_DAY
from smchain.reading.guessing.counts import with_counts
from smchain.reading.guessing.event_flags import EventFlag, best, event_flags, mode_column
from smchain.reading.guessing.evidence import MOST_TRIED, Evidence
from smchain.reading.guessing.questions import Reading, Support
from smchain.reading.guessing.state_columns import state_columns
from smchain.reading.vocabulary import time_role

Span = tuple[Hashable, Hashable]
_MOST_TIMES = 8
_TOUCHING = 2 / 3
_LONGEST_OUTAGE = 180 * MICROSECONDS_A_DAY


def episode_readings(evidence: Evidence) -> Iterator[Reading]:
    roles = {"start", "end", "event", "cause", "count", "state", "next_state", "age"}
    if not evidence.allows("episodes", roles) or len(evidence.options.names("start", "end")) > 2:
        return
    current, following, previous = state_columns(evidence)
    targets = evidence.named("next_state", following)
    sources = evidence.named("state", previous or current)
    if targets and sources and (readings := list(_transitions(evidence, sources, targets))):
        yield from readings
    elif not evidence.given & {"state", "next_state", "age"}:
        for reading in _stretches_up(evidence):
            yield from with_counts(evidence, reading)


def _spans(evidence: Evidence, taken: list[Hashable]) -> list[Span]:
    """Pairs of columns of which the second is always later. Those whose headers say so go alone."""
    free = [name for name in evidence.unused if name not in taken]
    starts = evidence.named("start", [name for name in free if time_role(name) == "start"])
    ends = evidence.named("end", [name for name in free if time_role(name) == "end"])
    if evidence.given >= {"start", "end"}:
        return [(starts[0], ends[0])]
    times = [name for name in free[:MOST_TRIED] if evidence.kind(name) == "date" or evidence.is_measure(name)]
    times = [
        name for name in times if len(evidence.values(name)) > 2 or time_role(name) or evidence.kind(name) == "date"
    ][:_MOST_TIMES]
    for firsts, seconds in ((starts, ends), (evidence.named("start", times), evidence.named("end", times))):
        pairs = itertools.product(firsts[:_MOST_TIMES], seconds[:_MOST_TIMES])
        alike = [pair for pair in pairs if evidence.kind(pair[0]) == evidence.kind(pair[1]) != "text"]
        if found := [pair for pair in alike if evidence.is_later(*pair)]:
            return found
    return []


def _units(evidence: Evidence, taken: list[Hashable]) -> list[list[Hashable]]:
    if "unit" in evidence.given:
        return [evidence.options.names("unit")]
    names = evidence.unit_names() or [name for name in evidence.unused[:MOST_TRIED] if evidence.could_be_unit(name)]
    return [[name] for name in names if name not in taken] + ([] if evidence.unit_names() else [[]])


def _touching(evidence: Evidence, units: list[Hashable], span: Span) -> float:
    """The share of a unit's later rows that begin where the one before ends; NaN if there are none."""
    earlier, later = evidence.successive(units, span[0])
    return (
        float(np.mean(evidence.numbers(span[1])[earlier] == evidence.numbers(span[0])[later])) if len(later) else np.nan
    )


def _transitions(evidence: Evidence, sources: list[Hashable], targets: list[Hashable]) -> Iterator[Reading]:
    """A state and the next one beside a start and an end. In the long form, a stretch has several rows."""
    for source, target in itertools.product(sources[:2], targets[:2]):
        flags = [flag for flag in event_flags(evidence) if flag.column not in (source, target)]
        flags = [flag for flag in best(flags) if flag.support > Support.POSSIBLE]
        for start, end in _spans(evidence, [source, target, *(flag.column for flag in flags)]):
            if not (time_role(end) == "end" or "end" in evidence.given or evidence.kind(end) == "date"):
                continue
            if source in (start, end) or target in (start, end):
                continue
            keywords = {"start": [start], "end": [end], "state": [source], "next_state": [target]}
            choices = _units(evidence, [source, target, start, end])
            for units in choices:
                support = Support.SURE if len(choices) == 1 else Support.LIKELY
                reading = Reading({"layout": ["episodes"], "unit": units, **keywords}, support)
                for each in [reading.adding(flag.support, **flag.keywords) for flag in flags] or [reading]:
                    yield from with_counts(evidence, each)


def _stretches_up(evidence: Evidence) -> Iterator[Reading]:
    asked = evidence.options.layout == "episodes" or "event" in evidence.given
    flags = event_flags(evidence)
    names = [*evidence.unused, *evidence.options.names("start")]
    if not asked and any(evidence.cues(name) & {"downtime", "ttr"} for name in evidence.unused):
        names = []  # A date of installation then only describes the unit.
    is_named = any(said.names_installation(name) or _is_failure_date(evidence, name) for name in names)
    if not (flags or asked or is_named or (len(evidence.dates) == 2 and _lasts_months(evidence, *evidence.dates))):
        return
    readings = []
    for span in _spans(evidence, [flag.column for flag in flags if flag.support == Support.SURE]):
        choices = _units(evidence, list(span))
        if any(units and not evidence.repeats(units) for units in choices):  # It says the same as a unit a row.
            choices = [units for units in choices if units]
        for units in choices:
            own = [flag for flag in flags if flag.column not in (*span, *units)]
            readings += _of_span(evidence.of_whole_units(units), units, span, own, asked)
    top = max((reading.support for reading in readings), default=None)
    yield from (reading for reading in readings if reading.support == top)


def _is_failure_date(evidence: Evidence, name: Hashable) -> bool:
    rest = evidence.cues(name) - vocabulary.TIME - {"of", "on", "at"}
    return bool(rest) and rest <= said.FAILED & vocabulary.FAILING and evidence.kind(name) == "date"


def _lasts_months(evidence: Evidence, start: Hashable, end: Hashable) -> bool:
    """Whether most rows are too long for outages, under headers that do not speak of any."""
    if evidence.kind(start) != "date" or evidence.cues(start) & (vocabulary.FAILING | vocabulary.OPENING):
        return False
    lengths = evidence.numbers(end) - evidence.numbers(start)
    return bool(np.sum(lengths > _LONGEST_OUTAGE) > max(np.sum(lengths >= 0) / 2, 4))


def _of_span(
    evidence: Evidence, units: list[Hashable], span: Span, flags: list[EventFlag], asked: bool
) -> list[Reading]:
    start, end = span
    touching = _touching(evidence, units, span)
    cues = evidence.cues(start), evidence.cues(end)
    runs_to_failure = bool(cues[0] & vocabulary.BEGIN) and not cues[0] & vocabulary.FAILING
    is_life = said.names_installation(start) or (runs_to_failure and _is_failure_date(evidence, end))
    is_life |= bool(np.isnan(touching)) and not evidence.given and _lasts_months(evidence, *span)
    is_headed = is_life or (time_role(start), time_role(end)) == ("start", "end") or evidence.kind(start) == "date"
    by_row = not units and not touching >= _TOUCHING and "unit" not in evidence.given
    is_band = bool(cues[0] & said.INSPECTED)  # Bands of age touch too.
    if not asked and (is_band or not (is_headed or touching >= _TOUCHING)):
        return []
    reading = Reading({"layout": ["episodes"], **({} if by_row else {"unit": units}), "start": [start], "end": [end]})
    if touching >= _TOUCHING:
        flags = [_judged(evidence, units, start, flag) for flag in flags]
    elif not (asked or is_life):
        # Outages do not touch either. Only a flag that can mean nothing else makes lives of them.
        is_single = by_row or np.isnan(touching)
        is_fresh = evidence.kind(start) == "date" or not np.nanmax(evidence.numbers(start)) > 0
        if cues[0] & (vocabulary.FAILING | {"age"}) or cues[1] & vocabulary.MENDING:
            return []
        flags = [flag for flag in flags if flag.telling or _could_end_runs(evidence, flag.column, is_single)]
        most = Support.SURE if is_single and is_fresh else Support.LIKELY
        flags = [replace(flag, support=min(flag.support, most if flag.telling else Support.LIKELY)) for flag in flags]
        flags = [flag for flag in flags if flag.telling or not {"up", "down"} & set(evidence.values(flag.column))]
    flags = best(flags)
    if asked:
        flags = [replace(flag, support=max(flag.support, Support.LIKELY)) for flag in flags]
    elif is_life and flags and flags[0].support == Support.POSSIBLE:
        outcomes = [flag for flag in flags if evidence.cues(flag.column) & said.OUTCOME]
        flags = [replace(flag, support=Support.LIKELY) for flag in outcomes]
    if not flags and (asked or is_life):
        may_be_outage = any(time_role(name) == "duration" for name in evidence.unused)
        is_failure = asked or (cues[1] & vocabulary.FAILING and not may_be_outage and "last" not in cues[1])
        return [
            Reading({**reading.keywords, **mode_column(evidence, None)}, Support.SURE if is_failure else Support.LIKELY)
        ]
    return [
        Reading({**reading.keywords, **flag.keywords, **mode_column(evidence, flag)}, flag.support) for flag in flags
    ]


def _could_end_runs(evidence: Evidence, name: Hashable, is_single: bool) -> bool:
    """Whether a column has two values and a unit one row, or gives reasons such as Failure and Normal stop."""
    values = evidence.values(name)
    is_reason = "reason" in evidence.cues(name) and {"up", "down"} <= set(map(vocabulary.meaning, values))
    return is_reason or (is_single and len(values) == 2)


def _judged(evidence: Evidence, units: list[Hashable], start: Hashable, flag: EventFlag) -> EventFlag:
    """States alternate from one row to the next. Failures repeat, and what is not a failure closes a history."""
    if "event" in evidence.given and evidence.options.event_value:
        return flag
    earlier, later = evidence.successive(units, start)
    failed, texts = flag.failed(evidence), evidence.texts(flag.column)
    closes, repeats = failed[earlier].all(), (texts[earlier] == texts[later]).any()
    is_worded = bool({"up", "down"} & set(evidence.values(flag.column)))
    if closes and not is_worded and (repeats or flag.telling) and evidence.varies_within(units, flag.column):
        is_sure = flag.support == Support.SURE or (len(earlier) > 2 and not flag.is_contrary(evidence))
        return replace(flag, support=Support.SURE if is_sure else Support.LIKELY)
    if flag.telling and repeats:  # A flag that is 1 only at a unit's end may well mean censoring.
        return replace(flag, support=min(flag.support, Support.LIKELY if not failed[earlier].any() else Support.SURE))
    is_coded = all(value in said.TRUE | said.FALSE for value in evidence.values(flag.column))
    ends_lives = repeats and not failed[earlier].any() and len(evidence.values(flag.column)) == 2
    is_rival = flag.telling or (is_coded and (repeats or closes)) or (ends_lives and not is_worded)
    return replace(flag, support=min(flag.support, Support.LIKELY if is_rival else Support.POSSIBLE))
