"""Rows of a list of outages or failures that may be neither: planned work, mere warnings, days with no stop."""

from __future__ import annotations

from collections.abc import Hashable

from smchain.base.labels import listing
from smchain.reading import event_words as said
from smchain.reading.cells.kinds import is_bare
from smchain.reading.guessing.evidence import MOST_TRIED, Evidence
from smchain.reading.guessing.leftovers import question_totals
from smchain.reading.guessing.questions import Doubt, Reading
from smchain.reading.notes import Notes
from smchain.reading.vocabulary import MERE_WARNING, UNIT, severity, time_role, word_set

_MOST_KINDS = 12
# How a header that sorts rows ends.
_SORTING = ("type", "class", "category", "kind", "severity", "level", "status", "activity", "resolution")
_UNPLANNED = word_set("breakdown corrective reactive unplanned unscheduled forced cm em pm01 incident emergency")
_NO_STOPS = {"cancelled", "canceled", "rejected", "duplicate", "false alarm", "no fault found", "nff"}
_STOPPED = said.MARKS_FAILURE | word_set("down outage stopped")
_MANY_ZEROS = 0.1  # of the rows


def question_other_rows(evidence: Evidence, notes: Notes) -> None:
    """Ask about such rows; or only warn, once the user has said what the table is.

    A planned stop is still time down, so in a list of outages it calls for a warning only.
    """
    lists_stops = evidence.options.layout != "failures"
    for name in evidence.unused[:MOST_TRIED]:
        if others := _marked_by_yes_or_no(evidence, name):
            is_slight = lists_stops and bool(evidence.cues(name) & said.PLANNED)
        elif others := _marked_by_words(evidence, name):
            is_slight = lists_stops and not any(map(_is_no_stop, others))
            is_slight |= not str(name).casefold().endswith(_SORTING)
            is_slight |= "pm01" in evidence.values(name)  # Each site gives SAP's other order types its own meanings.
        else:
            continue
        _question(evidence, notes, name, others, None if is_slight else Reading({"ignore": [name]}))
    starts, lengths = evidence.options.names("start"), evidence.options.names("duration")
    if len(starts) == len(lengths) == 1 and evidence.kind(starts[0]) == "date" and is_bare(evidence.cells(starts[0])):
        zeros = evidence.numbers(lengths[0]) == 0
        if _MANY_ZEROS < zeros.mean() < 1:
            others = sorted(set(evidence.texts(lengths[0])[zeros]))
            _question(evidence, notes, lengths[0], others, Reading({"duration": lengths}))
        elif time_role(starts[0]) == "time":
            question_totals(evidence, notes, starts[0])


def _question(evidence: Evidence, notes: Notes, name: Hashable, others: list[str], keeping: Reading | None) -> None:
    """With no reading for `keeping` the rows, the doubt is too slight to stop for."""
    without = Reading({"where": [f"{name}!={value}" for value in others]})
    if keeping and not evidence.is_described:
        raise Doubt(f"Is every row a failure, even with {listing(others)} in {name!r}?", [without, keeping])
    notes.warn(
        "maybe_no_failures",
        "Rows with {values} in {column!r} count as failures too. To leave them out, give {flags}.",
        values=listing(others),
        column=name,
        flags=without.flags,
    )


def _marked_by_yes_or_no(evidence: Evidence, name: Hashable) -> list[str]:
    """The no under a header such as Failed, or the yes under one such as Planned."""
    cues = evidence.cues(name) - said.FLAG_FILLERS - UNIT
    if not cues or not (cues <= _STOPPED or cues <= said.PLANNED):
        return []
    values = set(evidence.texts(name))
    if not values & said.TRUE or not values - said.TRUE or not values <= said.TRUE | said.FALSE | {""}:
        return []
    return sorted(values & said.TRUE if cues <= said.PLANNED else values - said.TRUE)


def _marked_by_words(evidence: Evidence, name: Hashable) -> list[str]:
    values = evidence.values(name) if evidence.kind(name) == "text" else []
    if len(values) > _MOST_KINDS:
        return []
    if sorts_work(evidence, name):
        return [each for each in values if each not in _UNPLANNED and not said.outcome(each)]
    others = [each for each in values if said.says_planned(each) or _is_no_stop(each)]
    return others if len(others) < len(values) else []


def sorts_work(evidence: Evidence, name: Hashable) -> bool:
    """Whether a column tells breakdowns from other work. An emergency may be a mere priority."""
    return bool(set(evidence.values(name)) & _UNPLANNED - {"emergency"})


def _is_no_stop(value: str) -> bool:
    return value in _NO_STOPS or severity(value) <= MERE_WARNING
