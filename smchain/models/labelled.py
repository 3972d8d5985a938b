"""The states, start and down states that every model and fit has."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from smchain.base.states import CodedStates, StateSpace


class Labelled:
    """Holds the arrays over states, and shows them by label."""

    _space: StateSpace
    _initial: np.ndarray
    _down: np.ndarray

    @property
    def coded(self) -> CodedStates:
        """The states, the start and the down states as arrays, for code that builds on this object."""
        return CodedStates(self._space, self._initial, self._down)

    @coded.setter
    def coded(self, coded: CodedStates) -> None:
        self._space, self._initial, self._down = coded.space, coded.initial, coded.down

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states, in the order of every table."""
        return self._space.labels

    @property
    def initial(self) -> dict[Hashable, float]:
        """The probability of each state that the system can start in."""
        return {self.states[code]: float(self._initial[code]) for code in np.flatnonzero(self._initial)}

    @property
    def down(self) -> tuple[Hashable, ...]:
        """The states that count as failed."""
        return self._space.chosen(self._down)

    def _law(self, start: Any) -> np.ndarray:
        return self._initial if start is None else self._space.law(start, "start")
