"""Simultaneous bands: the pointwise level at which all the intervals hold together.

The errors of all the values are simulated with normal multipliers on the influences (Lin, "Non-parametric inference
for cumulative incidence functions in competing risks studies"). The band is of equal precision, as Nair's is.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy import sparse, special

from smchain.inference import formulas as intervals
from smchain.inference.estimators.base import Chunks, Estimator
from smchain.inference.estimators.clusters import Clusters, in_chunks
from smchain.inference.estimators.likelihood.estimator import LikelihoodEstimator
from smchain.models.semi_markov.sensitivity import Answer

_DRAWS = 4000
# More independent groups than this are added up with random signs, which keeps the correlations.
_MOST_GROUPS = 500


def _independent_errors(estimator: Estimator, clusters: Clusters | None) -> Callable[[Answer], Chunks]:
    """How a measure depends on each of at most `_MOST_GROUPS` independent errors: of parameters, units or sojourns."""
    if clusters is None and isinstance(estimator, LikelihoodEstimator) and len(estimator.maxima.theta) <= _MOST_GROUPS:
        return lambda answer: (estimator.slopes(answer) @ estimator.maxima.root).__getitem__
    groups = sparse.diags_array(np.sqrt(estimator.counts.count)) if clusters is None else clusters.units
    if (size := groups.shape[0]) > _MOST_GROUPS:
        rng = np.random.default_rng(0)
        places = rng.permutation(size) % _MOST_GROUPS, np.arange(size)
        groups = sparse.csr_array((rng.choice([-1.0, 1.0], size), places)) @ groups
    return functools.partial(estimator.influence, groups=sparse.csc_array(groups))


def error_factors(
    estimator: Estimator, answers: Sequence[Answer], clusters: Clusters | None, width: int = 0
) -> Iterator[np.ndarray]:
    """Blocks `[value, error]` whose rows' scalar products are the covariances. `width` makes the blocks smaller."""
    errors = _independent_errors(estimator, clusters)
    for answer in answers:
        influence = errors(answer)
        for rows in in_chunks(len(answer.value), max(_DRAWS, width, len(estimator.counts.count))):
            factors = influence(rows)
            se = np.zeros(len(answer.value))
            se[rows] = np.linalg.norm(factors, axis=1)
            # Rounding noise around a certain value would pass for one more independent error.
            yield factors * ~intervals.has_no_spread(answer, se)[rows, None]


@functools.cache
def _multipliers() -> np.ndarray:
    """Always the same draws, so that a band can be reproduced. There are enough for the groups of two fits."""
    return np.random.default_rng(0).standard_normal((2 * _MOST_GROUPS, _DRAWS), dtype=np.float32)


def pointwise_level(factors: Iterable[np.ndarray], level: float) -> float:
    """The level for each interval, so that all hold with probability `level`."""
    largest, values = np.zeros(_DRAWS), 0
    for block in factors:
        se = np.linalg.norm(block, axis=1)
        varying = np.isfinite(se) & (se > 0)
        errors = (block[varying] / se[varying, None]).astype(np.float32) @ _multipliers()[: block.shape[1]]
        largest, values = np.maximum(largest, abs(errors).max(axis=0, initial=0)), values + int(varying.sum())
    bonferroni = 1 - (1 - level) / max(values, 1)
    if (1 - level) * _DRAWS < 20:  # Too far out for the simulation.
        return bonferroni
    return float(np.clip(2 * special.ndtr(np.quantile(largest, level)) - 1, level, bonferroni))
