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

_FILLERS = word_set("number no num n of to at units time times count total") | {*TIME_UNITS} | said.CUMULATIVE
_UNFAILED = word_set("survived survivor survivors surviving unfailed remaining passed pass ok good working")
# The words of a header, and what they may mean. The first kind of header that a table has is read.
_SENSES = [
    (said.CENSORED - _UNFAILED | word_set("censor withdrawn withdrawals removed removals"), ("withdrawn",)),
    (word_set("risk"), ("at-risk",)),
    (word_set("inspected tested sample size"), ("tested", "retested")),
    (_UNFAILED, ("remaining", "withdrawn", "passed")),
]


def life_table_readings(evidence: Evidence) -> Iterator[Reading]:
    """The senses of the other column that its header and its numbers allow. Tables that only look alike are refused."""
    if not evidence.allows("life-table", {"duration", "count", "others"}):
        return
    events = [name for name in evidence.unused if evidence.cues(name) == {"n", "event"}]
    events += _headed(evidence, word_set("events deaths returns claims"))
    failures = evidence.named("count", _headed(evidence, said.FAILED - {"event"}) or events)
    if len(failures) != 1:
        return
    others, senses = _others(evidence)
    if others and evidence.cues(failures[0]) & said.CUMULATIVE and "count" not in evidence.given:
        raise LogError(
            f"{failures[0]!r} seems to be a running total. Add a column with the new failures of each row, and name it "
            f"with {option('count')}."
        )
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
        if "tested" in senses and _same_units_return(evidence, failures[0], others[0]):
            senses = tuple(dict.fromkeys(["retested", *senses]))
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


def _same_units_return(evidence: Evidence, failures: Hashable, others: Hashable) -> bool:
    """Whether most rows begin with the units that the row before left, as in several tests one below another."""
    failed, tested = evidence.numbers(failures), evidence.numbers(others)
    return bool(evidence.size > 1 and np.mean(tested[1:] == (tested - failed)[:-1]) >= 0.5)


def _refuse_lookalikes(evidence: Evidence, failures: Hashable, others: list[Hashable], ages: list[Hashable]) -> None:
    if others and not evidence.is_binary(others[0]):
        raise LogError(
            f"{failures!r} and {others[0]!r} seem to give failures and other units side by side. If they are numbers "
            f"of units, name the column of ages with {option('duration')}. If they are ages, put them in one column, "
            "with a + after the age of each unit that did not fail."
        )
    labels = [name for name in evidence.unused[:MOST_TRIED] if evidence.kind(name) == "text"]
    is_keyed = evidence.unit_names() or evidence.dates or any(not evidence.repeats([name]) for name in labels)
    if is_keyed and evidence.cues(failures) & said.FAILURES and (totals := [*filter(said.names_usage, ages)]):
        raise LogError(
            f"{failures!r} and {totals[0]!r} seem to be totals, which do not say when each failure came. Their ratio "
            "is the MTBF; reliability needs a row for each failure. If a row is the life of so many units, name the "
            f"columns with {option('duration')} and {option('count')}."
        )
