"""The Trajectories object."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from smchain.trajectories.clock import Clock
from smchain.trajectories.sojourns import Sojourns


@dataclass(frozen=True, eq=False)
class Trajectories:
    """The observed history of one unit or a fleet, as a table of sojourns."""

    arrays: Sojourns
    states: tuple[Hashable, ...]
    units: Sequence[Hashable]
    clock: Clock = field(default_factory=Clock)
    down: tuple[Hashable, ...] = ()  # the down states, where the source says which they are
    notes: tuple[str, ...] = ()
    covariates: pd.DataFrame | None = None  # one row a unit, in the order of `units`
