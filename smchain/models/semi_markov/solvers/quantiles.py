"""Life quantiles: the time by which a given fraction of the units has failed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from smchain.base.clock import is_scalar
from smchain.errors import LimitError, SmchainError
from smchain.models.semi_markov.kernel import MOST_CELLS, Kernel
from smchain.models.semi_markov.sensitivity import Answer
from smchain.models.semi_markov.solvers import transient_measures as transient
from smchain.numerics.markov import elimination

# An unreliability this close to a fraction has reached it, so that 5 failures in 10 make a half.
_ROUNDING = 1e-12


def read_fractions(fractions: Any) -> np.ndarray:
    values = np.asarray([fractions] if is_scalar(fractions) else list(fractions))
    if values.dtype.kind not in "fiu" or values.ndim != 1 or not len(values) or not ((values > 0) & (values < 1)).all():
        raise SmchainError(f"fractions must lie between 0 and 1, such as 0.1 for the B10 life, not {fractions!r}.")
    return values.astype(float)


def longest_search(kernel: Kernel) -> int:
    """The latest step that a measure over time can reach, with room for a start at some age."""
    return MOST_CELLS // (2 * (kernel.size + len(kernel.laws))) - 1


def chance_of_ever_failing(kernel: Kernel, law: np.ndarray, down: np.ndarray) -> float:
    return law @ elimination.absorption_probabilities(kernel.embedded, [np.flatnonzero(down[kernel.origin])])[:, 0]


def life_quantiles(kernel: Kernel, law: np.ndarray, down: np.ndarray, wanted: np.ndarray) -> list[Answer]:
    ever, most = chance_of_ever_failing(kernel, law, down), longest_search(kernel)
    return first_crossings(lambda steps: transient.passage(kernel, law, steps, down), ever, most, wanted)


def first_crossings(
    unreliability: Callable[[np.ndarray], Answer], ever: float, most: int, wanted: np.ndarray
) -> list[Answer]:
    """The first step at which the unreliability reaches each fraction. Whole steps have no gradient."""
    wanted = wanted - _ROUNDING * np.minimum(wanted, 0.5)
    needed, last = wanted[wanted <= ever].max(initial=0), 128
    while (end := unreliability(np.array([last]))).value[0] < needed:
        if last == most:
            raise LimitError(f"A life quantile lies beyond the limit of {most:,} steps. Use a coarser step.")
        last = min(int(last * np.clip(needed / max(end.value[0], 1e-9), 2, 16)), most)
    curve = np.maximum.accumulate(unreliability(np.arange(last + 1)).value)
    steps = np.where(wanted <= ever, np.searchsorted(curve, wanted), np.inf)
    return [Answer(np.array([step]), list, end.visits, horizon=min(step, last)) for step in steps]
