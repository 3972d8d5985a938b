"""`smchain.fit`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import overload

from smchain.base.types import Start, States
from smchain.errors import SmchainError
from smchain.inference.counts import Counts
from smchain.inference.fits.parametric import ParametricFit
from smchain.inference.fits.semi_markov import Fit
from smchain.inference.parts import Ages, FitParts
from smchain.inference.settings import Families, Settings
from smchain.trajectories.core import Trajectories


@overload
def fit(
    paths: Trajectories,
    down: States | None = ...,
    *,
    initial: Start | None = ...,
    absorbing: States | None = ...,
    censoring: str = ...,
    first_sojourn: str = ...,
    first_age: Ages | None = ...,
    family: Families,
    dependence: str = ...,
    criterion: str = ...,
    cluster: bool = ...,
    read: Mapping[str, object] | None = ...,
) -> ParametricFit: ...


@overload
def fit(
    paths: Trajectories,
    down: States | None = ...,
    *,
    initial: Start | None = ...,
    absorbing: States | None = ...,
    censoring: str = ...,
    first_sojourn: str = ...,
    first_age: Ages | None = ...,
    family: Families | None = ...,
    dependence: str = ...,
    criterion: str = ...,
    cluster: bool = ...,
    read: Mapping[str, object] | None = ...,
) -> Fit: ...


def fit(
    paths: Trajectories,
    down: States | None = None,
    *,
    initial: Start | None = None,
    absorbing: States | None = None,
    censoring: str = "product-limit",
    first_sojourn: str = "new",
    first_age: Ages | None = None,
    family: Families | None = None,
    dependence: str = "transition",
    criterion: str = "aic",
    cluster: bool = False,
    read: Mapping[str, object] | None = None,
) -> Fit:
    """Estimate a semi-Markov chain from trajectories.

    Args:
        paths: The log, as `read_log` returns it, or a Dask DataFrame that is partitioned by unit.
        down: The failed states, by default those that the log names.
        initial: The state or law that measures start from, by default the units' first states.
        absorbing: States known never to be left.
        censoring: "product-limit" uses unfinished sojourns. "drop" is the textbook estimator, which ignores them:
            harmless on one long path, and badly wrong on a fleet.
        first_sojourn: "new" if each unit enters its first state when observation starts, or "ongoing" if the log
            begins mid-sojourn. A first sojourn of unknown age is then set aside, or with a `family` taken to follow
            the stationary residual law.
        first_age: How long the units had been in their first state by then: one length of time, or one by unit.
        family: None to assume no shape for the sojourn laws. Or "geometric", "weibull", "poisson",
            "negative_binomial", "uniform", "lognormal" or "auto", or a mapping to those from `(from, to)` pairs and
            states (the rest are "auto").
        dependence: What a sojourn's law depends on: the "transition", the "state", the "next" state, or "none".
        criterion: How "auto" chooses, "aic" or "bic".
        cluster: Whether every measure's interval allows, by default, for units that differ from one another.
        read: For a Dask DataFrame, the options of `read_log`.

    Returns:
        A `Fit`, which answers every measure with an `Estimate`. With a `family` it is a `ParametricFit`.

    >>> import smchain as smc
    >>> log = smc.Trajectories.from_sequences(list("uuuduuuuuduu"), down="d")
    >>> smc.fit(log).mttf().estimate
    4.0
    """
    settings = Settings(
        down=down,
        initial=initial,
        absorbing=absorbing,
        censoring=censoring,
        first_sojourn=first_sojourn,
        family=family,
        dependence=dependence,
        criterion=criterion,
        cluster=cluster,
    )
    if not isinstance(paths, Trajectories):
        from smchain.inference import dask_fit

        if dask_fit.is_dask_frame(paths):
            parts = dask_fit.count_partitions(paths, read, settings, first_age)
            return fit_counts(parts.counts, parts.settings)
    elif read is not None:
        raise SmchainError("read= is for a Dask DataFrame. These trajectories have been read already.")
    parts = FitParts.of(paths, settings, first_age)
    return fit_counts(parts.counts, parts.settings, parts.paths)


def fit_counts(counts: Counts, settings: Settings, paths: Trajectories | None = None) -> Fit:
    """The fit that counts and settings determine. Without `paths` it cannot tell the units apart."""
    kind = Fit if settings.family is None else ParametricFit
    return kind(counts, settings, paths)
