"""A mixture of sojourn laws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from smchain.laws.base import SojournLaw
from smchain.laws.tabulated import Tabulated


class Mixture(SojournLaw):
    """One of `laws`, chosen with the probabilities `weights`."""

    def __init__(self, weights: Sequence[float] | np.ndarray, laws: Sequence[SojournLaw]) -> None:
        self.weights, self.laws = tuple(map(float, weights)), tuple(laws)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"weights": self.weights, "laws": self.laws}

    def _averaged(self, method: str, *arguments: Any) -> Any:
        return sum(w * getattr(law, method)(*arguments) for w, law in zip(self.weights, self.laws, strict=True))

    def _sf(self, k: np.ndarray) -> np.ndarray:
        return self._averaged("unchecked_sf", k) / sum(self.weights)

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        return self._averaged("unchecked_cdf", k) / sum(self.weights)

    def _pmf(self, k: np.ndarray) -> np.ndarray:
        return self._averaged("unchecked_pmf", k)

    def _overshoot(self, after: int, order: int) -> float:
        return self._averaged("overshoot", after, order)

    def _draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        chosen, draws = rng.choice(len(self.laws), size, p=self.weights), np.empty(size)
        for index, law in enumerate(self.laws):
            draws[chosen == index] = law.unchecked_rvs(rng, int((chosen == index).sum()))
        return draws


def mixture(weights: Sequence[float] | np.ndarray, laws: Sequence[SojournLaw]) -> SojournLaw:
    """A mixture of laws, as one table if they are all tables without a geometric tail."""
    if len(laws) == 1:
        return laws[0]
    tables = [law for law in laws if isinstance(law, Tabulated) and not law.tail_mass]
    if len(tables) < len(laws):
        return Mixture(weights, laws)
    lengths, position = np.unique(np.concatenate([law.lengths for law in tables]), return_inverse=True)
    masses = np.concatenate([weight * law.masses for weight, law in zip(weights, tables, strict=True)])
    return Tabulated.unchecked(lengths, np.bincount(position, masses), 0.0, int(lengths[-1]), 1.0)
