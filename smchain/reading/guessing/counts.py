"""Columns that count the units for which a row stands."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np

from smchain.reading import event_words as said
from smchain.reading import vocabulary
from smchain.reading.guessing.evidence import MOST_TRIED, Evidence
from smchain.reading.guessing.leftovers import left_by, with_role
from smchain.reading.guessing.questions import Doubt, Reading, Support
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.notes import Notes

_NOT_COUNTS = vocabulary.REMARK | vocabulary.IDENTIFIER | vocabulary.NOT_TIME | said.USAGE

_COUNTED = vocabulary.word_set("of units unit items failures failed in group state parts no")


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


def guess_count(evidence: Evidence, layout: LogLayout, notes: Notes) -> None:
    """Take a column of counts where the layout has a use for one. In a list of outages it can only be a doubt."""
    options = evidence.options
    if "count" in options.columns or not ("count" in layout.may_have or layout.lists_outages):
        return
    for name in evidence.unused:
        if not (support := count_support(evidence, name)):
            continue
        if "count" in layout.may_have and not evidence.varies_within(options.names("unit"), name):
            if support == Support.SURE:
                options.columns["count"] = [name]
                return
            if not evidence.is_described and not evidence.repeats(options.names("unit")):
                readings = Reading({"count": [name]}), Reading({"ignore": [name]})
                raise Doubt(f"Does {name!r} count the units that a row stands for?", readings)
            notes.warn("count_unread", "If {column!r} counts the units of a row, name it with {--count}.", column=name)
        elif support == Support.SURE or evidence.cues(name) <= said.FAILURES:
            if layout.lists_outages and not evidence.given and evidence.cues(name) & said.FAILURES:
                question = f"{name!r} looks like a count, but a row can only be one outage. If it is one, ignore it."
                raise Doubt(question, [Reading({"ignore": [name]})])
            notes.warn("count_unread", "{column!r} looks like a count, but each row was counted once.", column=name)
