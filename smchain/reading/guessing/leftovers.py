"""Columns that a reading leaves unexplained, though they look as if they would change it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

from smchain.base.labels import listing
from smchain.base.phrases import option, pasteable
from smchain.errors import LogError
from smchain.reading import event_words as said
from smchain.reading import vocabulary
from smchain.reading.guessing.evidence import MOST_TRIED, Evidence
from smchain.reading.guessing.questions import Doubt, Reading, Support
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.notes import Notes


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


def question_survivors(evidence: Evidence) -> None:
    """Refuse to take every life for a failure while a column of remarks says that some were none."""
    for name in evidence.unused[:MOST_TRIED]:
        if evidence.kind(name) == "text" and (lasting := [*filter(said.says_still_working, evidence.values(name))]):
            raise LogError(
                f"{name!r} holds {listing(lasting, 3)}, so not every row seems to end in a failure. Add a column that "
                f"says which do, and name it with {option('event')}. If all do, give {pasteable('ignore', name)}."
            )
