"""The counts that a fit needs from a log. They add up across units, files and machines."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smchain.base.clock import Clock
from smchain.errors import SmchainError
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import CENSORED, Sojourns


@dataclass(frozen=True, eq=False)
class Counts:
    """How many sojourns there are of each kind. The arrays mean what they do in `Sojourns`."""

    states: tuple[Hashable, ...]
    clock: Clock
    state: np.ndarray
    next_state: np.ndarray
    duration: np.ndarray
    entry_age: np.ndarray
    count: np.ndarray
    first_states: np.ndarray  # how many units were first seen in each state

    @classmethod
    def of(cls, paths: Trajectories) -> Counts:
        """Count the sojourns of a fleet."""
        rows, size = paths.arrays, len(paths.states)
        first, weights = rows.is_first.nonzero()[0], None if paths.weights is None else paths.sojourn_weights
        first_states = np.bincount(rows.state[first], None if weights is None else weights[first], size)
        table = _tally(size, rows.state, rows.next_state, rows.duration, rows.entry_age, weights)
        return cls(paths.states, paths.clock, *table, first_states.astype(np.int64))

    def __add__(self, other: Counts) -> Counts:
        """The counts of two sets of units together."""
        if self.clock.step != other.clock.step:
            raise SmchainError(f"Counts with steps of {self.clock.step} and {other.clock.step} cannot be added.")
        states = tuple(dict.fromkeys(self.states + other.states))
        recode = np.array([*map(states.index, other.states), CENSORED])
        first_states = np.pad(self.first_states, (0, len(states) - len(self.states)))
        first_states[recode[:-1]] += other.first_states
        mine = self.state, self.next_state, self.duration, self.entry_age, self.count
        theirs = recode[other.state], recode[other.next_state], other.duration, other.entry_age, other.count
        table = _tally(len(states), *map(np.concatenate, zip(mine, theirs, strict=True)))
        clock = replace(self.clock, rounded=self.clock.rounded or other.clock.rounded)
        return Counts(states, clock, *table, first_states)

    def keeping(self, rows: np.ndarray) -> Counts:
        """The counts in a mask of rows."""
        columns = self.state, self.next_state, self.duration, self.entry_age, self.count
        return Counts(self.states, self.clock, *(column[rows] for column in columns), self.first_states)  # type: ignore[call-arg]

    def recounted(self, count: np.ndarray) -> Counts:
        """The same kinds of sojourn seen so many times each, without those not seen at all."""
        return replace(self, count=count).keeping(count > 0)

    def rows_of(self, sojourns: Sojourns) -> np.ndarray:
        """The row that counts each sojourn, or −1 if none does."""
        mine, theirs = (
            pd.MultiIndex.from_arrays([table.state, table.next_state, table.duration, table.entry_age])
            for table in (self, sojourns)
        )
        return mine.get_indexer(theirs)

    @property
    def completed(self) -> np.ndarray:
        """Which rows end in a jump."""
        return self.next_state != CENSORED

    def oldest_ages(self) -> np.ndarray:
        """For each state, the oldest age that a sojourn is known to have reached."""
        oldest = np.zeros(len(self.states), dtype=np.int64)
        np.maximum.at(oldest, self.state, self.duration + np.maximum(self.entry_age, 0))
        return oldest


def _tally(
    size: int,
    state: np.ndarray,
    next_state: np.ndarray,
    duration: np.ndarray,
    entry_age: np.ndarray,
    count: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Merge equal rows. A `count` of None counts each row once."""
    kinds = size * (size + 1)
    # Each row becomes one number. A row with an age, which is rare, takes a length past all the true ones
    # that stands for its own length and age. So does one too long for that number to hold.
    longest = int(np.maximum.reduce(duration, initial=0))
    plain, key = min(longest, 2**61 // kinds) + 1, duration.astype(np.int64)
    has_special, lengths_used = longest >= plain or np.count_nonzero(entry_age), plain
    if has_special:
        special = np.flatnonzero((entry_age != 0) | (duration >= plain))
        (lengths, rank), (ages, age_rank) = (np.unique(v[special], return_inverse=True) for v in (duration, entry_age))
        pairs, stand_in = np.unique(rank * len(ages) + age_rank, return_inverse=True)
        key[special], lengths_used = plain + stand_in, plain + len(pairs)
    key *= size
    key += state
    key *= size + 1
    key += next_state
    key += 1
    if lengths_used * kinds < 4 * len(key) + 1000:
        totals = np.bincount(key, count)
        key = totals.nonzero()[0]
        totals = totals[key]
    else:
        position, key = pd.factorize(key, sort=True)
        totals = np.bincount(position, count)
    duration, kind = np.divmod(key, kinds)
    entry_age = np.zeros(len(key), dtype=np.int64)
    if has_special:
        special = np.flatnonzero(duration >= plain)
        rank, age_rank = np.divmod(pairs[duration[special] - plain], len(ages))
        duration[special], entry_age[special] = lengths[rank], ages[age_rank]
    state, after = np.divmod(kind, size + 1)
    return state, after - 1, duration, entry_age, totals.astype(np.int64, copy=False)
