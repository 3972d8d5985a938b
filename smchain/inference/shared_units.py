"""Whether two logs hold some of the same units at the same times.

Names cannot tell, since many fleets number their units 0, 1, 2, ... So the jumps of each unit are sought in the unit of
the same name in the other log, and to measure chance, in that unit's neighbours.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import special

from smchain.inference.parts import FitParts
from smchain.trajectories.core import Trajectories
from smchain.trajectories.inspections import Inspections
from smchain.trajectories.sojourns import CENSORED

# Two independent fleets are mistaken for one about this often at most.
_COINCIDENCE = 1e-6
# The share of the jumps that must be found beyond chance.
_MATERIAL = 0.1
# So many different lives, alike in name, length and count, are no coincidence.
_DISTINCT_LIVES = 8


def share_units(first: FitParts, second: FitParts) -> bool:
    """Whether the fits' errors depend on one another. Separate periods of the same units share no jump, and pass."""
    if first.paths is None or second.paths is None:
        return first.counts is second.counts
    mine, theirs = _histories(first.paths), _histories(second.paths)
    names = [name for name in mine if name in theirs]
    shared = {mine[name] for name in names}
    is_telling = len(shared) >= _DISTINCT_LIVES or any(history[0] > 1 for history in shared)
    if is_telling and all(mine[name] == theirs[name] for name in names):
        return True
    if isinstance(first.paths, Inspections) or isinstance(second.paths, Inspections):  # They time no jump.
        return False
    # The rows of tables with counts are not units, and two such tables may well list the same times.
    if not names or first.paths.weights is not None or second.paths.weights is not None:
        return False
    return _jumps_recur(first.paths, second.paths, names) or _jumps_recur(second.paths, first.paths, names)


def _histories(paths: Trajectories) -> dict[Hashable, tuple[float, ...]]:
    """For each unit, its number of sojourns or visits, two sums that tell histories apart, and its count."""
    if isinstance(paths, Inspections):
        unit, lengths = paths.records.unit, paths.records.elapsed * (1 + paths.records.seen)
    else:
        unit, lengths = paths.arrays.unit, paths.arrays.duration * (1 + 0.5 * (paths.arrays.next_state == CENSORED))
    sums = [np.bincount(unit, each, len(paths.units)) for each in (None, lengths, np.sqrt(lengths))]
    counts = np.ones(len(paths.units)) if paths.weights is None else paths.weights
    return dict(zip(paths.units, zip(*sums, counts, strict=True), strict=True))


def _ends(paths: Trajectories, names: list[Hashable]) -> pd.DataFrame:
    """The sojourns of the named units: when each begins and ends, and how far rounding may have moved that."""
    rows, clock = paths.arrays, paths.clock
    position = {name: index for index, name in enumerate(names)}
    unit = np.array([position.get(name, -1) for name in paths.units])[rows.unit]
    origin = clock.origin
    if isinstance(origin, pd.Timestamp | pd.Timedelta):
        origin = origin.value / pd.Timedelta(days=1).value
    # Rounding errors add up along a unit, and a sojourn that is raised to one step may gain all of it.
    so_far = pd.DataFrame({"sojourns": 1, "short": rows.duration == 1}).groupby(rows.unit).cumsum()
    drift = (np.sqrt(so_far["sojourns"]) + so_far["short"]) if clock.rounded else 1e-6
    table = pd.DataFrame({"unit": unit, "start": rows.start, "end": rows.start + rows.duration, "drift": drift})
    table[["start", "end", "drift"]] = table[["start", "end", "drift"]] * clock.step_number + [origin, origin, 0]
    return table.assign(jumps=rows.next_state != CENSORED)[unit >= 0]


def _jumps_recur(paths: Trajectories, other: Trajectories, names: list[Hashable]) -> bool:
    """Whether far more of the jumps of `paths` recur in `other` than chance explains."""
    mine, theirs = _ends(paths, names), _ends(other, names)
    spans = theirs.groupby("unit").agg(since=("start", "min"), until=("end", "max"), count=("jumps", "sum"))
    # Two jumps a short repair apart are one coincidence, so only the first of them counts.
    mine = mine[mine["jumps"] & (mine["end"] - mine["start"] > 2 * mine["drift"])].join(spans, on="unit")
    mine = mine[(mine["end"] > mine["since"]) & (mine["end"] - mine["drift"] <= mine["until"])].sort_values("end")
    theirs = theirs[theirs["jumps"]].sort_values("end").assign(found=lambda table: table["end"])
    if mine.empty or theirs.empty:
        return False

    def found(shift: int) -> int:
        moved = mine.assign(unit=(mine["unit"] + shift) % len(names))
        pairs = pd.merge_asof(moved, theirs, on="end", by="unit", direction="nearest", suffixes=("", "_theirs"))
        return int((abs(pairs["end"] - pairs["found"]) <= pairs["drift"] + pairs["drift_theirs"]).sum())

    width = 2 * (mine["drift"] + theirs["drift"].mean()) + other.clock.step_number
    chance = float(np.minimum(mine["count"] * width / (mine["until"] - mine["since"]), 1).mean())
    if len(names) > 1:
        chance = max(chance, (found(1) + found(-1)) / (2 * len(mine)))
    same = found(0)
    return same / len(mine) > chance + _MATERIAL and special.bdtrc(same - 1, len(mine), chance) < _COINCIDENCE
