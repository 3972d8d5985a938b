"""Whether each row is a life that ends between a lower and an upper age."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from smchain.reading import event_words as said
from smchain.reading.guessing.counts import count_support, with_counts
from smchain.reading.guessing.evidence import Evidence
from smchain.reading.guessing.leftovers import left_by, with_role
from smchain.reading.guessing.questions import Keywords, Reading, Support
from smchain.reading.guessing.state_columns import state_columns
from smchain.reading.vocabulary import time_role


def interval_life_readings(evidence: Evidence) -> Iterator[Reading]:
    if not evidence.allows("lifetimes", {"lower", "upper", "entry", "count", "event"}):
        return
    lower, upper = (
        evidence.named(role, [name for name in evidence.unused if role in evidence.cues(name)])
        for role in ("lower", "upper")
    )
    asked = evidence.options.layout == "lifetimes"
    if not (lower or upper):
        yield from _bands(evidence)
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


def _bands(evidence: Evidence) -> Iterator[Reading]:
    """Bands of age that touch, each with a number of units, as read-outs of a test give them."""
    starts, ends = ([name for name in evidence.unused if time_role(name) == role] for role in ("start", "end"))
    if len(starts) != 1 or len(ends) != 1 or evidence.unit_names() or any(state_columns(evidence)):
        return
    counts = [name for name in evidence.unused if count_support(evidence, name)]
    if len(counts) == 1 and evidence.kind(starts[0]) == "number" and evidence.size > 1:
        lower, upper = evidence.numbers(starts[0]), evidence.numbers(ends[0])
        if np.isin(upper, lower).mean() >= 0.5:
            yield Reading({"layout": ["lifetimes"], "lower": starts, "upper": ends, "count": counts})
