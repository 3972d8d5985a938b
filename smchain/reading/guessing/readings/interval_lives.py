"""Whether each row is a life that ends between a lower and an upper age."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.reading import event_words as said
from smchain.reading.guessing.counts import with_counts
from smchain.reading.guessing.evidence import Evidence
from smchain.reading.guessing.leftovers import left_by, with_role
from smchain.reading.guessing.questions import Keywords, Reading, Support


def interval_life_readings(evidence: Evidence) -> Iterator[Reading]:
    if not evidence.allows("lifetimes", {"lower", "upper", "entry", "count", "event"}):
        return
    lower, upper = (
        evidence.named(role, [name for name in evidence.unused if role in evidence.cues(name)])
        for role in ("lower", "upper")
    )
    asked = evidence.options.layout == "lifetimes"
    if len(lower) != 1 or len(upper) != 1 or not (asked or evidence.kind(lower[0]) in ("number", "length")):
        return
    keywords: Keywords = {"layout": ["lifetimes"], "lower": lower, "upper": upper}
    has_survivors = bool((evidence.texts(upper[0]) == "").any())
    reading = Reading(keywords, Support.SURE if asked or has_survivors else Support.POSSIBLE)
    if not (evidence.numbers(lower[0]) == evidence.numbers(upper[0])).any():
        # The ages then say all that a column of the kind of censoring could.
        kinds = [
            name for name in left_by(evidence, reading) if evidence.cues(name) & {"censored", "censoring", "censor"}
        ]
        reading = reading.adding(ignore=kinds)
    for counted in with_counts(evidence, reading):
        free = [] if "entry" in evidence.given else left_by(evidence, counted)
        entries = [name for name in free if evidence.cues(name) & said.LATE_ENTRY and evidence.is_measure(name)]
        yield from with_role(counted, "entry", entries, sure=len(entries) == 1)
