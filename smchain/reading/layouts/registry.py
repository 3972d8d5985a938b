"""Every layout that `layout=` can name."""

from __future__ import annotations

from smchain.reading.layouts.changes import ChangeLayout
from smchain.reading.layouts.common.interface import LogLayout
from smchain.reading.layouts.episodes import EpisodeLayout
from smchain.reading.layouts.events import EventLayout
from smchain.reading.layouts.failures import FailureLayout
from smchain.reading.layouts.inspections import InspectionLayout
from smchain.reading.layouts.intervals import IntervalLayout
from smchain.reading.layouts.life_tables import LifeTableLayout
from smchain.reading.layouts.lifetimes import LifetimeLayout
from smchain.reading.layouts.outages import OutageLayout
from smchain.reading.layouts.sequence import SequenceLayout
from smchain.reading.layouts.snapshots import SnapshotLayout
from smchain.reading.layouts.sojourns import SojournLayout
from smchain.reading.layouts.wide import WideLayout

LAYOUTS: dict[str, LogLayout] = {
    layout.name: layout
    for layout in (
        SequenceLayout(),
        ChangeLayout(),
        SnapshotLayout(),
        InspectionLayout(),
        IntervalLayout(),
        OutageLayout(),
        EventLayout(),
        SojournLayout(),
        LifetimeLayout(),
        LifeTableLayout(),
        EpisodeLayout(),
        FailureLayout(),
        WideLayout(),
    )
}
