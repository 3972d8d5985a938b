"""`smchain.fit` and `smchain.fit_markov_process`, which choose the fit that suits a log."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, overload

from smchain.base.phrases import option
from smchain.base.types import Start, States
from smchain.errors import SmchainError, UndefinedError, warn_caller
from smchain.inference.counts import Counts
from smchain.inference.estimators.inspections.solution import Choices, VisitProblem
from smchain.inference.fits.frailty import FrailtyFit
from smchain.inference.fits.inspections.chain import NEEDS_A_SHAPE, InspectedChainFit, TurnbullFit
from smchain.inference.fits.inspections.parts import inspected_parts
from smchain.inference.fits.inspections.process import InspectedProcessFit
from smchain.inference.fits.markov.process import MarkovProcessFit
from smchain.inference.fits.parametric import ParametricFit
from smchain.inference.fits.semi_markov import Fit
from smchain.inference.parts import Ages, FitParts
from smchain.inference.settings import Families, Settings
from smchain.trajectories.core import Trajectories
from smchain.trajectories.inspections import NO_JUMP_TIMES, Inspections
from smchain.trajectories.misclassification import Misclassified, Pairs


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
    frailty: Literal[True],
    read: Mapping[str, object] | None = ...,
    allowed: Pairs | None = ...,
    misclassified: Misclassified | None = ...,
    first_visit: str = ...,
    formula: str | None = ...,
) -> FrailtyFit: ...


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
    frailty: Literal[False] = ...,
    read: Mapping[str, object] | None = ...,
    allowed: Pairs | None = ...,
    misclassified: Misclassified | None = ...,
    first_visit: str = ...,
    formula: str | None = ...,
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
    frailty: bool = ...,
    read: Mapping[str, object] | None = ...,
    allowed: Pairs | None = ...,
    misclassified: Misclassified | None = ...,
    first_visit: str = ...,
    formula: str | None = ...,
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
    frailty: bool = False,
    read: Mapping[str, object] | None = None,
    allowed: Pairs | None = None,
    misclassified: Misclassified | None = None,
    first_visit: str = "right",
    formula: str | None = None,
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
        frailty: Whether each unit has a factor of its own on its hazard of failure. Measures are then for a unit
            drawn at random. With no `family`, the hazards are constant on pieces of age that follow the data.
        read: For a Dask DataFrame, the options of `read_log`.
        allowed: For inspections, the `(from, to)` jumps that can happen. By default, the fewest that explain them.
        misclassified: For inspections, the `(true, seen)` errors whose chances are estimated. Or a mapping from such
            pairs to chances that are known, with None for those to estimate.
        first_visit: "right" if each unit's first state is seen without error, or "misread" if it is seen as any other.
        formula: For inspections, the covariates that change the laws and the next states, as in "model + load".

    Returns:
        A `Fit`, which answers every measure with an `Estimate`. With a `family` it is a `ParametricFit`,
        and with `frailty` a `FrailtyFit`.
        For inspections it is an `InspectedChainFit`, or for lives with no `family` a `TurnbullFit`.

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
        frailty=frailty,
    )
    choices = _choices(paths, Choices(allowed, misclassified, first_visit, formula))
    if isinstance(paths, Inspections) and read is None:
        if frailty:
            raise UndefinedError(NO_JUMP_TIMES.format(subject="a frailty"))
        return _fit_inspections(inspected_parts(paths, settings, first_age), choices)
    if not isinstance(paths, Trajectories):
        from smchain.inference import dask_fit

        if dask_fit.is_dask_frame(paths):
            parts = dask_fit.count_partitions(paths, read, settings, first_age)
            return fit_counts(parts.counts, parts.settings)
    elif read is not None:
        raise SmchainError("read= is for a Dask DataFrame. These trajectories have been read already.")
    parts = FitParts.of(paths, settings, first_age)
    return fit_counts(parts.counts, parts.settings, parts.paths)


def fit_markov_process(
    paths: Trajectories,
    down: States | None = None,
    *,
    initial: Start | None = None,
    absorbing: States | None = None,
    allowed: Pairs | None = None,
    misclassified: Misclassified | None = None,
    first_visit: str = "right",
    formula: str | None = None,
) -> MarkovProcessFit:
    """Estimate constant rates by maximum likelihood: the jumps from i to j over the time spent in i.

    This assumes exponential sojourns, which `smchain.fit` does not. Unfinished sojourns and those of unknown age
    count in full. For inspections, the likelihood is that of the states seen, whatever happened between visits.

    Args:
        paths: The log, as `read_log` returns it.
        down: The failed states, by default those that the log names.
        initial: The state or law that measures start from, by default the units' first states.
        absorbing: States known never to be left.
        allowed: For inspections, the `(from, to)` jumps that can happen. By default, the fewest that explain them.
        misclassified: For inspections, the `(true, seen)` errors whose chances are estimated. Or a mapping from such
            pairs to chances that are known, with None for those to estimate.
        first_visit: "right" if each unit's first state is seen without error, or "misread" if it is seen as any other.
        formula: For inspections, the covariates that change the rates, as in "model + load".

    Returns:
        A `MarkovProcessFit`, with its `rates()`. It answers the measures of a process with an `Estimate`.
        For inspections it is an `InspectedProcessFit`.

    >>> import smchain as smc
    >>> fit = smc.fit_markov_process(smc.Trajectories.from_sequences(list("uuudduuuuuddu"), down="d"))
    >>> round(fit.mttf().estimate, 9)
    4.0
    """
    settings = Settings(down=down, initial=initial, absorbing=absorbing)
    choices = _choices(paths, Choices(allowed, misclassified, first_visit, formula))
    if isinstance(paths, Inspections):
        fit: MarkovProcessFit = InspectedProcessFit(VisitProblem(inspected_parts(paths, settings), choices).process())
    else:
        fit = MarkovProcessFit(FitParts.of(paths, settings, caller="fit_markov_process"))
    for doubt in fit.warnings:
        if doubt not in paths.warnings:
            warn_caller(doubt)
    return fit


def _choices(paths: Trajectories, choices: Choices) -> Choices:
    """Refuse for a log of exact times what only inspections take."""
    if not isinstance(paths, Inspections) and choices != Choices():
        raise SmchainError(
            f"allowed, misclassified and formula are for states seen at visits. Read such a log with "
            f"{option('layout', 'inspections')}. For covariates in a log of exact times, use smchain.fit_regression."
        )
    return choices


def _fit_inspections(parts: FitParts, choices: Choices) -> Fit:
    if parts.settings.family is not None:
        return InspectedChainFit(VisitProblem(parts, choices).chain())
    if choices != Choices():
        raise SmchainError(NEEDS_A_SHAPE)
    return TurnbullFit(parts)


def fit_counts(counts: Counts, settings: Settings, paths: Trajectories | None = None) -> Fit:
    """The fit that counts and settings determine. Without `paths` it cannot tell the units apart."""
    if settings.frailty:
        return FrailtyFit(counts, settings, paths)
    kind = Fit if settings.family is None else ParametricFit
    return kind(counts, settings, paths)
