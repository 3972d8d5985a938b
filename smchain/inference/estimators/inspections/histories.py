"""The distinct histories of visits, in the arrays that the recursions take."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from smchain.trajectories.inspections import Inspections

BLANK = -1  # what is seen at a visit that tells nothing
_BLOCK = 8192  # visits whose tables stay in the processor's cache


@dataclass(frozen=True, eq=False)
class VisitHistories:
    """History h has the visits from `bounds[h]` to before `bounds[h + 1]`, and stands for `weight[h]` units.

    Times count from its first visit. They and the ages are numbers for a process, and whole steps for a chain.
    """

    bounds: np.ndarray
    weight: np.ndarray
    pattern: np.ndarray  # of its covariates
    age: np.ndarray  # at its first visit, and negative if unknown
    time: np.ndarray  # by visit
    seen: np.ndarray  # by visit: as in `Visits`, or BLANK
    entering: np.ndarray  # by visit: whether it is the moment of a jump
    timed: np.ndarray  # by state: whether every entry is such a visit

    @staticmethod
    def of(
        log: Inspections, time: np.ndarray, age: np.ndarray, pattern: np.ndarray
    ) -> tuple[VisitHistories, np.ndarray]:
        """The distinct histories of a log, and the one that each unit has."""
        records = log.records
        bounds = np.append(np.flatnonzero(records.is_first), len(records))
        cells, numbers = np.c_[time, records.seen].tobytes(), dict[tuple[bytes, float, int], int]()
        width = len(cells) // len(records)
        keys = zip(
            (width * bounds[:-1]).tolist(), (width * bounds[1:]).tolist(), age.tolist(), pattern.tolist(), strict=True
        )
        of_unit = np.array([numbers.setdefault((cells[a:b], old, kind), len(numbers)) for a, b, old, kind in keys])
        every = VisitHistories(
            bounds, np.ones(len(age)), pattern, age, time, records.seen, entries(log), timed_states(log)
        )
        first = np.unique(of_unit, return_index=True)[1]
        return replace(every.take(first), weight=np.bincount(of_unit, log.unit_weights)), of_unit

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def firsts(self) -> np.ndarray:
        return self.bounds[:-1]

    @property
    def gap_count(self) -> int:
        """The number of observations: the visits of all the units, but for their first."""
        return int(self.weight @ (np.diff(self.bounds) - 1))

    @functools.cached_property
    def owner(self) -> np.ndarray:
        """The history of each visit."""
        return np.repeat(np.arange(len(self)), np.diff(self.bounds))

    @functools.cached_property
    def is_first(self) -> np.ndarray:
        return np.diff(self.owner, prepend=-1) != 0

    @functools.cached_property
    def totals(self) -> sparse.csr_array:
        """The matrix that adds up each history's visits."""
        return sparse.csr_array((np.ones(len(self.time)), np.arange(len(self.time)), self.bounds))

    def visits_of(self, chosen: np.ndarray) -> np.ndarray:
        """The visits of some histories, one history after the other."""
        sizes = np.diff(self.bounds)[chosen]
        return np.repeat(self.firsts[chosen] - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())

    def take(self, chosen: np.ndarray) -> VisitHistories:
        """The histories at these positions, which may repeat."""
        rows, bounds = self.visits_of(chosen), np.append(0, np.cumsum(np.diff(self.bounds)[chosen]))
        by_history = self.weight[chosen], self.pattern[chosen], self.age[chosen]
        return VisitHistories(bounds, *by_history, self.time[rows], self.seen[rows], self.entering[rows], self.timed)

    @functools.cached_property
    def blocks(self) -> list[VisitHistories]:
        """The histories in order, in parts of even size."""
        if (parts := -(-len(self.time) // _BLOCK)) <= 1:
            return [replace(self)]  # A copy, or it would refer to itself and outlive its use.
        cuts = np.flatnonzero(np.diff(self.firsts * parts // len(self.time))) + 1
        return [self.take(chosen) for chosen in np.split(np.arange(len(self)), cuts)]

    def with_blanks(self, owner: np.ndarray, time: np.ndarray) -> tuple[VisitHistories, np.ndarray]:
        """The histories with visits added that tell nothing, and where those lie among all."""
        owners, times = np.append(self.owner, owner), np.append(self.time, time)
        order = np.lexsort([times, owners])
        seen = np.append(self.seen, np.full(len(time), BLANK))[order]
        entering = np.append(self.entering, np.zeros(len(time), dtype=bool))[order]
        bounds = np.searchsorted(owners[order], np.arange(len(self) + 1))
        added = np.argsort(order)[len(self.time) :]
        return replace(self, bounds=bounds, time=times[order], seen=seen, entering=entering), added

    def beginnings(self) -> VisitHistories:
        """What is known before a second visit: each distinct first visit alone, with no state timed."""
        keys, place = np.unique(np.c_[self.seen[self.firsts], self.pattern, self.age], axis=0, return_inverse=True)
        # Numba would compile the recursions again for a strided array.
        seen, pattern = np.ascontiguousarray(keys[:, :2].T, dtype=np.int64)
        size, weight = len(keys), np.bincount(place.ravel(), self.weight)
        age, time = keys[:, 2].astype(self.age.dtype), np.zeros(size, dtype=self.time.dtype)
        untimed = np.zeros(len(self.timed), dtype=bool)
        return VisitHistories(
            np.arange(size + 1), weight, pattern, age, time, seen, np.zeros(size, dtype=bool), untimed
        )

    @functools.cached_property
    def gaps(self) -> Gaps:
        lengths = np.where(self.is_first, 0.0, np.diff(self.time, prepend=0))
        patterns = self.pattern[self.owner]
        order = np.lexsort([lengths, patterns])
        new = (np.diff(lengths[order], prepend=-1) != 0) | (np.diff(patterns[order], prepend=-1) != 0)
        of_visit = np.empty(len(order), dtype=np.int64)
        of_visit[order] = np.cumsum(new) - 1
        uses = np.append(np.flatnonzero(new), len(order))
        return Gaps(patterns[order[new]], lengths[order[new]], uses, order, of_visit)


@dataclass(frozen=True, eq=False)
class Gaps:
    """The distinct pairs of a pattern and a gap. The g-th comes before each of `visits[uses[g] : uses[g + 1]]`."""

    pattern: np.ndarray
    length: np.ndarray
    uses: np.ndarray
    visits: np.ndarray
    of_visit: np.ndarray


def timed_states(log: Inspections) -> np.ndarray:
    return np.array([state in log.exact for state in log.states])


def entries(log: Inspections) -> np.ndarray:
    """Which visits time a jump: those in a timed state that the unit's previous visit did not find."""
    seen = log.records.seen
    timed = np.append(timed_states(log), np.zeros(len(log.sets), dtype=bool))
    return timed[seen] & ~log.records.is_first & (seen != np.roll(seen, 1))


def whole_steps(log: Inspections, jumps: np.ndarray) -> tuple[np.ndarray, int]:
    """Each visit's step since its unit's first, and how many visits had to be put off.

    A chain makes one jump a step at most, so a visit waits for the `jumps[from, to]` that lead to what it found.
    """
    records, possible = log.records, log.possible
    steps = np.round(records.elapsed / log.clock.step_number, 6)
    entering = entries(log)
    nearest = np.where(entering, np.ceil(steps), np.floor(steps + 0.5)).astype(np.int64)
    fewest = np.array([[jumps[np.ix_(one, other)].min() for other in possible] for one in possible])
    needed = np.nan_to_num(fewest, posinf=0).astype(np.int64)[np.roll(records.seen, 1), records.seen]
    changed = (records.seen != np.roll(records.seen, 1)) & ~records.is_first
    total = np.cumsum(np.maximum(needed, 1) * changed)
    total -= total[records.is_first][records.unit]
    # Each unit is lifted above all before it, so that one running maximum serves them all.
    lift = records.unit.astype(np.int64) * (nearest.max() + total.max() + 1)
    kept = np.maximum.accumulate(nearest - total + lift) - lift + total
    return kept, int(log.unit_weights[records.unit] @ (kept != nearest))
