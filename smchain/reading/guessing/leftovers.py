"""What a reading leaves unexplained, though it looks as if it would change the figures."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from smchain.base.labels import listing
from smchain.base.notes import Note
from smchain.base.phrases import option, pasteable
from smchain.errors import LogError
from smchain.reading import event_words as said
from smchain.reading import vocabulary
from smchain.reading.cells.axis import microseconds_in
from smchain.reading.guessing.evidence import MOST_TRIED, Evidence
from smchain.reading.guessing.questions import Doubt, Reading, Support
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.notes import Notes

_ENDINGS = vocabulary.word_set("removal removed disposition outcome result")


def left_by(evidence: Evidence, reading: Reading) -> list[Hashable]:
    taken = {value for name, values in reading.keywords.items() if name != "event_value" for value in values}
    return [name for name in evidence.unused if name not in taken]


def with_role(reading: Reading, role: str, candidates: Sequence[Hashable], sure: bool) -> Iterator[Reading]:
    """A reading for each candidate in the role, and unless the one candidate is `sure`, a reading with none."""
    if not candidates:
        yield reading
    elif sure:
        yield reading.adding(**{role: candidates})
    else:
        first, *others = (reading.adding(Support.LIKELY, **{role: [name]}) for name in candidates)
        yield from (first, reading.adding(Support.LIKELY, ignore=candidates), *others)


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


def question_survivors(evidence: Evidence, notes: Notes) -> None:
    """Refuse to take every life for a failure while another column, or the ages, say that some were none."""
    age = evidence.options.names("duration")[0]
    if evidence.has_marks(age):
        return
    for name in evidence.unused[:MOST_TRIED]:
        if sign := _sign_of_survivors(evidence, name):
            raise LogError(
                f"{name!r} {sign}, so not every row need end in a failure. Name, or add, a column that says which do: "
                f"{option('event')}, with its values for a failure in {option('event_value')}. If all do, give "
                f"{pasteable('ignore', name)}."
            )
    ages = evidence.numbers(age)
    counts = np.unique(ages[~np.isnan(ages)], return_counts=True)[1]
    if len(counts) > 2 and counts[-1] > 2 * counts[:-1].max():
        doubt = (
            "Many lives end at the highest age in {column!r}, as when a test is stopped. Those that did not fail need "
            "a + after their age."
        )
        _stop_or_warn(evidence, notes, "maybe_survivors", doubt, age)


def question_found_failures(evidence: Evidence, notes: Notes) -> None:
    """A failure that an inspection finds happened at some time before it."""
    ages = evidence.options.names("duration")
    if ages and evidence.cues(ages[0]) & said.INSPECTED:
        doubt = (
            "Failures that were only found at the age in {column!r} happened before it. If so, put their ages in one "
            "column and those of the other units in a second, and name these with {--upper} and {--lower}."
        )
        _stop_or_warn(evidence, notes, "maybe_found_later", doubt, ages[0])


def question_totals(evidence: Evidence, notes: Notes, date: Hashable) -> None:
    """Failures do not come at even dates, but the totals of each day or month do."""
    units, length = evidence.options.names("unit"), evidence.options.names("duration")[0]
    if evidence.of_whole_units(units).is_grid(units, date):
        doubt = (
            "The dates are evenly spaced, so {column!r} seems to hold totals, which do not say when each failure "
            "came. Reliability needs a row for each failure."
        )
        is_plain = bool(evidence.cues(date) & {"month", "week"} or evidence.unit_codes(units).any())
        _stop_or_warn(evidence, notes, "maybe_totals", doubt, length, is_plain)


def question_downtime(evidence: Evidence, notes: Notes) -> None:
    """A ticket may be open for far longer than its unit was down."""
    start, end = evidence.options.names("start"), evidence.options.names("end")
    if len(start) != 1 or len(end) != 1 or evidence.kind(start[0]) != "date":
        return
    for name in evidence.unused[:MOST_TRIED]:
        unit = vocabulary.unit_in_header(name)
        if not (unit and evidence.cues(name) & {"downtime", "down"} and evidence.kind(name) == "number"):
            continue
        spans = evidence.numbers(end[0]) - evidence.numbers(start[0])
        lengths = evidence.numbers(name) * microseconds_in(unit)
        if np.count_nonzero(spans > 2 * lengths) > np.count_nonzero(spans + lengths > 0) / 2:
            if not (evidence.is_described or evidence.cues(start[0]) & (vocabulary.BEGIN | vocabulary.FAILING)):
                readings = Reading({"start": start, "duration": [name]}), Reading({"ignore": [name]})
                raise Doubt(f"{name!r} is far less than the time until {end[0]!r}. Which is the time down?", readings)
            doubt = "{column!r} is far less than the time from start to end. To use it, name it with {--duration}."
            notes.warn("length_unread", doubt, column=name)


def _stop_or_warn(
    evidence: Evidence, notes: Notes, kind: str, doubt: str, length: Hashable, is_plain: bool = True
) -> None:
    """A doubt that no option mends stops a guess. Once the user has said what the table is, it is a warning."""
    if is_plain and not evidence.is_described:
        note = Note(kind, doubt, values={"column": length})
        raise LogError(f"{note} To read the table as it stands, give {pasteable('duration', length)}.")
    notes.warn(kind, doubt, column=length)


def _sign_of_survivors(evidence: Evidence, name: Hashable) -> str | None:
    cues, values, kind = evidence.cues(name), evidence.values(name), evidence.kind(name)
    if kind == "text" and (lasting := [*filter(said.says_still_working, values)]):
        return f"holds {listing(lasting, 3)}"
    if evidence.is_described:
        return None
    if kind == "text" and cues & _ENDINGS and len(values) > 1:
        return f"holds {listing(values, 6)}"
    is_of_failures = cues & said.FAILED and (kind == "date" or cues & said.MODE - said.FAILED)
    return "has empty cells" if is_of_failures and "" in evidence.texts(name) else None
