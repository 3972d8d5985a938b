"""Whether each row is an age with a number of failures, and what the number beside it counts."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np

from smchain.base.phrases import option
from smchain.errors import LogError
from smchain.reading import event_words as said
from smchain.reading.guessing.evidence import MOST_TRIED, Evidence
from smchain.reading.guessing.questions import Reading, Support
from smchain.reading.layouts.life_tables import last_seen_working
from smchain.reading.options import OTHERS_ARE
from smchain.reading.vocabulary import TIME_UNITS, time_role, word_set

_FILLERS = word_set("number no num n of to at units time times count total") | {*TIME_UNITS}
_UNFAILED = word_set("survived survivor survivors surviving unfailed remaining passed pass ok good working")
# The words of a header, and what they may mean. The first kind of header that a table has is read.
_SENSES = [
    (said.CENSORED - _UNFAILED | word_set("censor withdrawn withdrawals removed removals"), ("withdrawn",)),
    (word_set("risk"), ("at-risk",)),
    (word_set("inspected tested sample size"), ("tested", "at-risk")),
    (_UNFAILED, ("remaining", "withdrawn", "passed")),
]


def life_table_readings(evidence: Evidence) -> Iterator[Reading]:
    """The senses of the other column that its header and its numbers allow. Tables that only look alike are refused."""
    if not evidence.allows("life-table", {"duration", "count", "others"}):
        return
    events = [name for name in evidence.unused if evidence.cues(name) in ({"n", "event"}, {"events"}, {"deaths"})]
    failures = evidence.named("count", _headed(evidence, said.FAILED - {"event"}) or events)
    if len(failures) != 1:
        return
    others, senses = _others(evidence)
    # A column of 0 and 1 is a flag, unless numbers of censored units stand beside it.
    is_flag = evidence.is_binary(failures[0]) and (senses != ("withdrawn",) or evidence.is_binary(others[0]))
    if is_flag and not evidence.options.layout:
        return
    free = [name for name in evidence.unused[:MOST_TRIED] if name not in (*failures, *others)]
    ages = evidence.named("duration", [name for name in free if _is_age(evidence, name)])
    if not others or not ages:
        if not evidence.is_described:
            _refuse_lookalikes(evidence, failures[0], others, ages)
        return
    if given := evidence.options.others_are:
        senses = (given,)
    else:
        senses = tuple(sense for sense in senses if _adds_up(evidence, failures[0], others[0], sense)) or senses[:1]
    support = Support.SURE if len(ages) == len(senses) == 1 else Support.LIKELY
    for age in ages:
        columns = {"duration": [age], "count": failures, "others": others}
        yield from (Reading({"layout": ["life-table"], **columns, "others_are": [each]}, support) for each in senses)


def _headed(evidence: Evidence, cues: frozenset[str]) -> list[Hashable]:
    names = [name for name in evidence.unused if frozenset() < evidence.cues(name) - _FILLERS <= cues]
    return [name for name in names[:MOST_TRIED] if evidence.kind(name) == "number"]


def _others(evidence: Evidence) -> tuple[list[Hashable], tuple[str, ...]]:
    """The column of other units, if there is one, and what it may count."""
    if "others" in evidence.given:
        return evidence.options.names("others"), OTHERS_ARE
    for cues, senses in _SENSES:
        if names := _headed(evidence, cues):
            return names[:1], senses
    return [], ()


def _is_age(evidence: Evidence, name: Hashable) -> bool:
    return bool(said.names_usage(name) or time_role(name)) and evidence.is_measure(name)


def _adds_up(evidence: Evidence, failures: Hashable, others: Hashable, sense: str) -> bool:
    failed, beside = (np.nan_to_num(evidence.numbers(name)) for name in (failures, others))
    return bool((last_seen_working(failed, beside, sense) >= 0).all())


def _refuse_lookalikes(evidence: Evidence, failures: Hashable, others: list[Hashable], ages: list[Hashable]) -> None:
    if others and not evidence.is_binary(others[0]):
        raise LogError(
            f"{failures!r} and {others[0]!r} seem to give failures and other units side by side. If they are numbers "
            f"of units, name the column of ages with {option('duration')}. If they are ages, put them in one column, "
            "with a + after the age of each unit that did not fail."
        )
    is_keyed = evidence.unit_names() or any(evidence.kind(name) == "date" for name in evidence.unused[:MOST_TRIED])
    if is_keyed and evidence.cues(failures) & said.FAILURES and (totals := [*filter(said.names_time_up, ages)]):
        raise LogError(
            f"{failures!r} and {totals[0]!r} seem to be totals, which do not say when each failure came. Their ratio "
            "is the MTBF; reliability needs a row for each failure. If a row is the life of so many units, name the "
            f"columns with {option('duration')} and {option('count')}."
        )
