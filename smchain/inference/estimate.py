"""An estimate with its standard error and interval."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Unpack

import numpy as np
import pandas as pd

from smchain.inference import formulas as intervals
from smchain.models.query import Layout
from smchain.models.semi_markov.sensitivity import Answer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# One number, or one length of time for a log with timestamps. Several are indexed by time, state or both.
Values: TypeAlias = float | pd.Timedelta | pd.Series | pd.DataFrame


class CurveStyle(TypedDict, total=False):
    """The usual options of `Estimate.plot`. Any other goes to matplotlib's `plot` too."""

    label: str
    band: bool
    color: str | tuple[float, ...]
    alpha: float
    drawstyle: str
    linestyle: str
    linewidth: float
    marker: str


@dataclass(frozen=True, eq=False)
class Numbers:
    """An estimate's arrays `[time, label]`, with lengths of time as plain numbers (days for timestamps)."""

    estimate: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    extrapolated: np.ndarray
    extrapolated_share: np.ndarray

    @staticmethod
    def of(
        estimate: np.ndarray,
        se: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        extrapolated: np.ndarray | bool = False,
    ) -> Numbers:
        """Figures that are no mean times, or that rest on the log alone, and so have no extrapolated share."""
        return Numbers(estimate, se, lower, upper, np.full(estimate.shape, extrapolated), np.zeros(estimate.shape))


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What a fit answers. `estimate`, `se`, `lower` and `upper` each have the shape of the model's answer."""

    layout: Layout
    numbers: Numbers
    level: float
    method: str
    band: str = "pointwise"  # or "simultaneous", if the intervals hold all the values at once
    cluster: bool = False  # whether they allow for units that differ

    @property
    def name(self) -> str:
        """The measure, in words."""
        return self.layout.name

    @property
    def estimate(self) -> Values:
        """The estimated value."""
        return self.layout.present(self.numbers.estimate)

    @property
    def se(self) -> Values:
        """The standard error."""
        return self.layout.present(self.numbers.se)

    @property
    def lower(self) -> Values:
        """The lower end of the interval."""
        return self.layout.present(self.numbers.lower)

    @property
    def upper(self) -> Values:
        """The upper end of the interval."""
        return self.layout.present(self.numbers.upper)

    @property
    def extrapolated(self) -> bool | pd.Series | pd.DataFrame:
        """Whether the value depends on sojourn lengths that the log does not reach."""
        return self.layout.present(self.numbers.extrapolated, in_units=False)

    @property
    def extrapolated_share(self) -> float | pd.Series | pd.DataFrame:
        """For a mean time, the share of it that accrues beyond the longest observed sojourns. Otherwise 0."""
        return self.layout.present(self.numbers.extrapolated_share, in_units=False)

    def to_frame(self) -> pd.DataFrame:
        """A tidy table with one row a time and label."""
        layout, (times, labels) = self.layout, self.layout.shape
        columns: dict[Hashable, object] = {}
        if layout.times is not None:
            columns["time"] = layout.times.repeat(labels)
        if layout.labels is not None:
            for level, name in enumerate(layout.labels.names):
                columns[name or "label"] = layout.labels.get_level_values(level)[np.tile(np.arange(labels), times)]
        for name in ("estimate", "se", "lower", "upper"):
            values = getattr(self.numbers, name).flatten()
            columns[name] = layout.clock.durations(values) if layout.quantity == "duration" else values
        return pd.DataFrame({**columns, "extrapolated": self.numbers.extrapolated.flatten()})

    def plot(
        self, truth: Values | None = None, ax: Axes | None = None, **options: Unpack[CurveStyle]
    ) -> Axes | np.ndarray:
        """Draw the estimate with its band.

        Axes are in the log's units. With timestamps that is days, or a shorter unit if the times span under three days.
        A further estimate on the same Axes takes the next colour and the same units. Values are joined by straight
        lines, but a chain stands still between two steps, which `drawstyle="steps-post"` shows.

        Args:
            truth: A model's exact answer to the same question, to draw dashed beside it. It is matched by time and
                state, and refused if it lacks some.
            ax: The Axes to draw on, by default new ones.
            options: `label` for the legend, `band=False` to leave out the interval, and matplotlib's styles of a line.

        Returns:
            The Axes, or for a matrix function an array of them.
        """
        from smchain.present.plots.curves import plot_estimate

        return plot_estimate(self, truth=truth, ax=ax, **options)

    def __float__(self) -> float:
        if self.numbers.estimate.size > 1:
            raise TypeError(f"This {self.name} holds several values. Take them from .estimate.")
        return self.numbers.estimate.item()

    def __repr__(self) -> str:
        from smchain.present.text.estimates import estimate_text

        return estimate_text(self)

    def _repr_html_(self) -> str:
        from smchain.present.text.estimates import estimate_html

        return estimate_html(self)


def from_standard_errors(
    layout: Layout,
    value: np.ndarray,
    se: np.ndarray,
    level: float,
    method: str,
    ceiling: np.ndarray | float | None = None,
) -> Estimate:
    """An Estimate from numbers and their standard errors, for fits that work out their own.

    The ceiling is 1 for a probability and otherwise infinite, unless given. Where the standard error is 0,
    so is the interval's width.
    """
    intervals.check_interval_options(level, method)
    value, se = (np.array(values, dtype=float).reshape(layout.shape) for values in (value, se))
    if ceiling is None:
        ceiling = 1.0 if layout.quantity == "probability" else np.inf
    answer = Answer(value, list, lambda: np.zeros(0), floor=0.0, ceiling=ceiling)
    lower, upper = intervals.delta_interval(answer, intervals.normal_quantile(level) * se, method)
    return Estimate(layout, Numbers.of(value, se, lower, upper), level, method)
