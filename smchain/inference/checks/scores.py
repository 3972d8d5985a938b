"""What the checks share: sojourns as risk sets, classes that are large enough, and the chi-square form."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from smchain.base.clock import Clock
from smchain.base.labels import listing
from smchain.inference.counts import Counts
from smchain.inference.observed.history import time_between
from smchain.trajectories.sojourns import UNKNOWN_AGE, Sojourns

# The variance that a count needs for the normal approximation. Two equal classes reach it with 12 jumps.
LEAST_VARIANCE = 3.0


@dataclass(frozen=True, eq=False)
class StateSojourns:
    """Sojourns in one state, `count` of each, at risk at the ages above `entry` and up to `exit`."""

    entry: np.ndarray
    exit: np.ndarray
    next_state: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, source: Counts | Sojourns, rows: np.ndarray) -> StateSojourns:
        entry = source.entry_age[rows].astype(np.int64)
        count = source.count[rows] if isinstance(source, Counts) else np.ones(len(entry))
        return cls(entry, entry + source.duration[rows], source.next_state[rows], count)

    @property
    def completed(self) -> np.ndarray:
        return self.next_state >= 0

    @property
    def all_alike(self) -> bool:
        """Whether many sojourns all end at one age and in one way, which leaves nothing to explain."""
        done = self.completed
        if self.count[done].sum() < 4 * LEAST_VARIANCE or np.ptp(self.exit[done]) or np.ptp(self.next_state[done]):
            return False
        return bool(self.exit[~done].max(initial=0) < self.exit[done][0])

    def exposure(self, edges: np.ndarray) -> np.ndarray:
        """The steps at risk between successive `edges`, which run from 0."""
        return time_between(self.entry, self.exit, self.count, edges)


def rows_in(source: Counts | Sojourns, state: int) -> np.ndarray:
    """The rows of one state that can join a risk set, which takes a known age."""
    return np.flatnonzero((source.state == state) & (source.entry_age != UNKNOWN_AGE))


def even_classes(weights: np.ndarray, most: int, least: float = 0.0) -> np.ndarray:
    """Cut a run of weights into at most `most` classes of about equal weight, and give each entry's class.

    Each class takes its share of what is left, so one heavy tie does not use up several. None weighs under `least`,
    unless it is the only one.
    """
    running, classes, used = np.cumsum(weights), np.zeros(len(weights), dtype=np.int64), 0.0
    for left in range(most, 1, -1):
        candidates = np.flatnonzero((running - used >= max(least, 1e-9)) & (running[-1:] - running >= max(least, 1e-9)))
        if not len(candidates):
            break
        last = candidates[np.abs(running[candidates] - used - (running[-1] - used) / left).argmin()]
        classes[last + 1 :] += 1
        used = running[last]
    return classes


def whitening(covariance: np.ndarray) -> np.ndarray:
    """A matrix, one row a degree of freedom, that turns scores of this covariance into independent standard ones."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)
    values, vectors = np.linalg.eigh(covariance * scale[:, None] * scale)
    kept = values > 1e-8
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scale


def length_words(clock: Clock, steps: float) -> str:
    """A length in steps, in the log's unit or in one that suits it."""
    number, unit = steps * clock.step_number, clock.unit_name
    if clock.has_timestamps and number < 2:
        number, unit = (number * 24, "hours") if number * 24 >= 2 else (number * 1440, "minutes")
    if number == 1 and unit.endswith("s"):
        unit = unit[:-1]
    return f"{number:,.0f} {unit}" if number >= 1000 else f"{number:.3g} {unit}"


def range_words(clock: Clock, above: float, until: float) -> str:
    """The lengths above one number of steps and up to another, either of which may be open."""
    if not above:
        return "any length" if np.isinf(until) else f"up to {length_words(clock, until)}"
    if np.isinf(until):
        return f"over {length_words(clock, above)}"
    if until == above + 1:
        return length_words(clock, until)
    return f"{length_words(clock, above)} to {length_words(clock, until)}"


def jump_words(source: Hashable, targets: Sequence[Hashable], observed: float, expected: float) -> str:
    """A count of jumps beside the number that the assumption implies."""
    about = f"{expected:,.0f}" if expected >= 10 else f"{expected:.2g}"
    jumps = f"{observed:,.0f} jump{'' if observed == 1 else 's'}"
    return f"{jumps} from {source!r} to {' or '.join(listing([target]) for target in targets)} against {about} expected"
