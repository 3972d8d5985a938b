"""The influence of each kind of sojourn on a measure of the product-limit estimate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from smchain.inference.counts import Counts
from smchain.inference.estimators.base import Chunks
from smchain.inference.estimators.nonparametric.hazards import StateHazards
from smchain.models.semi_markov.sensitivity import Answer, Gradient


def hazard_influence(states: Sequence[StateHazards], counts: Counts, answer: Answer, groups: sparse.sparray) -> Chunks:
    """See `Estimator.influence`. One more sojourn moves h_j(a) by (1{jumps to j at a} − h_j(a) 1{at risk}) / Y(a)."""
    parts = [
        _of_state(hazards, counts.keeping(counts.state == state), answer.gradient, groups[:, counts.state == state])
        for state, hazards in enumerate(states)
        if answer.gradient.touches(hazards.edges)
    ]
    return lambda rows: sum((part(rows) for part in parts), np.zeros((len(rows), groups.shape[0])))


def _of_state(hazards: StateHazards, own: Counts, gradient: Gradient, groups: sparse.sparray) -> Chunks:
    slopes, by_age = hazards.tail_slopes(gradient), np.argsort(hazards.age, kind="stable")
    ages, ends, done = hazards.age[by_age], own.entry_age + own.duration, own.completed
    entered, left = (np.searchsorted(ages, age, side="right") for age in (own.entry_age, ends))
    # Cells are sorted by next state and then by age.
    cells = hazards.branch * len(ages) + np.searchsorted(ages, hazards.age)
    branch = np.searchsorted(hazards.targets, own.next_state[done])
    cell = np.searchsorted(cells, branch * len(ages) + np.searchsorted(ages, ends[done]))

    def influence(rows: np.ndarray) -> np.ndarray:
        per_jump = hazards.jacobian(gradient, rows, slopes)[0] / hazards.at_risk
        expected = np.pad((per_jump * hazards.hazard)[:, by_age].cumsum(axis=1), ((0, 0), (1, 0)))
        by_kind = expected[:, entered] - expected[:, left]
        by_kind[:, done] += per_jump[:, cell]
        return (groups @ by_kind.T).T

    return influence
