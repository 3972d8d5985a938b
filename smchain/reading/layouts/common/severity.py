"""Outages of different severity that overlap: at each moment the unit is in the worst."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import fields

import numpy as np

from smchain.base.labels import MISSING, listing
from smchain.base.phrases import pasteable
from smchain.reading.layouts.common.spells import Context, Rows, follows
from smchain.reading.notes import Notes
from smchain.reading.vocabulary import MERE_WARNING, severity


def causes_that_are_down(causes: list[Hashable], notes: Notes) -> list[Hashable]:
    """Every cause, unless some are mere warnings, as in a log of alarms. Then none, and a question."""
    mild = [cause for cause in causes if severity(cause) <= MERE_WARNING]
    if not mild or mild == causes:
        return causes
    notes.warn(
        "down_unclear",
        "Which causes stop the unit? {states} may not. Name each that does with {--down}, as in {flags}.",
        states=listing(mild),
        flags=pasteable("down", *(cause for cause in causes if cause not in mild)),
    )
    return []


def worst_at_each_moment(rows: Rows, context: Context, merge: Callable[[Rows, Context], Rows]) -> Rows:
    """Each unit's outages in order, none overlapping. `merge` makes such outages of rows that are equally severe.

    A down state outranks one that is not; after that, words such as critical, major and minor decide.
    """
    grades = [(state in context.down, severity(state)) for state in context.states]
    rank = np.array([sorted(set(grades)).index(grade) for grade in grades])
    if len(rank) <= 2:  # Only up and down.
        return merge(rows, context)
    ranks = np.unique(rank[np.bincount(rows.state, minlength=len(rank)) > 0])
    if len(ranks) < 2:
        return merge(rows, context)
    layers = [merge(rows.take(rank[rows.state] == each), context) for each in ranks]
    for layer in layers:
        layer.mark = np.zeros(len(layer), dtype=bool) if layer.mark is None else layer.mark
    names = [field.name for field in fields(Rows) if field.name != "age"]
    outages = Rows(*(np.concatenate([getattr(layer, name) for layer in layers]) for name in names))
    return _uppermost(outages, rank[outages.state], context)


def _uppermost(outages: Rows, rank: np.ndarray, context: Context) -> Rows:
    """The parts of the outages that none of a higher rank covers. Those of one rank do not overlap."""
    owner = np.tile(np.arange(len(outages)), 2)
    closes = np.arange(len(owner)) >= len(outages)
    time = np.concatenate([outages.start, outages.end])
    # At one time the worst opens first and closes last, so that no lesser state shows for an instant.
    order = np.lexsort([np.where(closes, 1, -1) * rank[owner], closes, time, outages.unit[owner]])
    owner, closes, time = owner[order], closes[order], time[order]
    shown = np.full(len(owner), MISSING)
    depth = np.cumsum(np.where(closes, -1, 1))
    for each in np.unique(rank):
        latest = np.maximum.accumulate(np.where(rank[owner] == each, np.arange(len(owner)), -1))
        shown = np.where((latest >= 0) & ~closes[latest], owner[latest], shown)
    context.notes.tally(
        "worst_cause_wins",
        np.count_nonzero(~closes & (depth > 1)),
        "Overlaps of causes, during which the down or more severe one holds",
    )
    changes = np.flatnonzero(~follows(shown))
    begins = shown[changes] != MISSING
    parts = outages.take(shown[changes[begins]])
    parts.start, parts.end = time[changes[begins]], time[np.roll(changes, -1)[begins]]
    return parts
