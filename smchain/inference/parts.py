"""What a fit is made of, for the code that works on it: intervals, checks, forecasts, notes, summaries and files."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from smchain.base.clock import Clock
from smchain.base.states import StateSpace
from smchain.inference.counts import Counts
from smchain.inference.estimators.base import Estimator
from smchain.inference.estimators.clusters import Clusters
from smchain.inference.settings import Settings
from smchain.trajectories.core import Trajectories


@dataclass(frozen=True, eq=False)
class FitParts:
    """The data and the settings of any fit. `paths` is None where only counts were kept, as in a Dask fit."""

    counts: Counts
    settings: Settings
    paths: Trajectories | None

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
