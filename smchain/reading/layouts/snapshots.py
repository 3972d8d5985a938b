"""Snapshots: each row is the state seen at one time, and says nothing past the last of its run."""

from __future__ import annotations

from typing import Any

import numpy as np

from smchain.base.labels import MISSING
from smchain.reading.layouts.common.interface import Histories
from smchain.reading.layouts.common.spells import Context
from smchain.reading.layouts.common.time_points import TimePointLayout, TimePoints

GAP_IN_PERIODS = 3  # the default `max_gap` of regular snapshots
GAP_IN_HEARTBEATS = 10  # the same where changes are logged as they happen, so that a missed snapshot hides none
PERIODS_IN_A_STAY = 10  # With fewer, about one stay in twenty falls between two snapshots, or more.
FEW_CHANGES = 10


class SnapshotLayout(TimePointLayout):
    name = "snapshots"
    row_is = "the state in {state} as seen at the time in {time}"

    def default_max_gap(self, points: TimePoints, context: Context) -> float | None:
        """The longest gap across which a state is taken to hold, where none is given."""
        if points.period is None:
            return None
        max_gap = (GAP_IN_HEARTBEATS if _logs_changes(points) else GAP_IN_PERIODS) * points.period
        if points.gaps[points.same_unit].max() > max_gap * (1 + 1e-9):
            context.notes.guesses["max_gap"] = [context.axis.length_text(max_gap)]
        return max_gap

    def from_points(self, points: TimePoints, context: Context) -> Histories:
        max_gap = self.default_max_gap(points, context) if context.max_gap is None else context.max_gap
        linked = points.linked(max_gap) & np.roll(points.rows.state != MISSING, -1)
        warn_of_visits(points, context)
        return Histories(points.spells(linked, context), snapshots=True, period=points.period)


def _logs_changes(points: TimePoints) -> bool:
    """Whether changes are logged as they happen, between regular snapshots."""
    before_changes = points.gaps[points.same_unit & ~points.unchanged]
    early = 0 if points.period is None else int(np.count_nonzero(before_changes < 0.8 * points.period))
    return early > len(before_changes) / 2


def warn_of_visits(points: TimePoints, context: Context) -> None:
    """Say so where taking each row for the moment of a change may bias the figures."""
    state = points.rows.state
    before = np.roll(state, 1)[points.same_unit]
    known = (before != MISSING) & (state[points.same_unit] != MISSING)
    changed = known & (before != state[points.same_unit])
    # A sequence has no times: its rows are the steps themselves.
    if "time" not in context.options.columns or changed.sum() < FEW_CHANGES or _logs_changes(points):
        return
    size, template = len(context.states), "The rows come at irregular times, and often repeat a state. "
    exits = np.bincount(before[changed], minlength=size)
    rows_in_a_stay = np.divide(
        np.bincount(before[known], minlength=size), exits, out=np.full(size, np.inf), where=exits >= 5
    )
    values: dict[str, Any] = {}
    if points.period is not None:
        if rows_in_a_stay.min() >= PERIODS_IN_A_STAY:
            return
        template = "Snapshots are {period} apart, which is not small beside the stays in {state!r}. "
        values = {"period": context.axis.length_text(points.period), "state": context.states[rows_in_a_stay.argmin()]}
    context.notes.warn(
        "maybe_inspections",
        template + "Each change is taken to happen at its row, and none between rows. If states were only seen at "
        "visits, that biases every figure: give {--layout inspections}.",
        **values,
    )
