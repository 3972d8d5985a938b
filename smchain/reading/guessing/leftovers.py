"""Columns that a reading leaves unexplained, though they look as if they would change it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from smchain.base.labels import listing
from smchain.base.phrases import option, pasteable
from smchain.errors import LogError
from smchain.reading import event_words as said
from smchain.reading import vocabulary
from smchain.reading.guessing.evidence import MOST_TRIED, Evidence
from smchain.reading.guessing.questions import Doubt, Reading, Support
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.notes import Notes

_NOT_COUNTS = vocabulary.REMARK | vocabulary.IDENTIFIER | vocabulary.NOT_TIME | said.USAGE
_MOST_KINDS = 12
_COUNTED = vocabulary.word_set("of units unit items failures failed in group state parts no")


def left_by(evidence: Evidence, reading: Reading) -> list[Hashable]:
    taken = {value for name, values in reading.keywords.items() if name != "event_value" for value in values}
    return [name for name in evidence.unused if name not in taken]


def count_support(evidence: Evidence, name: Hashable) -> Support | None:
    """How plainly a column's header and cells say that it counts the units of a row."""
    cues = evidence.cues(name)
    if cues and cues <= said.FAILURES:
        return Support.LIKELY if _holds_counts(evidence, name) else None
    counting = cues & said.COUNT or (
        cues & {"number", "no", "num", "n"} and cues & {"units", "items", "failures", "in"}
    )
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
    """A header that counts something; or ones among uneven whole numbers, beside rows that otherwise differ."""
    if not _holds_counts(evidence, name):
        return False
    cues = evidence.cues(name)
    if cues & said.COUNT or (cues & {"number", "no", "num", "nr", "n"} and "of" in cues):  # Number of bearings
        return True
    if cues & _NOT_COUNTS - {"number", "no", "num", "nr"}:
        return False
    if set(evidence.values(name)) == {"1", "2"}:  # two groups
        return False
    values = evidence.numbers(name)
    is_uneven = np.nanmax(values) > len(evidence.values(name)) or np.mean(values == 1) > 0.5
    others = [*reading.keywords.get("duration", ()), *reading.keywords.get("event", ())]
    rows_differ = len(set(evidence.unit_codes(others).tolist())) > 0.9 * evidence.size
    are_mostly_ones = np.mean(values == 1) > 0.25
    return bool(
        np.nanmin(values) == 1 and is_uneven and rows_differ and (are_mostly_ones or not evidence.repeats(others))
    )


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
        first, *others = (reading.adding(Support.LIKELY, **{role: [name]}) for name in candidates)
        yield from (first, reading.adding(Support.LIKELY, ignore=candidates), *others)


def guess_count(evidence: Evidence, layout: LogLayout, notes: Notes) -> None:
    """Take a column of counts where the layout has a use for one. In a list of outages it can only be a doubt."""
    options = evidence.options
    if "count" in options.columns or not ("count" in layout.may_have or layout.lists_outages):
        return
    for name in evidence.unused:
        if not (support := count_support(evidence, name)):
            continue
        if "count" in layout.may_have and not evidence.varies_within(options.names("unit"), name):
            if support < Support.SURE:
                readings = Reading({"count": [name]}), Reading({"ignore": [name]})
                raise Doubt(f"Does {name!r} count the units that a row stands for?", readings)
            options.columns["count"] = [name]
            return
        if support == Support.SURE or evidence.cues(name) <= said.FAILURES:
            if layout.lists_outages and not evidence.given:
                question = f"{name!r} looks like a count, but a row can only be one outage. If it is one, ignore it."
                raise Doubt(question, [Reading({"ignore": [name]})])
            notes.warn("count_unread", "{column!r} looks like a count, but each row was counted once.", column=name)


def guess_age(evidence: Evidence, layout: LogLayout, notes: Notes) -> None:
    """A column called age is the time already spent in a state only if the rows bear that out."""
    options = evidence.options
    names = [name for name in evidence.unused if vocabulary.words(name) in (["age"], ["entry", "age"])]
    if "age" not in layout.may_have or "age" in options.columns or not names:
        return
    name = names[0]
    is_fresh = ~(evidence.numbers(name) > 0)
    later = evidence.successive(options.names("unit"), None)[1]
    if len(later):  # A sojourn that follows a jump has no age yet.
        fits = is_fresh[later].any()
    else:
        fits = is_fresh.mean() > 0.2 or (len(evidence.values(name)) == 1 and "duration" not in evidence.given)
    if fits or "entry" in evidence.cues(name):
        options.columns["age"] = [name]
    elif not len(later) and "state" not in evidence.given:
        readings = Reading({"age": [name]}), Reading({"ignore": [name]})
        raise Doubt(f"Is {name!r} the time already spent in the state when observation began?", readings)
    else:
        notes.add(
            "age_unread",
            "{column!r} was not read. If it is the time already spent in the first state, name it with {--age}.",
            warns=not len(later),
            column=name,
        )


def question_planned_work(evidence: Evidence, notes: Notes) -> None:
    """A list of work orders holds planned work beside the failures, and a column says which is which."""
    for name in evidence.unused[:MOST_TRIED]:
        values = evidence.values(name) if evidence.kind(name) == "text" else []
        planned = [value for value in values if said.says_planned(value)] if len(values) <= _MOST_KINDS else []
        if not 0 < len(planned) < len(values):
            continue
        failures = Reading({"where": [f"{name}!={value}" for value in planned]})
        if not evidence.given and str(name).casefold().rstrip().endswith(("type", "class", "category", "kind")):
            question = f"Is every row a failure, even with {listing(planned)} in {name!r}?"
            raise Doubt(question, [failures, Reading({"ignore": [name]})])
        notes.warn(
            "planned_work",
            "Rows with {values} in {column!r} count as failures too. To leave them out, give {flags}.",
            values=listing(planned),
            column=name,
            flags=failures.flags,
        )


def question_survivors(evidence: Evidence) -> None:
    """Refuse to take every life for a failure while a column of remarks says that some were none."""
    for name in evidence.unused[:MOST_TRIED]:
        if evidence.kind(name) == "text" and (lasting := [*filter(said.says_still_working, evidence.values(name))]):
            raise LogError(
                f"{name!r} holds {listing(lasting, 3)}, so not every row seems to end in a failure. Add a column that "
                f"says which do, and name it with {option('event')}. If all do, give {pasteable('ignore', name)}."
            )


def refuse_split_outcomes(evidence: Evidence) -> None:
    """Failures in one column and survivors in another, as ages or as counts, fit no layout."""
    fillers = vocabulary.word_set("number no num n of to at units time times count") | {*vocabulary.TIME_UNITS}

    def headed(cues: frozenset[str]) -> list[Hashable]:
        names = [name for name in evidence.unused if frozenset() < evidence.cues(name) - fillers <= cues]
        return [name for name in names[:MOST_TRIED] if evidence.kind(name) == "number"]

    failed = [name for name in headed(said.FAILED - {"event"}) if set(evidence.values(name)) - {"0", "1"}]
    others = [name for name in headed(said.CENSORED | {"inspected", "tested", "risk"}) if failed]
    if others := [name for name in others if set(evidence.values(name)) - {"0", "1"}]:
        raise LogError(
            f"{failed[0]!r} and {others[0]!r} seem to give failures and other units side by side. Put them in rows of "
            f"their own, with columns for the age, for Failed or Censored, and for any count. For failures found at "
            f"an inspection, give the ages between which they lie: {option('lower')} and {option('upper')}."
        )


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
