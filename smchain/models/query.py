"""A measure that has been asked for: how to work it out from any kernel, and how to lay it out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from smchain.base.clock import Clock

if TYPE_CHECKING:
    from smchain.models.semi_markov.kernel import Kernel
    from smchain.models.semi_markov.sensitivity import Answer

# A "duration" is a length of time, a "rate" is per unit of time, and a "reward" is earned over time.
Quantity = Literal["probability", "count", "duration", "rate", "reward"]


@dataclass(frozen=True, eq=False)
class Layout:
    """The shape of an answer. Inside, every answer is an array `[time, label]` of numbers (see `Clock`)."""

    name: str
    quantity: Quantity
    clock: Clock
    times: pd.Index | None = None  # None for one time, or for a measure without time
    labels: pd.Index | None = None  # states, `(from, to)` pairs, or None for a single value

    @classmethod
    def like(cls, name: str, quantity: Quantity, clock: Clock, answer: Any) -> Layout:
        """The layout of a model's answer: a scalar, a Series by time or label, or a DataFrame."""
        if not isinstance(answer, pd.Series | pd.DataFrame):
            return cls(name, quantity, clock)
        columns = answer.columns if isinstance(answer, pd.DataFrame) else None
        if answer.index.name == "time":
            return cls(name, quantity, clock, answer.index, columns)
        labels = answer.index if columns is None else pd.MultiIndex.from_product([answer.index, columns])
        return cls(name, quantity, clock, None, labels)

    @property
    def shape(self) -> tuple[int, int]:
        return 1 if self.times is None else len(self.times), 1 if self.labels is None else len(self.labels)

    @property
    def step_factor(self) -> float:
        """What turns a value counted in steps into a number."""
        power = {"duration": 1, "reward": 1, "rate": -1}.get(self.quantity, 0)
        return self.clock.step_number**power

    def present(self, numbers: np.ndarray, in_units: bool = True) -> Any:
        """`[time, label]` as a scalar, a Series or a DataFrame. Durations take the user's form if `in_units`."""
        durations = in_units and self.quantity == "duration" and self.clock.has_timestamps
        if self.times is None and self.labels is None:
            return self.clock.durations(numbers.item()) if durations else numbers.item()
        values = self.clock.durations(numbers) if durations else numbers.copy()
        if self.labels is None:
            return pd.Series(values[:, 0], index=self.times, name=self.name)
        if self.times is not None:
            return pd.DataFrame(values, index=self.times, columns=self.labels)
        if self.labels.nlevels == 2:
            rows, columns = (self.labels.unique(level) for level in (0, 1))
            if len(rows) * len(columns) == len(self.labels):
                return pd.DataFrame(values.reshape(len(rows), len(columns)), index=rows, columns=columns)
        return pd.Series(values[0], index=self.labels, name=self.name)


@dataclass(frozen=True, eq=False)
class Query:
    """`evaluate(kernel)` gives one Answer a label, counted in steps."""

    layout: Layout
    evaluate: Callable[[Kernel], list[Answer]]


def stacked(columns: list[np.ndarray]) -> np.ndarray:
    """One array of outputs a label, as `[time, label]`."""
    return np.stack(columns, axis=1)
