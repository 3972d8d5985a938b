"""The choices that, together with the counts, determine a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from smchain.base.notes import Note
from smchain.base.states import StateSpace
from smchain.base.types import Start, States
from smchain.errors import SmchainError
from smchain.inference.counts import Counts
from smchain.trajectories.sojourns import UNKNOWN_AGE

# One family for every law, or one by state or `(from, to)` pair. A Mapping's keys are invariant, hence Any.
Families = str | Mapping[Any, str]
FAMILY_NAMES = ("geometric", "weibull", "poisson", "negative_binomial", "uniform", "lognormal", "auto")
CHOICES = {
    "censoring": ("product-limit", "drop"),
    "first_sojourn": ("new", "ongoing"),
    "dependence": ("transition", "state", "next", "none"),
    "criterion": ("aic", "bic"),
    "cluster": (False, True),
    "frailty": (False, True),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `smchain.fit`, and what the log said of itself."""

    down: States | None = ()  # None leaves it to the log
    initial: Start | None = None
    absorbing: States | None = ()
    censoring: str = "product-limit"
    first_sojourn: str = "new"
    log_notes: tuple[Note, ...] = ()
    family: Families | None = None
    dependence: str = "transition"
    criterion: str = "aic"
    cluster: bool = False
    frailty: bool = False

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            check_choice(name, getattr(self, name), choices)
        if isinstance(self.family, Mapping):
            object.__setattr__(self, "family", dict(self.family))
            for key, family in self.family.items():
                check_choice(f"The family of {key!r}", family, FAMILY_NAMES)
        elif self.family is not None:
            check_choice("family", self.family, FAMILY_NAMES)

    def initial_law(self, space: StateSpace, counts: Counts) -> np.ndarray:
        if self.initial is None:
            return counts.first_states / counts.first_states.sum()
        return space.law(self.initial, "initial")

    def absorbing_mask(self, space: StateSpace, counts: Counts) -> np.ndarray:
        absorbing = space.mask(self.absorbing, "absorbing")
        if not np.count_nonzero(absorbing):
            return absorbing
        left = counts.state[counts.completed & absorbing[counts.state]]
        if len(left):
            state = left[0]
            exits = counts.count[counts.completed & (counts.state == state)].sum()
            raise SmchainError(
                f"State {space.labels[state]!r} is declared absorbing, but the log leaves it {exits:,} times."
            )
        return absorbing

    def usable(self, counts: Counts) -> Counts:
        """The sojourns that the estimator works on. Only a parametric law tells anything from an unknown age."""
        kept = (counts.entry_age != UNKNOWN_AGE) | (self.family is not None)
        if self.censoring == "drop":
            kept &= counts.completed
        return counts if np.count_nonzero(kept) == len(kept) else counts.keeping(kept)


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        *others, last = map(repr, choices)
        raise SmchainError(f"{name} must be {', '.join(others)} or {last}, not {value!r}.")
