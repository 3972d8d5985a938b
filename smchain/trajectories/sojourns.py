"""The arrays behind a Trajectories object."""

from dataclasses import dataclass, fields

import numpy as np

CENSORED = -1
UNKNOWN_AGE = -1


@dataclass(frozen=True, eq=False)
class Sojourns:
    """One entry a sojourn, sorted by unit and then by time. Units and states are integer codes.

    A censored sojourn has `next_state == CENSORED` and lasts more than its `duration`.
    """

    unit: np.ndarray
    state: np.ndarray
    next_state: np.ndarray
    duration: np.ndarray  # whole steps under observation
    start: np.ndarray  # step at which its observation began, from the clock's origin
    entry_age: np.ndarray  # steps already spent in the state by then: 0, a known age, or UNKNOWN_AGE

    def __post_init__(self) -> None:
        for field in fields(self):
            getattr(self, field.name).flags.writeable = False

    def __len__(self) -> int:
        return len(self.unit)

    def take(self, rows: np.ndarray) -> "Sojourns":
        """The sojourns picked by a mask or by positions."""
        return Sojourns(*(getattr(self, field.name)[rows] for field in fields(self)))

    def end_in_failure(self, down: np.ndarray) -> np.ndarray:
        """Which sojourns end in a jump from an up state to one that the mask `down` marks."""
        return (self.next_state != CENSORED) & ~down[self.state] & down[self.next_state]

    @property
    def is_first(self) -> np.ndarray:
        """Which sojourns open a unit's history."""
        first = np.ones(len(self), dtype=bool)
        first[1:] = self.unit[1:] != self.unit[:-1]
        return first
