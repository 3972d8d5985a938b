"""What a fit is made of, for the code that works on it: intervals, checks, forecasts, notes, summaries and files."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from smchain.base.clock import Clock, is_scalar
from smchain.base.states import StateSpace
from smchain.base.types import Length
from smchain.errors import SmchainError, UndefinedError
from smchain.inference.counts import Counts
from smchain.inference.estimators.base import Estimator
from smchain.inference.estimators.clusters import Clusters
from smchain.inference.settings import Settings
from smchain.trajectories.core import Repairs, Trajectories
from smchain.trajectories.inspections import NO_JUMP_TIMES, Inspections
from smchain.trajectories.sojourns import UNKNOWN_AGE

# One length of time for all units, or one by unit. A Mapping's keys are invariant, hence Any.
Ages: TypeAlias = Length | Mapping[Any, Length] | pd.Series


@dataclass(frozen=True, eq=False)
class FitParts:
    """The data and the settings of any fit. `paths` is None where only counts were kept, as in a Dask fit."""

    counts: Counts
    settings: Settings
    paths: Trajectories | None

    @staticmethod
    def of(paths: Trajectories, settings: Settings, first_age: Ages | None = None, caller: str = "fit") -> FitParts:
        """Count a log, with its first ages set and with what it says of itself filled into the settings."""
        if not isinstance(paths, Trajectories):
            raise SmchainError(
                f"{caller} takes Trajectories, not {type(paths).__name__}. Make them with read_log, "
                "Trajectories.from_sequences or Trajectories.from_sojourns."
            )
        if isinstance(paths, Inspections):
            raise UndefinedError(
                NO_JUMP_TIMES.format(subject=caller) + " smchain.fit and smchain.fit_markov_process allow for that, "
                "and take covariates with formula=."
            )
        if not len(paths.arrays):
            raise SmchainError("There is nothing to fit: the log shows no time in any state.")
        down = paths.down if settings.down is None else settings.down
        absorbing = () if settings.absorbing is None else settings.absorbing
        if paths.repairs != "timed":
            space = StateSpace(paths.states)
            if not np.array_equal(space.mask(down, "down"), space.mask(paths.down, "down")):
                raise SmchainError("This log has no repair times. Choose its failure modes with down= in read_log.")
            absorbing = list(space.chosen(space.mask(absorbing, "absorbing") | space.mask(down, "down")))
        notes = tuple(note for note in paths.note_records if settings.down is None or note.kind != "down_unnamed")
        settings = replace(settings, down=down, absorbing=absorbing, log_notes=notes)
        if settings.first_sojourn == "ongoing" or first_age is not None:
            paths = with_first_ages(paths, settings.first_sojourn == "ongoing", first_age)
        return FitParts(Counts.of(paths), settings, paths)

    def settings_for(self, paths: Trajectories) -> Settings:
        """The settings for another log. Down states that this log named give way to those that the other names."""
        came_from_log = self.paths is not None and {*self.paths.down} == {*self.space.chosen(self.down)}
        if not (came_from_log and isinstance(paths, Trajectories) and paths.down):
            return self.settings
        declared = self.space.mask(self.settings.absorbing, "absorbing") & ~(self.down & (self.repairs != "timed"))
        return replace(self.settings, down=None, absorbing=list(self.space.chosen(declared)))

    @property
    def log(self) -> Trajectories:
        """`paths`, for what cannot do without them."""
        if self.paths is None:
            raise SmchainError("This fit holds only counts, and this needs the log itself.")
        return self.paths

    @property
    def repairs(self) -> Repairs:
        """See `Trajectories`. Unless they are timed, the kernel ends at a failure."""
        return "timed" if self.paths is None else self.paths.repairs

    @property
    def understood(self) -> str:
        """How the log's table was understood, in one sentence, or nothing."""
        return "" if self.paths is None else self.paths.understood

    @property
    def clock(self) -> Clock:
        return self.counts.clock

    @functools.cached_property
    def space(self) -> StateSpace:
        """The log's states."""
        return StateSpace(self.counts.states)

    @functools.cached_property
    def down(self) -> np.ndarray:
        """Which of the log's states are down."""
        return self.space.mask(self.settings.down, "down")

    @property
    def units(self) -> int:
        return int(self.counts.first_states.sum())

    @property
    def sojourns(self) -> int:
        return int(self.counts.count.sum())

    @property
    def censored(self) -> int:
        return int(self.counts.count[~self.counts.completed].sum())

    @property
    def failures(self) -> int:
        counts = self.counts
        return int(counts.count[counts.completed & ~self.down[counts.state] & self.down[counts.next_state]].sum())


@dataclass(frozen=True, eq=False)
class KernelParts(FitParts):
    """Those of a semi-Markov fit, with the estimator of its kernel."""

    estimator: Estimator

    @functools.cached_property
    def clusters(self) -> Clusters:
        """The units, for intervals that take each as one observation."""
        return Clusters.of(self.estimator, self.paths)


@runtime_checkable
class HasParts(Protocol):
    """A fit, as the code below the fits sees it."""

    @property
    def parts(self) -> FitParts: ...


def ages_by_unit(first_age: Ages | None, units: Sequence[Hashable]) -> Iterator[tuple[int | slice, Any]]:
    """Each age that `first_age` gives, with the position of its unit or a slice of them all."""
    if isinstance(first_age, Mapping | pd.Series):
        positions = {unit: position for position, unit in enumerate(units)}
        for unit, age in first_age.items():
            if unit not in positions:
                raise SmchainError(f"first_age names the unit {unit!r}, which is not in the log.")
            yield positions[unit], age
    elif first_age is not None:
        if not is_scalar(first_age):
            raise SmchainError("first_age must be one length of time, or a mapping from units to lengths of time.")
        yield slice(None), first_age


def with_first_ages(paths: Trajectories, ongoing: bool, first_age: Ages | None) -> Trajectories:
    """Set the entry age of each unit's first sojourn. An age that the log gives stays, unless one is named."""
    first = np.flatnonzero(paths.arrays.is_first)
    ages = paths.arrays.entry_age.astype(np.int64)
    if ongoing:
        ages[first[ages[first] == 0]] = UNKNOWN_AGE
    for unit, age in ages_by_unit(first_age, [paths.units[code] for code in paths.arrays.unit[first]]):
        ages[first[unit]] = paths.clock.to_steps(age, "first_age")[0]
    return replace(paths, arrays=replace(paths.arrays, entry_age=ages))
