"""State labels and their integer codes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.arguments import SUM_TOLERANCE
from smchain.base.labels import is_mask, label_index, listing, marked
from smchain.base.types import Start
from smchain.errors import ModelError, SmchainError


class StateSpace:
    """An ordered set of hashable labels, which turns users' arguments into arrays."""

    def __init__(self, labels: Iterable[Hashable]) -> None:
        self.labels = tuple(label.item() if isinstance(label, np.generic) else label for label in labels)
        try:
            self._codes = {label: code for code, label in enumerate(self.labels)}
        except TypeError as error:
            raise ModelError(f"States must be hashable labels: {error}.") from None
        if not self.labels:
            raise ModelError("A model needs at least one state.")
        if len(self._codes) < len(self.labels):
            repeated = next(label for code, label in enumerate(self.labels) if self._codes[label] != code)
            raise ModelError(f"State {repeated!r} is listed twice.")

    def __len__(self) -> int:
        return len(self.labels)

    def __contains__(self, label: Any) -> bool:
        try:
            return label in self._codes
        except TypeError:
            return False

    def code(self, label: Any, argument: str) -> int:
        """The position of one state; `argument` names its source in the error."""
        if label not in self:
            raise SmchainError(f"Unknown state {label!r} in {argument}. The states are {listing(self.labels)}.")
        return self._codes[label]

    def mask(self, labels: Any, argument: str) -> np.ndarray:
        """One state, several, a Boolean for each, or None for no state, as a boolean vector."""
        chosen = np.zeros(len(self), dtype=bool)
        if labels is None and labels not in self:
            return chosen
        single = labels in self or isinstance(labels, str) or not isinstance(labels, Iterable)
        items = [labels] if single else list(labels)
        if is_mask(items, self.labels):
            if len(items) != len(self):
                raise SmchainError(f"{argument} is a mask of {len(items)} values, but there are {len(self)} states.")
            items = marked(items, labels, self.labels, argument)
        for label in items:
            chosen[self.code(label, argument)] = True
        return chosen

    def values(self, by_state: Any, argument: str) -> np.ndarray:
        """A mapping from states to finite numbers as a vector, zero for the states left out."""
        if not isinstance(by_state, Mapping | pd.Series):
            raise SmchainError(f"{argument} must map states to numbers, not {by_state!r}.")
        vector = np.zeros(len(self))
        for label, value in by_state.items():
            if not isinstance(value, int | float | np.number) or not np.isfinite(value):
                raise SmchainError(f"{argument} gives state {label!r} the value {value!r}, not a finite number.")
            vector[self.code(label, argument)] = value
        return vector

    def law(self, start: Any, argument: str) -> np.ndarray:
        """A state, or a mapping from states to probabilities, as a probability vector."""
        if not isinstance(start, Mapping | pd.Series):
            start = {self.labels[self.code(start, argument)]: 1.0}
        law = self.values(start, argument)
        if law.min() < 0:
            raise SmchainError(f"{argument} gives state {self.labels[law.argmin()]!r} a negative probability.")
        if abs(law.sum() - 1) > SUM_TOLERANCE:
            raise SmchainError(f"The probabilities in {argument} sum to {law.sum():.10g}, not 1.")
        return law / law.sum()

    def chosen(self, mask: np.ndarray) -> tuple[Hashable, ...]:
        """The labels where `mask` holds."""
        return tuple(self.labels[code] for code in np.flatnonzero(mask))

    def index(self, name: str = "state") -> pd.Index:
        """The labels as a flat index, even when they are tuples."""
        return label_index(self.labels, name)

    def pairs(self, sources: np.ndarray, targets: np.ndarray) -> pd.MultiIndex:
        """Pairs of codes as `(from, to)` labels."""
        return pd.MultiIndex([self.index(), self.index()], [sources, targets], names=["from", "to"])


@dataclass(frozen=True, eq=False)
class CodedStates:
    """The states of a model or a fit as arrays, in the order of `space`."""

    space: StateSpace
    initial: np.ndarray  # the probability of starting in each state
    down: np.ndarray  # whether each state counts as failed

    def start_law(self, start: Start | None = None) -> np.ndarray:
        """A user's `start` as a probability vector, which is `initial` for None."""
        return self.initial if start is None else self.space.law(start, "start")

    @property
    def failed(self) -> np.ndarray:
        """`down`, for a measure that means nothing without a down state."""
        if not self.down.any():
            raise SmchainError("This measure needs to know which states are down. Name them with down=[...].")
        return self.down

    def only(self, code: int) -> np.ndarray:
        """The mask of one state."""
        return np.arange(len(self.space)) == code
