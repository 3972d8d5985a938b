"""The choices that, together with the counts, determine a fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from smchain.errors import SmchainError
from smchain.inference.counts import Counts
from smchain.models.states import StateSpace
from smchain.trajectories.sojourns import UNKNOWN_AGE

CHOICES = {"censoring": ("product-limit", "drop"), "first_sojourn": ("new", "ongoing")}


@dataclass(frozen=True)
class Settings:
    """The arguments of `smchain.fit`, and what the log said of itself."""

    down: Any = ()
    initial: Any = None
    absorbing: Any = ()
    censoring: str = "product-limit"
    first_sojourn: str = "new"
    log_notes: tuple[str, ...] = ()
    log_warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise SmchainError(f"{name} must be {' or '.join(map(repr, choices))}, not {getattr(self, name)!r}.")

    def initial_law(self, space: StateSpace, counts: Counts) -> np.ndarray:
        if self.initial is None:
            return counts.first_states / counts.first_states.sum()
        return space.law(self.initial, "initial")

    def absorbing_mask(self, space: StateSpace, counts: Counts) -> np.ndarray:
        absorbing = space.mask(self.absorbing, "absorbing")
        for state in counts.state[counts.completed & absorbing[counts.state]][:1]:
            exits = counts.count[counts.completed & (counts.state == state)].sum()
            raise SmchainError(
                f"State {space.labels[state]!r} is declared absorbing, but the log leaves it {exits:,} times."
            )
        return absorbing

    def usable(self, counts: Counts) -> Counts:
        """The sojourns that the nonparametric estimator works on."""
        known = counts.entry_age != UNKNOWN_AGE
        return counts.keeping(known & counts.completed if self.censoring == "drop" else known)
