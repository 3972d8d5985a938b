"""Which column tells the units apart."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from smchain.base.labels import listing
from smchain.reading import vocabulary
from smchain.reading.files.tables import FILE_COLUMN
from smchain.reading.guessing.evidence import MOST_TRIED, Evidence
from smchain.reading.guessing.questions import Doubt, Reading, ask_for_column
from smchain.reading.notes import Notes
from smchain.reading.vocabulary import is_unit_name


def guess_unit(evidence: Evidence, notes: Notes) -> None:
    """Fill in the unit's column, or none if the log is of one unit."""
    options, frame = evidence.options, evidence.table.frame
    if "unit" in options.columns:
        return
    named = [name for name in evidence.unit_names() if is_unit_name(name)]
    if len(named) > 1 and all(_same_grouping(evidence, named[0], other) for other in named[1:MOST_TRIED]):
        named = named[:1]
    if len(named) > 1:
        alike = [name for name in evidence.unused if str(name).startswith(tuple(map(str, named[:MOST_TRIED])))]
        raise ask_for_column("unit", alike[:5], Reading({"unit": named[:3]}))
    if named:
        options.columns["unit"] = named
        question_places(evidence, named[0])
        return
    others = [name for name in evidence.unused if evidence.could_be_unit(name)]
    telling = [name for name in others[:MOST_TRIED] if name == FILE_COLUMN or _parts_overlaps(evidence, name)]
    if telling or (others and not evidence.given):
        raise ask_for_column("unit", (telling if evidence.given else others)[:5], Reading({"unit": []}))
    options.columns["unit"] = [] if options.by is None or options.by not in frame else [options.by]
    if others and not options.columns["unit"]:
        notes.warn(
            "one_unit_assumed",
            "All rows were taken as one unit. If one of {columns} tells units apart, name it with {--unit}.",
            columns=listing(others),
        )


def _parts_overlaps(evidence: Evidence, name: Hashable) -> bool:
    """Whether rows overlap in time, but never those that agree in this column."""
    starts, ends = evidence.options.names("start"), evidence.options.names("end")
    if len(starts) != 1 or len(ends) != 1 or not evidence.repeats([name]):
        return False

    def overlap(units: list[Hashable]) -> bool:
        earlier, later = evidence.successive(units, starts[0])
        end = np.nan_to_num(evidence.numbers(ends[0])[earlier], nan=np.inf)
        return bool((evidence.numbers(starts[0])[later] < end).any())

    return overlap([]) and not overlap([name])


def question_places(evidence: Evidence, unit: Hashable) -> None:
    """Pump 1 of one site is not pump 1 of another, and each service of a host has a state of its own."""
    places = vocabulary.PLACE | ({"service", "check"} if "state" in evidence.options.columns else set())
    for name in evidence.unused:
        cues = evidence.cues(name)
        if cues & places and cues <= places | vocabulary.IDENTIFIER:
            pairs = evidence.table.frame[[name, unit]].dropna().drop_duplicates()
            if pairs[pairs[name] != ""][unit].duplicated().any():
                question = f"The same {unit!r} appears with more than one {name!r}. Do units differ, or do they move?"
                raise Doubt(question, [Reading({"unit": [name, unit]}), Reading({"unit": [unit]})])


def _same_grouping(evidence: Evidence, first: Hashable, second: Hashable) -> bool:
    pairs = evidence.table.frame[[first, second]].drop_duplicates()
    return pairs[first].is_unique and pairs[second].is_unique
