"""Snapshots: each row is the state seen at one time, and says nothing past the last of its run."""

from __future__ import annotations

import numpy as np

from smchain.base.labels import MISSING
from smchain.reading.layouts.interface import Histories
from smchain.reading.layouts.spells import (
    Context,
)
from smchain.reading.layouts.time_points import TimePointLayout, TimePoints

GAP_IN_PERIODS = 3  # the default `max_gap` of regular snapshots
GAP_IN_HEARTBEATS = 10  # the same where changes are logged as they happen, so that a missed snapshot hides none


class SnapshotLayout(TimePointLayout):
    name = "snapshots"
    row_is = "the state in {state} as seen at the time in {time}"

    def default_max_gap(self, points: TimePoints, context: Context) -> float | None:
        """The longest gap across which a state is taken to hold, where none is given."""
        if points.period is None:
            return None
        before_changes = points.gaps[points.same_unit & ~points.unchanged]
        logs_changes = np.count_nonzero(before_changes < 0.8 * points.period) > len(before_changes) / 2
        max_gap = (GAP_IN_HEARTBEATS if logs_changes else GAP_IN_PERIODS) * points.period
        if points.gaps[points.same_unit].max() > max_gap * (1 + 1e-9):
            context.notes.guesses["max_gap"] = [context.axis.length_text(max_gap)]
        return max_gap

    def from_points(self, points: TimePoints, context: Context) -> Histories:
        max_gap = self.default_max_gap(points, context) if context.max_gap is None else context.max_gap
        linked = points.linked(max_gap) & np.roll(points.rows.state != MISSING, -1)
        return Histories(points.spells(linked, context), snapshots=True, period=points.period)
