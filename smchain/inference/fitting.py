"""`smchain.fit`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.clock import is_scalar
from smchain.errors import SmchainError
from smchain.inference.counts import Counts
from smchain.inference.fits.semi_markov import Fit
from smchain.inference.settings import Settings
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import UNKNOWN_AGE


def fit(
    paths: Trajectories,
    down: Any = None,
    *,
    initial: Any = None,
    absorbing: Any = None,
    censoring: str = "product-limit",
    first_sojourn: str = "new",
    first_age: Any = None,
    family: Any = None,
    dependence: str = "transition",
    criterion: str = "aic",
    cluster: bool = False,
    read: Mapping[str, Any] | None = None,
) -> Fit:
    """Estimate a semi-Markov chain from trajectories.

    down: the failed states, by default those that the log names.
    initial: the state or law that measures start from, by default the units' first states.
    absorbing: states known never to be left.
    censoring: "product-limit" uses unfinished sojourns. "drop" is the textbook estimator, which ignores them:
        harmless on one long path, and badly wrong on a fleet.
    first_sojourn: "new" if each unit enters its first state when observation starts, or "ongoing" if the log
        begins mid-sojourn. A first sojourn of unknown age is then set aside, or with a `family` taken to follow
        the stationary residual law.
    first_age: how long the units had been in their first state by then: one length of time, or one by unit.
    family: None to assume no shape for the sojourn laws. Or "geometric", "weibull", "poisson", "negative_binomial",
        "uniform", "lognormal" or "auto", or a mapping to those from `(from, to)` pairs and states (the rest are
        "auto"). The result is then a `ParametricFit`.
    dependence: what a sojourn's law depends on: the "transition", the "state", the "next" state, or "none".
    criterion: how "auto" chooses, "aic" or "bic".
    cluster: whether every measure's interval allows, by default, for units that differ from one another.
    read: for a Dask DataFrame that is partitioned by unit, in place of `paths`, the options of `read_log`.
    """
    settings = Settings(
        down, initial, absorbing, censoring, first_sojourn, (), (), family, dependence, criterion, cluster
    )
    if not isinstance(paths, Trajectories):
        from smchain.inference import dask_fit as partitioned

        if partitioned.is_dask_frame(paths):
            return partitioned.fit_partitions(paths, read, settings, first_age)
    elif read is not None:
        raise SmchainError("read= is for a Dask DataFrame. These trajectories have been read already.")
    return fit_with(paths, settings, first_age)


def fit_with(paths: Trajectories, settings: Settings, first_age: Any = None) -> Fit:
    """Fit trajectories with settings that are already gathered. The log's notes are taken from `paths`."""
    paths, settings = prepared(paths, settings, first_age)
    return fit_counts(Counts.of(paths), settings, paths)


def fit_counts(counts: Counts, settings: Settings, paths: Trajectories | None = None) -> Fit:
    """The fit that counts and settings determine. Without `paths` it cannot tell the units apart."""
    if settings.family is None:
        return Fit(counts, settings, paths)
    from smchain.inference.fits.parametric import ParametricFit

    return ParametricFit(counts, settings, paths)


def prepared(paths: Any, settings: Settings, first_age: Any) -> tuple[Trajectories, Settings]:
    """The trajectories with their first ages set, and the settings with what the log says filled in."""
    if not isinstance(paths, Trajectories):
        raise SmchainError(
            f"fit takes Trajectories, not {type(paths).__name__}. Make them with read_log, "
            "Trajectories.from_sequences or Trajectories.from_sojourns."
        )
    if not len(paths.arrays):
        raise SmchainError("There is nothing to fit: the trajectories hold no sojourn.")
    down = paths.down if settings.down is None else settings.down
    absorbing = () if settings.absorbing is None else settings.absorbing
    settings = replace(settings, down=down, absorbing=absorbing, log_notes=paths.notes, log_warnings=paths.warnings)
    if settings.first_sojourn == "ongoing" or first_age is not None:
        paths = with_first_ages(paths, settings.first_sojourn == "ongoing", first_age)
    return paths, settings


def with_first_ages(paths: Trajectories, ongoing: bool, first_age: Any) -> Trajectories:
    """Set the entry age of each unit's first sojourn. An age that the log gives stays, unless one is named."""
    first = np.flatnonzero(paths.arrays.is_first)
    ages = paths.arrays.entry_age.astype(np.int64)
    if ongoing:
        ages[first[ages[first] == 0]] = UNKNOWN_AGE
    if isinstance(first_age, Mapping | pd.Series):
        row_of = {paths.units[unit]: row for unit, row in zip(paths.arrays.unit[first], first, strict=True)}
        for unit, age in first_age.items():
            if unit not in row_of:
                raise SmchainError(f"first_age names the unit {unit!r}, which is not in the log.")
            ages[row_of[unit]] = paths.clock.to_steps(age, "first_age")[0]
    elif first_age is not None:
        if not is_scalar(first_age):
            raise SmchainError("first_age must be one length of time, or a mapping from units to lengths of time.")
        ages[first] = paths.clock.to_steps(first_age, "first_age")[0]
    return replace(paths, arrays=replace(paths.arrays, entry_age=ages))
