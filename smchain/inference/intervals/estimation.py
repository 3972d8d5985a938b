"""From a fit's parts, a measure and the options for its interval to an Estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smchain.base.labels import listing
from smchain.errors import UndefinedError, warn_caller
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.estimators.base import Estimator
from smchain.inference.estimators.clusters import FEW_UNITS, Clusters
from smchain.inference.intervals import alternatives, bands
from smchain.inference.intervals import finite_window as window
from smchain.inference.intervals.bootstrap import bootstrapped
from smchain.inference.intervals.columns import Column, column
from smchain.inference.intervals.options import Request
from smchain.inference.parts import KernelParts
from smchain.models.query import Layout, Query
from smchain.models.semi_markov.sensitivity import Answer


def estimate_of(
    parts: KernelParts, query: Query, request: Request, answers: Sequence[Answer] | None = None
) -> Estimate:
    """`answers` are those of `query` for the fitted kernel, if they are known already."""
    estimator, clusters, level = parts.estimator, clusters_for(parts, request), request.level
    if answers is None:
        answers = query.evaluate(estimator.kernel)
    blank = _rests_on_no_data(parts, query.layout.name, answers)
    if request.band == "simultaneous":
        level = bands.pointwise_level(bands.error_factors(estimator, answers, clusters), level)
    method = "auto" if request.method == "bootstrap" else request.method
    # A measure without a gradient, such as a quantile, gets its interval elsewhere.
    kernels = estimator.alternatives(level) if any(answer.gradient.terms for answer in answers) else []
    ranges: Sequence[np.ndarray | None] = (
        list(alternatives.ranges_of(query, answers, kernels)) if kernels else [None] * len(answers)
    )
    columns = [
        _column(estimator, answer, level, method, clusters, own) for answer, own in zip(answers, ranges, strict=True)
    ]
    if request.method == "bootstrap":
        columns = bootstrapped(estimator, query, answers, columns, request, level, clusters)
    for label, own in enumerate(ranges):
        if own is not None:
            columns[label] = alternatives.widened(columns[label], answers[label], own, level)
    if clusters is not None and estimator.pools_units and query.layout.name in window.LONG_RUN:
        for label, totals in enumerate(window.from_totals(query, parts.counts) or ()):
            weight = clusters.evidence(estimator, answers[label])
            columns[label] = window.reaching(columns[label], answers[label], totals, weight)
    numbers = _numbers(query.layout, answers, columns, blank)
    return Estimate(query.layout, numbers, request.level, request.method, request.band, clusters is not None)


def clusters_for(parts: KernelParts, request: Request) -> Clusters | None:
    """The units, if they are to be the observations."""
    cluster = request.cluster
    if cluster is None and request.method == "bootstrap" and parts.units > 1:
        cluster = parts.units >= FEW_UNITS
        if not cluster:
            message = (
                f"With only {parts.units} units the bootstrap resamples stays, which takes the units to be alike. "
                "Give cluster=True to resample the units, or cluster=False to agree."
            )
            warn_caller(message)
    return parts.clusters if cluster else None


def _column(
    estimator: Estimator,
    answer: Answer,
    level: float,
    method: str,
    clusters: Clusters | None,
    ranges: np.ndarray | None,
) -> Column:
    spread = estimator.spread(answer)
    if ranges is not None:
        # A value that irregular parameters move does vary, so it needs no bound from the number at risk.
        trace = np.where(
            alternatives.moved(answer, ranges), 1e-10 * np.fmin(answer.value - answer.floor, answer.headroom), 0
        )
        spread = replace(spread, variance=np.maximum(spread.variance, trace**2))
    if clusters is None:
        return column(estimator, answer, level, method, spread)
    variance, widened = clusters.variances_of(estimator, answer, level)
    # A few units can look alike by chance, so clustering never narrows an interval.
    result = column(estimator, answer, level, method, replace(spread, variance=np.maximum(widened, spread.variance)))
    return result._replace(se=np.where(np.isfinite(result.se) & (result.se > 0), np.sqrt(variance), result.se))


def _numbers(layout: Layout, answers: Sequence[Answer], columns: Sequence[Column], blank: np.ndarray | bool) -> Numbers:
    fields = np.ascontiguousarray(np.array(columns, dtype=float).transpose(1, 2, 0))  # [field, time, label]
    estimate, extrapolated, tail_effect = fields[0], fields[4] != 0, fields[5]
    share = np.zeros(layout.shape)
    if layout.quantity == "duration" and layout.times is None and np.all(np.isinf(answers[0].horizon)):
        np.divide(tail_effect, estimate, out=share, where=(estimate > 0) & (estimate < np.inf))
        share[np.isinf(estimate) & extrapolated] = 1
    scale = layout.step_factor if blank is False else np.where(blank, np.nan, layout.step_factor)
    estimate, se, lower, upper = fields[:4] * scale
    return Numbers(estimate, se, lower, upper, extrapolated, share)


def _rests_on_no_data(parts: KernelParts, name: str, answers: Sequence[Answer]) -> np.ndarray | bool:
    """Which values start from a state that the log never shows. That is an error if they are all there is."""
    unseen = parts.estimator.unseen
    if not np.count_nonzero(unseen):
        return False
    needed = np.stack([answer.visits() > 0 for answer in answers], axis=2) & unseen[:, None, None]
    blank = needed.any(axis=0)
    if blank.any():
        cause = f"the log has no usable stay in {listing(parts.space.chosen(needed.any(axis=(1, 2))))}"
        if blank.any(axis=0).all():
            raise UndefinedError(f"The {name} cannot be estimated: {cause}.")
        warn_caller(f"Part of the {name} is NaN: {cause}.")
    return blank
