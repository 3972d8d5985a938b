"""A pair of guaranteed bounds, and the search for a step that makes them tight enough."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smchain.base.arguments import positive_number
from smchain.errors import LimitError, SmchainError
from smchain.models.measures.interface import PlainTable
from smchain.numerics.rounding import StepTooLong, round_step

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Pair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Bounds:
    """Values that the exact measure lies between. `lower` and `upper` are shaped like a model's answer.

    `step` is the length to which sojourns were rounded. The width is about proportional to it.
    """

    measure: str
    lower: PlainTable
    upper: PlainTable
    step: float
    _times: pd.Index | None
    _labels: pd.Index | None

    @property
    def times(self) -> pd.Index | None:
        """The times asked for, and None for life quantiles."""
        return self._times

    @property
    def labels(self) -> pd.Index | None:
        """The states, pairs of states or fractions, and None for one value a time."""
        return self._labels

    @property
    def width(self) -> PlainTable:
        """`upper` minus `lower`."""
        return self.upper - self.lower

    @property
    def midpoint(self) -> PlainTable:
        """The centre of the bounds, which is off by half the width at most."""
        return (self.lower + self.upper) / 2

    def to_frame(self) -> pd.DataFrame:
        """A tidy table: time, the states if the measure has any, then lower and upper."""
        times, labels, table = self.times, self.labels, {}
        if times is not None:
            table["time"] = np.repeat(times, 1 if labels is None else len(labels))
        if labels is not None:
            repeats = 1 if times is None else len(times)
            table |= {name: np.tile(labels.get_level_values(name), repeats) for name in labels.names}
        return pd.DataFrame(table | {"lower": np.ravel(self.lower), "upper": np.ravel(self.upper)})

    def plot(self, truth: object = None, ax: Axes | None = None) -> Axes:
        """Draw the band against time, with the exact values `truth` if given, and return the Axes."""
        from smchain.present.plots.models.bounds import plot_bounds

        return plot_bounds(self, truth=truth, ax=ax)

    def __repr__(self) -> str:
        table = self.to_frame().to_string(index=False, max_rows=20, float_format="{:.10g}".format)
        return f"Bounds on {self.measure}, at step {self.step:g}\n{table}"


@dataclass(frozen=True)
class Precision:
    """How tight bounds must be: at a given `step`, or within `width` or `relative_width`."""

    step: float | None = None
    width: float | None = None
    relative_width: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                positive_number(value, name)
        if self.relative_width and self.relative_width < 1e-8 and not self.width:
            raise SmchainError("relative_width must be 1e-8 or more: bounds leave room for rounding error.")
        if self.step and (self.width or self.relative_width):
            raise SmchainError("Give a step or a width, not both: a width chooses its own step.")

    def reach(self, bounds_at: Callable[[float], Pair], horizon: float, default_steps: float) -> tuple[Pair, float]:
        """The bounds that meet this request, and their step."""
        if not (self.width or self.relative_width):
            step = float(self.step or round_step(horizon / default_steps))
            try:
                return bounds_at(step), step
            except LimitError as error:
                raise LimitError(f"{error} Use a longer step than {step:g}, or earlier times.") from None
        step, best = round_step(horizon / 100), ""
        while True:
            try:
                lower, upper = bounds_at(step)
            except StepTooLong:
                step = round_step(step / 10)
                continue
            except LimitError as error:
                raise LimitError(f"The width asked for is out of reach.{best} At step {step:g}: {error}") from None
            size = np.maximum(np.maximum(lower, -upper), 0)
            allowed = np.maximum(self.width or 0, (self.relative_width or 0) * size)
            wide = upper - lower > allowed
            if not wide.any():
                return (lower, upper), step
            best = f" Step {step:g} gives a width of {(upper - lower)[wide].max():.3g}."
            shrink = (allowed[wide] / (upper - lower)[wide]).min()
            # The width is proportional to the step only once it is small, so long strides are checked.
            step = round_step(step * min(max(shrink, 0.01 if shrink else 0.1), 0.7))
