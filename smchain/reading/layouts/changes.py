"""Changes of state: each row holds until the unit's next one."""

from __future__ import annotations

import numpy as np

from smchain.reading.layouts.common.interface import Histories
from smchain.reading.layouts.common.spells import Context, precedes
from smchain.reading.layouts.common.time_points import TimePointLayout, TimePoints
from smchain.reading.layouts.snapshots import SnapshotLayout, warn_of_visits

_MANY_REPEATS = 0.1  # of the rows, for a log of changes


class ChangeLayout(TimePointLayout):
    name = "changes"
    row_is = "a change to the state in {state}, which holds until the unit's next row"

    def from_points(self, points: TimePoints, context: Context) -> Histories:
        # The log runs on to the window's end, unless units sign off by repeating their state.
        last = ~precedes(points.rows.unit)
        signed_off = context.options.window[1] is None and points.unchanged[last].sum() > last.sum() / 2
        open_ended = last & ~points.unchanged if signed_off else last
        return Histories(points.spells(points.linked(context.max_gap), context, open_ended))


class ChangesOrSnapshots(ChangeLayout):
    """Times and states with no layout named. The headers do not tell the two apart, but the rows do."""

    def from_points(self, points: TimePoints, context: Context) -> Histories:
        layout = SnapshotLayout() if context.max_gap is not None or _often_repeats(points) else ChangeLayout()
        context.notes.guesses["layout"] = [layout.name]
        inner = points.same_unit & precedes(points.rows.unit)
        if isinstance(layout, ChangeLayout) and points.unchanged[inner].sum() > _MANY_REPEATS * inner.sum():
            warn_of_visits(points, context)
        return layout.from_points(points, context)


def _often_repeats(points: TimePoints) -> bool:
    """Whether rows repeat their unit's state too often to be changes."""
    period, same_unit = points.period, points.same_unit
    # A unit's last row may repeat its state only to sign off, unless all rows keep one rhythm.
    one_rhythm = period is not None and np.ptp(points.gaps[same_unit]) <= period / 10
    telling = same_unit if one_rhythm else same_unit & precedes(points.rows.unit)
    share = points.unchanged[telling].mean() if telling.any() else 0
    return bool(share > (0.5 if period is None else 0.05))
