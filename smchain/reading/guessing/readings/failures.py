"""Whether each row is a failure time: one time a row, and no state, end or length beside it."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from smchain.reading import event_words as said
from smchain.reading import vocabulary
from smchain.reading.guessing.counts import count_support
from smchain.reading.guessing.event_flags import EventFlag, best, event_flags, mode_column
from smchain.reading.guessing.evidence import MOST_TRIED, Evidence
from smchain.reading.guessing.leftovers import left_by
from smchain.reading.guessing.other_rows import sorts_work
from smchain.reading.guessing.questions import Reading, Support
from smchain.reading.guessing.state_columns import state_columns
from smchain.reading.vocabulary import meaning, time_role

_MOST_STATES = 10
_OTHER_DATES = said.PLANNED | said.INSTALLED | vocabulary.word_set("service test visit reading calibration last next")


def failure_readings(evidence: Evidence) -> Iterator[Reading]:
    if not evidence.allows("failures", {"time", "event", "cause"}):
        return
    asked = evidence.options.layout == "failures" or evidence.given >= {"time", "event"}
    times = _times(evidence, asked)
    if not times:
        return
    flags = [flag for flag in event_flags(evidence) if flag.column not in times]
    if "unit" in evidence.given:
        choices = [evidence.options.names("unit")]
    elif names := evidence.unit_names():
        choices = [[name] for name in names if evidence.repeats([name])] or [names[:1]]
    else:
        others = [name for name in evidence.unused[:MOST_TRIED] if name not in times and evidence.could_be_unit(name)]
        choices = [*([name] for name in others if evidence.repeats([name])), []]
    readings = []
    for units in choices:
        reading = Reading({"layout": ["failures"], "unit": units, "time": times}, Support.SURE)
        own = [flag for flag in flags if flag.column not in units]
        closed = _with_closing_rows(evidence.of_whole_units(units), reading, own, asked) if own else []
        if not closed and "event" not in evidence.given:
            alone = reading.adding(**mode_column(evidence, None))
            closed = list(_times_alone(evidence, alone, asked))
        readings += closed
    # A unit under which every history closes once explains the table better than one under which none does.
    yield from [each for each in readings if "event" in each.keywords and each.support > Support.POSSIBLE] or readings


def _times(evidence: Evidence, asked: bool) -> list[Hashable]:
    """The one column of times, with its time of day; or none, if another column could be an end or a length."""
    timed = [name for name in evidence.unused if time_role(name) and evidence.kind(name) != "text"]
    timed = [name for name in timed if not evidence.is_binary(name) or evidence.kind(name) == "empty"]
    if not asked and any(time_role(name) in ("end", "duration") and not said.names_time_up(name) for name in timed):
        return []
    if "time" in evidence.given:
        return evidence.options.names("time")
    free = list(dict.fromkeys([*timed, *evidence.unused[:MOST_TRIED]]))
    dates, clocks = ([name for name in free if evidence.kind(name) == kind] for kind in ("date", "clock"))
    if dates:
        return [*dates, *clocks] if len(dates) == 1 and len(clocks) <= 1 else []
    usage = {*vocabulary.TIME_UNITS, *said.USAGE, "months"}
    ages = [name for name in free if (name in timed or evidence.cues(name) & usage) and evidence.is_measure(name)]
    ages = [name for name in ages if not evidence.is_binary(name)]
    ages = [name for name in ages if evidence.cues(name) != {"age"}] or ages
    return ages if len(ages) == 1 and not evidence.cues(ages[0]) & said.ONE_RUN else []


def _with_closing_rows(evidence: Evidence, reading: Reading, flags: list[EventFlag], asked: bool) -> list[Reading]:
    """Readings in which what is not a failure comes once in a unit, and last."""
    units, time = list(reading.keywords["unit"]), reading.keywords["time"][0]
    unit, times, found = evidence.unit_codes(units), evidence.numbers(time), []
    latest = np.full(evidence.size, -np.inf)
    np.fmax.at(latest, unit, times)
    for flag in flags:
        failed, texts = flag.failed(evidence), evidence.texts(flag.column)
        beginnings = [value for value in evidence.values(flag.column) if said.begins_observation(value)]
        opening = np.isin(texts, beginnings)
        closing = np.bincount(unit, ~failed & ~opening)
        closes = closing.max(initial=0) == 1 and (times == latest[unit])[~failed & ~opening].all()
        if "event" in evidence.given and (closes or evidence.options.event_value):
            found.append(replace(flag, support=Support.SURE, telling=True))
        elif closes and closing.mean() > 0.5 and len(closing) < evidence.size and not (failed & opening).any():
            failures = np.bincount(unit, failed)
            is_worded = any(
                said.ends_observation(v) and not said.says_censored(v) for v in evidence.values(flag.column)
            )
            # Each row that another follows is a test that any column of two values passes by chance.
            is_tested = evidence.size - len(closing) > (2 if flag.support else 10) and not flag.is_contrary(evidence)
            is_clear = is_worded or asked or (is_tested and failures.max() > 1 and np.count_nonzero(failures) > 3)
            is_rival = bool(units) and flag.support > Support.POSSIBLE and (flag.telling or failures.max() > 1)
            support = Support.SURE if is_clear else Support.LIKELY if is_rival else Support.POSSIBLE
            found.append(replace(flag, support=support))
        elif "event" in evidence.given:
            found.append(flag)
    return [reading.adding(flag.support, **flag.keywords, **mode_column(evidence, flag)) for flag in best(found)]


def _times_alone(evidence: Evidence, reading: Reading, asked: bool) -> Iterator[Reading]:
    """Every row a failure. That is sure only if each other column is plainly a remark, or describes the unit."""
    if asked:
        yield reading
        return
    units, time = list(reading.keywords["unit"]), reading.keywords["time"][0]
    free = left_by(evidence, reading)
    meanings = ({meaning(value) for value in evidence.values(name)[:_MOST_STATES]} for name in free[:MOST_TRIED])
    has_states = any({"up", "down"} <= each for each in meanings) or any(
        not all(set(vocabulary.words(value)) & (vocabulary.TICKET | said.FAILED) for value in evidence.values(name))
        or {"up", "down"} <= set(map(meaning, evidence.values(name)))
        or (len(evidence.values(name)) > 1 and any(map(said.outcome, evidence.values(name))))
        for name in itertools.chain(*state_columns(evidence))
        if name in free or "up" in map(meaning, evidence.values(name))
    )
    unexplained = [name for name in free[:MOST_TRIED] if not _is_remark(evidence, units, name)]
    earlier, later = evidence.successive(units, time)
    is_named = "cause" in reading.keywords or bool(evidence.cues(time) & vocabulary.FAILING)
    if has_states or evidence.is_grid(units, time):
        return
    if evidence.kind(time) != "date":
        is_meter = bool(units) and bool(len(later)) and bool((later > earlier).all())
        is_sure = is_meter and is_named and not unexplained and not said.names_time_up(time) and len(later) > 5
        if is_sure or (is_meter and (is_named or said.names_time_up(time))):
            yield reading.adding(Support.SURE if is_sure else Support.LIKELY)
            return
    is_sure = evidence.kind(time) == "date" and not unexplained and (is_named or bool(units))
    is_sure &= not evidence.cues(time) & _OTHER_DATES
    yield reading.adding(Support.SURE if is_sure and len(free) <= MOST_TRIED else Support.POSSIBLE)
    for name in unexplained[:3]:
        if evidence.kind(name) == "text" or len(evidence.values(name)) <= 3:
            yield Reading({"unit": units, "time": reading.keywords["time"], "state": [name]}, Support.POSSIBLE)


def _is_remark(evidence: Evidence, units: list[Hashable], name: Hashable) -> bool:
    """Whether a column can be neither a state, a length of time, a count nor the unit."""
    cues, values = evidence.cues(name), evidence.values(name)
    if count_support(evidence, name) or said.names_time_up(name) or _is_length(evidence, name):
        return False
    if len(values) == 2 and evidence.varies_within(units, name) and evidence.size > 5:
        earlier, later = evidence.successive(units, None)
        if np.mean(evidence.texts(name)[earlier] != evidence.texts(name)[later]) > 0.9:  # on, off, on, off
            return False
    if len(values) < 2 and not time_role(name):
        return True
    if evidence.kind(name) == "number":
        is_label = bool(cues & (vocabulary.IDENTIFIER | vocabulary.NOT_TIME | {"priority", "severity"}))
        return (
            is_label
            or evidence.is_row_number(name)
            or (evidence.repeats(units) and not evidence.varies_within(units, name))
        )
    if evidence.kind(name) != "text":
        return False
    is_free_text = len(values) > min(_MOST_STATES, 0.8 * evidence.size) and bool(units)
    is_fixed = bool(units) and evidence.repeats(units) and not evidence.varies_within(units, name)
    is_headed = bool(cues & (vocabulary.REMARK | vocabulary.STATE | vocabulary.IDENTIFIER))
    return is_free_text or is_fixed or is_headed or (cues == {"activity"} and sorts_work(evidence, name))


def _is_length(evidence: Evidence, name: Hashable) -> bool:
    """Whether a column, even one that never varies, could say how long each row lasted."""
    return evidence.kind(name) != "text" and vocabulary.unit_in_header(name) in ("hours", "minutes", "seconds")
