"""Simulated sojourns from a kernel."""

from __future__ import annotations

import functools

import numpy as np

from smchain.models.semi_markov.aged_start import aged_start
from smchain.models.semi_markov.kernel import Kernel
from smchain.numerics.sampling import sample_paths
from smchain.trajectories.sojourns import Sojourns


def simulate_sojourns(
    kernel: Kernel, law: np.ndarray, age: int, horizon: int, units: int, rng: np.random.Generator
) -> Sojourns:
    """Independent paths observed at steps 0 to `horizon`, where the last sojourn of each is censored."""
    if age:
        aged = aged_start(kernel, law, age)
        kernel, law = aged.kernel, aged.law
    order, cumulative = np.argsort(kernel.sources, kind="stable"), law.cumsum()
    with np.errstate(over="ignore"):
        unit, state, next_state, duration, start = sample_paths(
            np.searchsorted(cumulative / cumulative[-1], rng.random(units), side="right"),
            horizon,
            np.searchsorted(kernel.sources[order], np.arange(kernel.size + 1)),
            kernel.targets[order],
            kernel.probabilities[order],
            [functools.partial(kernel.laws[edge].unchecked_rvs, rng) for edge in order],
            rng,
        )
    entry_age = np.zeros(len(unit), dtype=np.int64)
    if age:
        state = kernel.origin[state]
        entry_age[start == 0] = age
    return Sojourns(unit, state, next_state, duration, start, entry_age)
