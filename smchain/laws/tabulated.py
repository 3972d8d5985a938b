"""A sojourn law given by a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smchain.base.arguments import SUM_TOLERANCE
from smchain.errors import ModelError
from smchain.laws.base import SojournLaw, checked
from smchain.laws.families import Geometric


class Tabulated(SojournLaw):
    """A sojourn law given by a table, with a geometric tail if need be.

    Args:
        probabilities: Those of 1, 2, 3, ... steps as a sequence, or a mapping from lengths to probabilities.
            They must sum to 1, unless `tail_hazard` is given.
        tail_hazard: What is missing from 1 lasts beyond `tail_start`, and from there ends with this
            probability at every step.
        tail_start: By default, the table's end.

    Attributes:
        lengths, masses: The table's lengths that can occur, in order, and their probabilities.
        tail_mass, tail_start: The probability of the tail, and the length beyond which it lies.

    >>> Tabulated({2: 0.5, 10: 0.5}).mean()
    6.0
    """

    lengths: np.ndarray
    masses: np.ndarray
    tail_mass: float
    tail_start: int
    _tail: Geometric
    _above: np.ndarray
    _below: np.ndarray

    def __init__(
        self,
        probabilities: Sequence[float] | np.ndarray | Mapping[int, float],
        tail_hazard: float | None = None,
        tail_start: int | None = None,
    ) -> None:
        lengths, masses = _table(probabilities)
        total, end = masses.sum(), int(lengths.max(initial=0))
        if total > 1 + SUM_TOLERANCE or (tail_hazard is None and total < 1 - SUM_TOLERANCE):
            raise ModelError(f"Tabulated: the probabilities sum to {total:.10g}, not 1.")
        if tail_hazard is None:
            if tail_start is not None:
                raise ModelError("Tabulated: tail_start needs a tail_hazard.")
            # Dividing only when it matters lets a law be rebuilt exactly from its parameters.
            self._fill(lengths, masses / total if abs(total - 1) > 1e-14 else masses, 0.0, end, 1.0)
            return
        hazard = checked("Tabulated", "tail_hazard", tail_hazard, lambda h: 0 < h <= 1, "above 0 and at most 1")
        start, wanted = end if tail_start is None else tail_start, f"a whole number from {end}"
        start = int(checked("Tabulated", "tail_start", start, lambda n: n >= end and n % 1 == 0, wanted))
        self._fill(lengths, masses, max(1 - total, 0.0), start, hazard)

    @classmethod
    def unchecked(
        cls, lengths: np.ndarray, masses: np.ndarray, tail_mass: float, tail_start: int, tail_hazard: float
    ) -> Tabulated:
        """A law from sorted lengths and masses that sum to 1 with the tail, unchecked for speed."""
        law = super().__new__(cls)
        law._fill(lengths, masses, tail_mass, tail_start, tail_hazard)
        return law

    def _fill(
        self, lengths: np.ndarray, masses: np.ndarray, tail_mass: float, tail_start: int, tail_hazard: float
    ) -> None:
        self.lengths, self.masses = lengths, masses
        self.tail_mass, self.tail_start, self._tail = tail_mass, tail_start, Geometric(tail_hazard or 1.0)
        self.support_end = np.inf if tail_mass else int(lengths[-1])
        below = np.concatenate([[0.0], np.cumsum(masses)])
        above = np.cumsum(np.concatenate([[tail_mass], masses[::-1]]))[::-1]
        # Each side is summed where it is small, so both ends are exact.
        early = below < above
        self._below, self._above = np.where(early, below, 1 - above), np.where(early, 1 - below, above)

    @property
    def tail_hazard(self) -> float:
        """The probability that a sojourn in the tail ends at each step."""
        return self._tail.p

    @property
    def parameters(self) -> dict[str, Any]:
        table = {"probabilities": dict(zip(self.lengths.tolist(), self.masses.tolist(), strict=True))}
        if not self.tail_mass:
            return table
        return {**table, "tail_hazard": self._tail.p, "tail_start": self.tail_start}

    def _into_tail(self, k: np.ndarray) -> np.ndarray:
        return np.maximum(k - self.tail_start, 0)

    def _sf(self, k: np.ndarray) -> np.ndarray:
        table = self._above[np.searchsorted(self.lengths, k, side="right")]
        return table * self._tail.unchecked_sf(self._into_tail(k)) if self.tail_mass else table

    def _cdf(self, k: np.ndarray) -> np.ndarray:
        table = self._below[np.searchsorted(self.lengths, k, side="right")]
        return table + self.tail_mass * self._tail.unchecked_cdf(self._into_tail(k)) if self.tail_mass else table

    def _pmf(self, k: np.ndarray) -> np.ndarray:
        position = np.searchsorted(self.lengths, k)
        table = np.append(self.masses, 0)[position] * (np.append(self.lengths, 0)[position] == k)
        return table + self.tail_mass * self._tail.pmf(self._into_tail(k)) if self.tail_mass else table

    def _overshoot(self, after: int, order: int) -> float:
        table = float(self.masses @ np.maximum(self.lengths - after, 0.0) ** order)
        wait, used = max(self.tail_start - after, 0), max(after - self.tail_start, 0)
        first = self._tail.overshoot(used, 1)
        tail = wait + first if order == 1 else wait**2 + 2 * wait * first + self._tail.overshoot(used, 2)
        return table + self.tail_mass * tail

    def _draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        position = np.searchsorted(self._below, rng.random(size), side="right") - 1
        draws = np.append(self.lengths, self.tail_start)[position].astype(float)
        in_tail = position == len(self.lengths)
        draws[in_tail] += self._tail.unchecked_rvs(rng, int(in_tail.sum()))
        return draws

    def __repr__(self) -> str:
        if len(self.lengths) <= 6:
            return super().__repr__()
        tail = f", {self.tail_mass:.3g} in a geometric tail" if self.tail_mass else ""
        return f"Tabulated({len(self.lengths)} lengths from {self.lengths[0]} to {self.lengths[-1]}{tail})"


def _table(probabilities: Sequence[float] | np.ndarray | Mapping[int, float]) -> tuple[np.ndarray, np.ndarray]:
    """The lengths that have mass, in order, and their masses."""
    try:
        if hasattr(probabilities, "items"):
            lengths, masses = np.array(sorted(probabilities.items()), dtype=float).reshape(-1, 2).T
        else:
            masses = np.array(probabilities, dtype=float)
            lengths = np.arange(1.0, len(masses) + 1)
        if masses.ndim != 1:
            raise ValueError
    except (TypeError, ValueError):
        raise ModelError("Tabulated: give a flat sequence of probabilities, or map lengths to them.") from None
    if (bad := ~np.isfinite(masses) | (masses < 0)).any():
        raise ModelError(f"Tabulated: length {lengths[bad][0]:g} has the probability {masses[bad][0]}.")
    lengths, masses = lengths[masses > 0], masses[masses > 0]
    if (bad := ~np.isfinite(lengths) | (lengths < 1) | (lengths != np.floor(lengths))).any():
        raise ModelError(f"Tabulated: lengths are whole numbers of steps from 1, not {lengths[bad][0]:g}.")
    return lengths.astype(np.int64), masses
