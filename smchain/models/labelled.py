"""The states, start and down states that every model and fit has."""

from __future__ import annotations

import copy
import functools
from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd

from smchain.base.labels import label_index
from smchain.base.states import CodedStates, StateSpace
from smchain.base.types import Start, State, States
from smchain.errors import warn_caller
from smchain.numerics.markov import elimination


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

    def _law(self, start: Start | None) -> np.ndarray:
        return self._initial if start is None else self._space.law(start, "start")


class Classified(Labelled):
    """Sorts the states into classes by the jumps that are possible."""

    @property
    def _jump_weights(self) -> Any:
        """A dense or sparse matrix that is positive where a jump is possible."""
        raise NotImplementedError

    @functools.cached_property
    def _classes(self) -> list[np.ndarray]:
        return elimination.communicating_classes(self._jump_weights)

    @functools.cached_property
    def _closed(self) -> list[np.ndarray]:
        return elimination.closed_classes(self._jump_weights)

    @property
    def _recurrent(self) -> np.ndarray:
        return np.isin(np.arange(len(self._space)), np.concatenate(self._closed))

    @property
    def is_repaired(self) -> bool:
        """Whether any jump leads from a down state to an up one."""
        return bool((self._jump_weights @ (~self._down).astype(float))[self._down].any())

    def _solve_communicating_classes(self) -> list[tuple[State, ...]]:
        return [tuple(self.states[code] for code in members) for members in self._classes]

    def _solve_closed_classes(self) -> list[tuple[State, ...]]:
        return [tuple(self.states[code] for code in members) for members in self._closed]

    def _closed_index(self) -> pd.Index:
        labels = [members[0] if len(members) == 1 else members for members in self._solve_closed_classes()]
        return label_index(labels, "closed class")

    def _state_and_class_pairs(self) -> pd.MultiIndex:
        states, classes = self._space.index(), self._closed_index()
        codes = np.divmod(np.arange(len(states) * len(classes)), len(classes))
        return pd.MultiIndex([states, classes], codes, names=[states.name, classes.name])


class Restartable(Labelled):
    """An exact model, whose start is a free choice."""

    def _set_states(self, space: StateSpace, initial: Start | None, down: States | None) -> None:
        """Take a constructor's arguments. By default the model starts in its first state."""
        law = space.law(space.labels[0] if initial is None else initial, "initial")
        self.coded = CodedStates(space, law, space.mask(down, "down"))
        if initial is None and self._down[0] and not self._down.all():
            warn_caller(
                f"The model starts in {space.labels[0]!r}, which is down, only because that state comes first. Choose "
                f"the start, as in initial = {space.chosen(~self._down)[0]!r}."
            )

    def with_initial(self, initial: Start) -> Self:
        """A copy of the model that starts from `initial`: a state, or a mapping from states to probabilities."""
        law, model = self._space.law(initial, "initial"), copy.copy(self)
        # What is remembered may depend on the start.
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), functools.cached_property):
                delattr(model, name)
        model.coded = CodedStates(self._space, law, self._down)
        return model
