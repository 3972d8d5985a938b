"""Measures of a unit with one up state, which each failure renews at once.

The kernel ends at the first failure. Its edges keep their numbers when turned back, so gradients carry over.
"""

from __future__ import annotations

import numpy as np

from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer, derived
from smchain.models.semi_markov.solvers import transient_measures as transient
from smchain.models.semi_markov.solvers.long_run_measures import mean_passage


def renewed(kernel: Kernel, down: np.ndarray) -> Kernel:
    """The kernel in which every jump into the mask `down` leads to a fresh sojourn in the up state."""
    targets = np.where(down[kernel.origin][kernel.targets], down.argmin(), kernel.targets)
    return kernel.remember(
        ("renewed", down.tobytes()),
        lambda: Kernel(kernel.size, kernel.sources, targets, kernel.probabilities, kernel.laws, kernel.origin),
    )


def expected_failures(kernel: Kernel, law: np.ndarray, steps: np.ndarray, down: np.ndarray) -> Answer:
    """The renewal function."""
    return transient.jumps(renewed(kernel, down), law, steps, ~down, ~down)


def mean_gap(kernel: Kernel, down: np.ndarray) -> Answer:
    """The mean time from one failure to the next."""
    return mean_passage(kernel, 1.0 * (np.arange(kernel.size) == down.argmin()), down)


def failure_frequency(kernel: Kernel, down: np.ndarray) -> Answer:
    gap = mean_gap(kernel, down)
    return derived(1 / gap.value, [(-1 / gap.value**2, gap)])
