"""Whether each row is a life: a length of time with a flag, or a length of time up."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np

from smchain.reading import event_words as said
from smchain.reading import vocabulary
from smchain.reading.guessing.counts import count_support, with_counts
from smchain.reading.guessing.event_flags import EventFlag, best, event_flags, mode_column
from smchain.reading.guessing.evidence import MOST_TRIED, Evidence
from smchain.reading.guessing.leftovers import left_by, with_role
from smchain.reading.guessing.questions import Reading, Support
from smchain.reading.guessing.state_columns import state_columns
from smchain.reading.vocabulary import meaning, time_role

_TIME_DOWN = vocabulary.MENDING - {"up"} | vocabulary.word_set("downtime down outage ttr mttr lost delay")
_ENOUGH_CHANGES = 15  # rows in a row with a new outcome, which separate lives would hardly show
_BOUNDS = vocabulary.word_set("lower upper left right")


def lifetime_readings(evidence: Evidence) -> Iterator[Reading]:
    if not evidence.allows("lifetimes", {"duration", "event", "entry", "count", "cause"}):
        return
    asked = evidence.options.layout == "lifetimes" or "entry" in evidence.given
    if not asked and _is_of_another_kind(evidence):
        yield from _runs_between_repairs(evidence)
        return
    flags = best([flag for flag in event_flags(evidence) if flag.support or not _names_time(evidence, flag.column)])
    if any(map(evidence.has_marks, _durations(evidence, None)[0])):
        flags = [flag for flag in flags if flag.support > Support.POSSIBLE]
    choices: list[EventFlag | None] = [*flags]
    may_all_fail = not flags or flags[0].support == Support.POSSIBLE or (flags[0].modes and not flags[0].telling)
    if may_all_fail and "event" not in evidence.given:
        choices.append(None)
    for flag in choices[:MOST_TRIED]:
        durations, named = _durations(evidence, flag)
        for duration in durations:
            reading = Reading({"layout": ["lifetimes"], "duration": [duration]}, Support.SURE)
            reading = reading.adding(**(flag.keywords if flag else {}), **mode_column(evidence, flag))
            is_open = bool(flags) and flags[0].column not in reading.keywords.get("cause", ())
            if flag is None and is_open:
                reading = reading.adding(ignore=list(dict.fromkeys(each.column for each in flags)))
            for each in _with_units(evidence, reading, duration, asked):
                support = _support(evidence, each, duration, flag)
                if asked or "event" in evidence.given:
                    support = Support.SURE if flag is None else max(flag.support, Support.LIKELY)
                elif flag is None and is_open:
                    support = min(support, Support.LIKELY)
                elif not named and not (flag and flag.telling):
                    support = Support.POSSIBLE
                if support == Support.POSSIBLE and _leaves_too_much(evidence, each, named):
                    continue
                for counted in with_counts(evidence, each.adding(support)):
                    yield from _with_entry(evidence, counted, duration)


def _names_time(evidence: Evidence, name: Hashable) -> bool:
    return evidence.kind(name) == "number" and bool(time_role(name) or evidence.cues(name) & {*vocabulary.TIME_UNITS})


def _leaves_too_much(evidence: Evidence, reading: Reading, named: bool) -> bool:
    """Whether a reading with little support is not even worth offering."""
    free = left_by(evidence, reading)[:MOST_TRIED]
    if "event" in reading.keywords:
        return bool(set(free) & set(state_columns(evidence)[0]))
    others = [name for name in free if evidence.is_measure(name) and not count_support(evidence, name)]
    has_other_times = any(time_role(name) and "age" not in evidence.cues(name) for name in others)
    return bool(state_columns(evidence)[0] or (others and not named) or has_other_times)


def _is_of_another_kind(evidence: Evidence) -> bool:
    """Whether there is a next state, a time down, or an end beside a start that is a date or not an age."""
    if state_columns(evidence)[1] or any(evidence.cues(name) & {"lower", "upper"} for name in evidence.unused):
        return True
    timed = [name for name in evidence.unused if time_role(name) and evidence.kind(name) != "text"]
    if any(evidence.cues(name) & _TIME_DOWN and not said.names_time_up(name) for name in timed):
        return True
    if len(evidence.dates) > 1:
        lengths = [name for name in evidence.unused if said.names_time_up(name) or evidence.cues(name) & said.USAGE]
        return all(evidence.kind(name) == "date" for name in lengths)
    return False


def _runs_between_repairs(evidence: Evidence) -> Iterator[Reading]:
    """With a time up and a time down in each row, and no dates, the times up alone can be read."""
    free = evidence.unused[:MOST_TRIED]
    runs = [name for name in free if said.names_time_up(name) and evidence.is_measure(name)]
    if len(runs) == 1 and not evidence.given and not evidence.dates:
        # A column such as Cycle that only numbers the rows would be taken for the start of each outage.
        is_numbered = any(time_role(name) == "time" and evidence.is_row_number(name) for name in free)
        reading = Reading(
            {"layout": ["lifetimes"], "duration": runs}, Support.LIKELY if is_numbered else Support.POSSIBLE
        )
        yield from _with_units(evidence, reading, runs[0], asked=False)


def _durations(evidence: Evidence, flag: EventFlag | None) -> tuple[list[Hashable], bool]:
    """The columns that could hold the age at the end, and whether their headers say so."""
    if "duration" in evidence.given:
        return evidence.options.names("duration"), True

    def rank(name: Hashable) -> int:
        cues = evidence.cues(name)
        if cues & (said.LATE_ENTRY | vocabulary.BEGIN | _BOUNDS) or count_support(evidence, name):
            return -1
        if said.names_time_up(name):
            return 4
        is_calendar = cues & {"year", "month", "date", "day", "week"}
        is_time = time_role(name) or cues & {*vocabulary.TIME_UNITS, *said.USAGE, "months", "exit"} - {"age"}
        if is_time and cues != {"year"}:
            return 2 if is_calendar else 3
        return 1 if "age" in cues else 0

    free = [name for name in evidence.unused if flag is None or name != flag.column]
    ranks = {name: rank(name) for name in free}
    for level in (4, 3, 2, 1, 0):
        found = [name for name in free if ranks[name] == level][:MOST_TRIED]
        found = [name for name in found if evidence.is_measure(name) and not evidence.is_binary(name)]
        if found := [name for name in found if level or len(evidence.values(name)) > 1]:
            return found[:4], level > 0
    return [], False


def _with_units(evidence: Evidence, reading: Reading, duration: Hashable, asked: bool) -> Iterator[Reading]:
    """A name that comes back is a unit with several runs, or else a kind of part."""
    if "unit" in evidence.given:
        yield reading.adding(unit=evidence.options.names("unit"))
        return
    names = [name for name in evidence.unit_names() if name in left_by(evidence, reading)]
    are_runs = bool(evidence.cues(duration) & said.ONE_RUN)
    if unique := [name for name in names if not evidence.repeats([name])]:
        yield reading.adding(unit=unique[:1])
    elif names:
        yield from with_role(reading, "unit", names, sure=len(names) == 1 and (are_runs or bool(evidence.dates)))
    else:
        others = [name for name in left_by(evidence, reading)[:MOST_TRIED] if evidence.could_be_unit(name)]
        others = [name for name in others if evidence.kind(name) == "text" and evidence.repeats([name])]
        if are_runs and not asked:
            yield from with_role(reading.adding(unit=[]), "unit", others, sure=False)
        elif "event" in reading.keywords and not asked:
            closing = [name for name in others if _is_censored_once_each(evidence, reading, name)]
            yield from with_role(reading, "unit", closing, sure=False)
        else:
            yield reading


def _is_censored_once_each(evidence: Evidence, reading: Reading, name: Hashable) -> bool:
    flag = EventFlag(reading.keywords["event"][0], tuple(map(str, reading.keywords["event_value"])), Support.SURE)
    censored = np.bincount(evidence.unit_codes([name]), ~flag.failed(evidence))
    return bool(censored.max() == 1 and censored.mean() > 0.5)


def _support(evidence: Evidence, reading: Reading, duration: Hashable, flag: EventFlag | None) -> Support:
    """Whether the rows look like lives, rather than like the states of a unit over time."""
    if time_role(duration) == "end" and any(time_role(name) == "start" for name in left_by(evidence, reading)):
        is_age = "age" in evidence.cues(duration) or said.names_time_to_failure(duration)
        return flag.support if flag and is_age else Support.POSSIBLE
    free = left_by(evidence, reading)[:MOST_TRIED]
    states = [name for name in state_columns(evidence)[0] if name in free and len(evidence.values(name)) > 1]
    if any(meaning(value) for name in states for value in evidence.values(name)):
        return Support.POSSIBLE
    named = [name for name in evidence.unit_names() if evidence.repeats([name])]
    units = list(reading.keywords.get("unit", named[:1]))
    is_one_each = bool(units) and evidence.size > 1 and not evidence.repeats(units)
    earlier, later = evidence.successive(units, None)
    is_ordered = _is_ordered(evidence, units, duration)
    is_dated = bool(evidence.dates)
    if flag is None:
        if states or {"start", "end"} <= set(map(time_role, free)):
            return Support.POSSIBLE
        if evidence.has_marks(duration):  # An age of 65+ may be a band, and a length beside a date an outage.
            return Support.LIKELY if is_dated or evidence.cues(duration) == {"age"} else Support.SURE
        if not said.names_time_up(duration):
            return Support.POSSIBLE
        is_meter = is_ordered and (units or evidence.cues(duration) & said.CUMULATIVE)
        return Support.LIKELY if is_meter else Support.SURE
    failed, support = flag.failed(evidence), flag.support
    if not flag.telling and _pile_up_last(evidence.numbers(duration), failed):
        support = min(support, Support.LIKELY)
    is_time = not (said.names_time_up(duration) or evidence.cues(duration) & said.USAGE)
    if is_time and is_dated and not flag.telling:  # A date and a length may as well be an outage.
        support = min(support, Support.LIKELY)
    # One unit's stays would not follow another in the same state.
    texts = evidence.texts(flag.column)
    comes_again = bool((texts[earlier] == texts[later]).any())
    always_changes = not comes_again and len(later) >= _ENOUGH_CHANGES
    if always_changes and time_role(duration) == "duration" and "censored" not in evidence.values(flag.column):
        support = min(support, Support.LIKELY)
    if is_one_each or any(map(said.says_censored, evidence.values(flag.column))):
        return support
    alternates = bool(len(later)) and bool((failed[earlier] != failed[later]).all())
    rises = evidence.numbers(duration)[later] - evidence.numbers(duration)[earlier]
    is_regular = is_ordered and len(rises) > 1 and np.mean(rises == np.median(rises)) > 0.8
    if units and not is_regular:
        at_most_once = np.bincount(evidence.unit_codes(units), ~failed).max() <= 1
        is_runs = at_most_once and (flag.telling or (failed[earlier] & failed[later]).any())
        if is_runs and not is_ordered and evidence.cues(duration) & said.ONE_RUN:
            return support
        return min(support, Support.LIKELY) if is_runs or (flag.telling and not is_ordered) else Support.POSSIBLE
    if is_regular or (not flag.telling and (alternates or {"up", "down"} & set(evidence.values(flag.column)))):
        return Support.POSSIBLE
    groups = [name for name in free if evidence.could_be_unit(name) and len(evidence.values(name)) <= evidence.size / 2]
    histories = [name for name in groups if not evidence.repeats([name, duration])]
    if flag.telling:
        # Units under a header that is not known, each seen at the same times or in time order.
        is_shared = len(evidence.values(duration)) <= evidence.size / 2
        has_histories = any(is_shared or _is_ordered(evidence, [name], duration) for name in histories)
        return min(support, Support.LIKELY) if (is_ordered and alternates) or has_histories else support
    has_other_states = evidence.kind(flag.column) == "text" and None in map(said.outcome, evidence.values(flag.column))
    if is_dated or always_changes:
        return Support.POSSIBLE
    if has_other_states and len(evidence.values(flag.column)) > 2:
        return min(support, Support.LIKELY if comes_again else Support.POSSIBLE)
    if time_role(duration) == "duration" and flag.column in state_columns(evidence)[0] and not histories:
        return Support.LIKELY if is_time else max(support, Support.LIKELY)  # As sojourns, the rows would alternate.
    if is_time and (is_ordered or histories or time_role(duration) == "duration"):
        return min(support, Support.LIKELY)
    return support


def _is_ordered(evidence: Evidence, units: list[Hashable], name: Hashable) -> bool:
    """Whether a column only rises, or only falls, down the rows of each unit."""
    earlier, later = evidence.successive(units, None)
    rises = evidence.numbers(name)[later] - evidence.numbers(name)[earlier]
    return bool(len(rises) and ((rises > 0).all() or (rises < 0).all()))


def _pile_up_last(ages: np.ndarray, failed: np.ndarray) -> bool:
    """A test that stops at a set age leaves its survivors there, so failures that pile up there are suspect."""
    last = ages == np.nanmax(ages, initial=0)
    return bool(last.sum() > 1 and failed[last].all() and not failed.all())


def _with_entry(evidence: Evidence, reading: Reading, duration: Hashable) -> Iterator[Reading]:
    """An age at entry is never past the end. Under another header, it must come near the end to be suspected."""
    free = [] if "entry" in evidence.given else left_by(evidence, reading)[:MOST_TRIED]
    free = [name for name in free if evidence.kind(name) == evidence.kind(duration)]
    for name in free:
        if "last" in evidence.cues(name) and evidence.cues(name) & said.INSPECTED and "duration" not in evidence.given:
            kept = {role: values for role, values in reading.keywords.items() if role not in ("duration", "cause")}
            yield Reading({**kept, "lower": [name], "upper": [duration]}, Support.LIKELY)
    named = [name for name in free if evidence.cues(name) & (said.LATE_ENTRY | vocabulary.BEGIN)]
    if named := [name for name in named if evidence.is_measure(name)]:
        fits = len(named) == 1 and evidence.is_later(named[0], duration)
        yield from with_role(reading, "entry", named, sure=fits)
        return
    ends = evidence.numbers(duration)
    suspects = [
        name
        for name in free
        if evidence.is_measure(name)
        and evidence.is_later(name, duration)
        and np.nanmin(evidence.numbers(name)) >= 0
        and np.nanmax(evidence.numbers(name)) > max(np.nanmin(ends), np.nanmedian(ends) / 4)
    ]
    yield from with_role(reading, "entry", suspects, sure=False)
