"""Whether fitted hazards match the jumps observed at each age.

For each next state, ages are cut into classes, and the jumps in each are compared with the fitted hazard times the
steps at risk. What the estimated parameters explain is projected out of both the differences and their covariance
(Neyman's C(α) form of the test in Hjort, "Goodness of fit tests in models for life history data based on cumulative
hazard rates"), so the statistic is chi-square whichever way they were estimated.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from smchain.inference.checks.results import INAPPLICABLE, ChiSquare
from smchain.inference.checks.scores import (
    LEAST_VARIANCE,
    StateSojourns,
    even_classes,
    jump_words,
    range_words,
    rows_in,
    whitening,
)
from smchain.inference.counts import Counts
from smchain.laws.families import Uniform
from smchain.models.semi_markov.kernel import Kernel

_MOST_CLASSES = 6
# A direction that keeps less of its variance once the parameters are fitted is all but fixed by them.
_LEAST_FREEDOM = 0.1
_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class Cells:
    """One state's steps at risk `[cell]` and jumps `[cell, target]`, at the ages between successive `edges`."""

    edges: np.ndarray
    exposure: np.ndarray
    jumps: np.ndarray
    targets: np.ndarray

    @classmethod
    def of(cls, spells: StateSojourns, targets: np.ndarray, oldest: int) -> Cells:
        """Cells of one step at young ages. Later ones are so narrow that neither hazard nor risk set moves much."""
        done = spells.completed & (spells.exit <= oldest)
        ends = np.unique(spells.exit[spells.exit <= oldest])
        widening = np.geomspace(1, oldest, 2 + int(100 * np.log(oldest))).astype(np.int64)
        edges = np.unique(np.concatenate([[0, oldest], widening, ends[::-1][:: 1 + len(ends) // 500]]))
        jumps = np.zeros((len(edges) - 1, len(targets)))
        cell, column = np.searchsorted(edges, spells.exit[done]) - 1, np.searchsorted(targets, spells.next_state[done])
        np.add.at(jumps, (cell, column), spells.count[done])
        return cls(edges, spells.exposure(edges), jumps, targets)


@dataclass(frozen=True, eq=False)
class Scores:
    """Observed minus expected jumps, then the likelihood's scores, with their joint covariance."""

    classes: int
    values: np.ndarray
    covariance: np.ndarray
    departure: str


def _scores(counts: Counts, state: int, cells: Cells, hazard: np.ndarray, slopes: np.ndarray) -> Scores:
    """`hazard[cell, target]` is fitted, and `slopes[cell, target, parameter]` is the gradient of its logarithm."""
    expected = cells.exposure[:, None] * hazard
    variance = expected * (1 - hazard)
    chosen = []
    for column, weights in enumerate(variance.T):
        if weights.sum() >= LEAST_VARIANCE:
            most = int(np.clip(weights.sum() ** 0.35, 3, _MOST_CLASSES))
            classes = even_classes(weights, most, 1.5 * LEAST_VARIANCE)
            chosen += [(column, classes == number) for number in range(classes[-1] + 1)]
    indicators = np.zeros((*hazard.shape, len(chosen)))
    for number, (column, inside) in enumerate(chosen):
        indicators[inside, column, number] = 1

    # Each step at risk is one multinomial trial. Staying has the gradient that makes the mean gradient zero.
    staying = 1 - hazard.sum(axis=1)
    drift = np.einsum("ct,ctp->cp", hazard, slopes)
    odds = slopes + (drift * np.divide(1, staying, out=np.zeros(len(staying)), where=staying > 1e-9)[:, None])[:, None]
    features = np.concatenate([indicators, odds], axis=2)
    flat, mean = features.reshape(hazard.size, -1), np.einsum("ct,ctf->cf", hazard, features)
    covariance = (flat.T * expected.ravel()) @ flat - (mean.T * cells.exposure) @ mean
    values = (cells.jumps - expected).ravel() @ flat

    departure = ""
    if chosen:
        column, inside = chosen[np.argmax(values[: len(chosen)] ** 2 / np.diag(covariance)[: len(chosen)])]
        ages = range_words(
            counts.clock, cells.edges[:-1][inside][0], np.inf if inside[-1] else cells.edges[1:][inside][-1]
        )
        totals = cells.jumps[inside, column].sum(), expected[inside, column].sum()
        jumps = jump_words(counts.states[state], [counts.states[cells.targets[column]]], *totals)
        departure = f"at ages of {ages}, the log has {jumps}"
    return Scores(len(chosen), values, covariance, departure)


def _tests(parts: Sequence[Scores]) -> tuple[list[ChiSquare], ChiSquare]:
    """Each part's finding and their joint one, for parts that share one vector of parameters."""
    nuisance = whitening(sum(part.covariance[part.classes :, part.classes :] for part in parts))  # type: ignore[arg-type]
    slack = nuisance @ sum(part.values[part.classes :] for part in parts)
    scores, explained = [], []
    for part in parts:
        standard = whitening(part.covariance[: part.classes, : part.classes])
        explained.append(standard @ part.covariance[: part.classes, part.classes :] @ nuisance.T)
        scores.append(standard @ part.values[: part.classes] - explained[-1] @ slack)

    def finding(score: np.ndarray, overlap: np.ndarray, departure: str = "") -> ChiSquare:
        freedom, directions = (
            linalg.eigh(np.eye(len(score)) - overlap @ overlap.T) if len(score) else (score, np.eye(0))
        )
        kept = freedom > _LEAST_FREEDOM
        return ChiSquare(float(((score @ directions)[kept] ** 2 / freedom[kept]).sum()), int(kept.sum()), departure)

    findings = list(map(finding, scores, explained, (part.departure for part in parts)))
    return findings, finding(np.concatenate(scores), np.concatenate(explained))


def markov(counts: Counts, state: int) -> ChiSquare:
    """Whether every hazard out of a state is constant, as in a Markov chain."""
    spells = StateSojourns.of(counts, rows_in(counts, state))
    if not spells.completed.any():
        return ChiSquare()
    if spells.exit.max() == 1 and spells.count.sum() >= 4 * LEAST_VARIANCE:
        return INAPPLICABLE
    targets = np.unique(spells.next_state[spells.completed])
    cells = Cells.of(spells, targets, int(spells.exit.max()))
    hazard = np.broadcast_to(cells.jumps.sum(axis=0) / cells.exposure.sum(), cells.jumps.shape)
    slopes = np.broadcast_to(np.eye(len(targets)), (*hazard.shape, len(targets)))
    return _tests([_scores(counts, state, cells, hazard, slopes)])[0][0]


def family(
    counts: Counts, parameters: np.ndarray, kernel_at: Callable[[np.ndarray], Kernel]
) -> tuple[dict[Hashable, ChiSquare], ChiSquare | None]:
    """Whether a parametric kernel fits, by state and as a whole. States may share parameters."""
    kernel = kernel_at(parameters)
    nudged = [kernel_at(parameters + nudge) for nudge in _NUDGE * np.eye(len(parameters))]
    findings, parts = {}, {}
    for state in np.flatnonzero(~kernel.absorbing).tolist():
        label, spells = counts.states[state], StateSojourns.of(counts, rows_in(counts, state))
        findings[label] = INAPPLICABLE if spells.all_alike else ChiSquare()
        if spells.all_alike or not spells.completed.any():
            continue
        edges = kernel.leaving(state)
        edges = edges[np.argsort(kernel.targets[edges])]
        cells = Cells.of(spells, kernel.targets[edges], _oldest_regular_age(kernel, edges, spells))
        hazard = _mean_hazards(kernel, edges, cells.edges)
        slopes = np.zeros((*hazard.shape, len(parameters)))
        for number, other in enumerate(nudged):
            if any(other.probabilities[e] != kernel.probabilities[e] or other.laws[e] != kernel.laws[e] for e in edges):
                moved = _mean_hazards(other, edges, cells.edges)
                both = (moved > 0) & (hazard > 0)
                slopes[both, number] = np.log(moved[both] / hazard[both]) / _NUDGE
        parts[label] = _scores(counts, state, cells, hazard, slopes)
    if not parts:
        return findings, None
    by_state, whole = _tests(list(parts.values()))
    return {**findings, **dict(zip(parts, by_state, strict=True))}, whole


def _oldest_regular_age(kernel: Kernel, edges: np.ndarray, spells: StateSojourns) -> int:
    """A uniform law's end is set by the longest sojourn, which alone would run up a huge hazard just before it."""
    oldest, laws = int(spells.exit.max()), [kernel.laws[edge] for edge in edges]
    ends = [law.high - (law.high - law.low) // 10 for law in laws if isinstance(law, Uniform)]
    return min(oldest, max(ends, default=oldest))


def _mean_hazards(kernel: Kernel, edges: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """`[cell, edge]`: the constant hazards that end as many sojourns between successive `ages` as the kernel does."""
    above = np.array([kernel.laws[edge].sf(ages) for edge in edges])
    below = np.array([kernel.laws[edge].cdf(ages) for edge in edges])
    chances = kernel.probabilities[edges]
    ending = np.maximum(np.where(above[:, :-1] < 0.5, -np.diff(above), np.diff(below)), 0).T * chances
    total, survival = ending.sum(axis=1), chances @ above[:, :-1]
    with np.errstate(all="ignore"):
        hazard = -np.expm1(np.log1p(-np.minimum(total / survival, 1)) / np.diff(ages))
        return np.where((total > 1e-280)[:, None], ending * (hazard / total)[:, None], 0.0)
