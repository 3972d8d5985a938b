"""Bootstrap intervals, bias-corrected and accelerated (Efron, "Better bootstrap confidence intervals")."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Sequence

import numpy as np
from scipy import sparse, special

from smchain.base.parallel import replicate
from smchain.errors import LimitError, SmchainError, SmchainWarning, UndefinedError, warn_caller
from smchain.inference import formulas as intervals
from smchain.inference.estimators.base import Estimator
from smchain.inference.estimators.clusters import Clusters, in_chunks
from smchain.inference.intervals.columns import Column
from smchain.inference.intervals.options import Request
from smchain.models.query import Query
from smchain.models.semi_markov.sensitivity import Answer

_MOST_VALUES = 50_000_000


def bootstrapped(
    estimator: Estimator,
    query: Query,
    answers: Sequence[Answer],
    columns: Sequence[Column],
    request: Request,
    level: float,
    clusters: Clusters | None,
) -> list[Column]:
    """`columns` with the bootstrap's errors and intervals. It resamples the units of `clusters`, or else sojourns."""
    if (request.resamples + 1) * (1 - level) / 2 < 1 - 1e-9:
        needed = int(np.ceil(2 / (1 - level) - 1e-9)) - 1
        raise SmchainError(f"These intervals need resamples={needed} at the very least, not {request.resamples}.")
    if request.resamples * np.prod(query.layout.shape) > _MOST_VALUES:
        raise LimitError(f"A bootstrap keeps at most {_MOST_VALUES:,} values. Ask for fewer times or resamples.")
    job = functools.partial(_resample, estimator, query, clusters)
    options = {"workers": request.workers, "progress": request.progress, "label": "bootstrap"}
    draws = np.array(replicate(job, request.resamples, request.seed, **options))  # type: ignore[arg-type]
    defined = ~np.isnan([answer.value for answer in answers]) & ~np.isnan(draws).all(axis=0)
    if lost := int(np.isnan(draws[:, defined]).any(axis=1).sum()):
        message = f"The {query.layout.name} is undefined in {lost:,} of {len(draws):,} resamples, which are left out."
        warn_caller(f"{message} The interval may be too narrow.")
    return [
        _column(estimator, answer, column, draws[:, label], level, clusters)
        for label, (answer, column) in enumerate(zip(answers, columns, strict=True))
    ]


def _resample(estimator: Estimator, query: Query, clusters: Clusters | None, rng: np.random.Generator) -> np.ndarray:
    """`[label, time]`: the measure in one resample, NaN where that cannot tell it."""
    counts = estimator.counts
    if clusters is not None:
        picks = np.bincount(rng.integers(len(clusters), size=len(clusters)), minlength=len(clusters))
        count = np.rint(picks @ clusters.units).astype(np.int64)
    else:
        count = counts.count.copy()
        for state in np.unique(counts.state):
            own = counts.state == state
            count[own] = rng.multinomial(count[own].sum(), count[own] / count[own].sum())
    kernel, unseen = estimator.resampled(count)
    try:
        with warnings.catch_warnings(action="ignore", category=SmchainWarning):
            answers = query.evaluate(kernel)
    except UndefinedError:
        return np.full(query.layout.shape[::-1], np.nan)
    values = np.array([answer.value for answer in answers], dtype=float)
    if unseen.any():
        values[np.array([(answer.visits()[unseen] > 0).any(axis=0) for answer in answers])] = np.nan
    return values


def _acceleration(estimator: Estimator, answer: Answer, clusters: Clusters | None) -> np.ndarray:
    """A sixth of the skewness of the influences."""
    weights = estimator.counts.count if clusters is None else np.ones(len(clusters))
    groups = sparse.eye_array(len(weights), format="csc") if clusters is None else clusters.units
    influence, result = estimator.influence(answer, groups), np.zeros(len(answer.value))
    for rows in in_chunks(len(answer.value), max(groups.shape)):
        moves = influence(rows)
        size = np.sqrt(moves**2 @ weights)
        result[rows] = (moves / np.where(size > 0, size, 1)[:, None]) ** 3 @ weights / 6
    return result


def _column(
    estimator: Estimator, answer: Answer, delta: Column, draws: np.ndarray, level: float, clusters: Clusters | None
) -> Column:
    value, draws = answer.value, np.sort(draws, axis=0)
    size = (~np.isnan(draws)).sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.nansum(draws, axis=0) / size
        se = np.where(np.isinf(mean), np.inf, np.sqrt(np.nansum((draws - mean) ** 2, axis=0) / (size - 1)))
        tied = np.isclose(draws, value, rtol=1e-12, atol=0)
        below = (((draws < value) & ~tied).sum(axis=0) + tied.sum(axis=0) / 2 + 0.5) / (size + 1)
    acceleration = _acceleration(estimator, answer, clusters)
    freedom = max(estimator.counts.count.sum() if clusters is None else len(clusters), 2) - 1
    # Hesterberg's expansion: resamples vary less than samples do, and their spread is itself an estimate.
    reach = special.stdtrit(freedom, (1 + level) / 2) * np.sqrt(1 + 1 / freedom)
    bias, ends = special.ndtri(below), []
    for sign, rounded in ((-1, np.floor), (1, np.ceil)):
        shifted = bias + sign * reach
        share = special.ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 1e-3))
        position = np.clip(rounded(share * (size + 1)) - 1, 0, np.maximum(size - 1, 0)).astype(int)
        ends.append(draws[position, np.arange(len(value))])
    lower, upper = np.fmin(ends[0], value), np.fmax(ends[1], value)

    # No resample shows what the log never did, so there the bounds from the numbers at risk stay.
    blind = intervals.has_no_spread(answer, se) | ~np.isfinite(value) | (size < 2) | (lower == upper)
    unseen = blind | (delta.se == 0) | (estimator.escape_chance(answer, 1.0) > 0)
    lower, upper = (
        np.where(unseen, np.fmin(lower, delta.lower), lower),
        np.where(unseen, np.fmax(upper, delta.upper), upper),
    )
    return delta._replace(se=np.where(blind, delta.se, se), lower=lower, upper=upper)
