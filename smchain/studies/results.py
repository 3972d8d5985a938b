"""What a simulation study returns."""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, TypedDict, Unpack

import numpy as np
import pandas as pd

from smchain.base.types import Times
from smchain.studies.estimates import FIELDS
from smchain.studies.performance import performance
from smchain.studies.replication import Experiment, Replication, StudyDesign
from smchain.studies.targets import clock_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KEYS = ("estimator", "method", "horizon", "units", "measure", "time", "label")


class RowChoice(TypedDict, total=False):
    """The rows of a study's table that a plot shows."""

    estimator: str | Iterable[str]
    method: str | Iterable[str]
    horizon: Times
    units: int | Iterable[int]
    time: Times
    label: str | Iterable[str]


class Study:
    """The results of `smchain.study`. `table` has the figures, and `seed` repeats the study.

    Each plot draws one measure, by default the first. Keywords named after the table's first columns choose
    rows, with one value or a list: `plot_coverage("reliability", method="auto", horizon=[1000, 5000])`.

    Attributes:
        seed: Give it to `study` for the same table again.
        clock: The model's unit of time.
        levels: The level of each interval method, by name.
    """

    def __init__(self, experiment: Experiment, outcomes: dict[StudyDesign, list[Replication]]) -> None:
        self.seed = experiment.seed
        self.clock, self._truth = clock_of(experiment.model), experiment.truth
        self._outputs = pd.concat([target.rows() for target in experiment.targets], ignore_index=True)
        self._estimators = list(experiment.estimators)
        self.levels = {name: options["level"] for name, options in experiment.methods.items()}
        self._values = {design: np.stack([each.values for each in found]) for design, found in outcomes.items()}
        self._failures = {design: np.mean([each.failures for each in found]) for design, found in outcomes.items()}
        self._reasons = Counter(each.reason for found in outcomes.values() for each in found if each.reason)

    def _cells(self) -> Iterator[tuple[pd.DataFrame, StudyDesign, np.ndarray]]:
        """For each estimator, method and design: the keys of its rows, and `[replication, field, output]`."""
        cells = itertools.product(enumerate(self._estimators), enumerate(self.levels), self._values.items())
        for (e, estimator), (m, method), (design, values) in cells:
            horizon = self.clock.index([self.clock.durations(design.horizon)])[0]
            keys = self._outputs.assign(estimator=estimator, method=method, horizon=horizon, units=design.units)
            yield keys[[key for key in KEYS if key in keys]], design, values[:, e, m]

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """One row for each estimator, method, design and value. A column `x_mcse` is the Monte Carlo error of `x`."""
        parts = [
            keys.assign(**performance(values, self._truth), failures=self._failures[design])
            for keys, design, values in self._cells()
        ]
        return pd.concat(parts, ignore_index=True)

    def estimates(self, rows: Iterable[int] | None = None) -> pd.DataFrame:
        """Every replication's estimates, standard errors and intervals, one row each.

        Args:
            rows: Labels from the index of `table`, to keep only those. By default all.
        """
        parts, chosen = [], self.table.index.isin(self.table.index if rows is None else list(rows))
        for (keys, _, values), own in zip(self._cells(), chosen.reshape(-1, len(self._truth)), strict=True):
            if own.any():
                outputs = np.tile(np.flatnonzero(own), len(values))
                fields = {name: values[:, field, own].ravel() for field, name in enumerate(FIELDS)}
                numbers = np.arange(len(values)).repeat(own.sum())
                parts.append(keys.iloc[outputs].assign(replication=numbers, truth=self._truth[outputs], **fields))
        return pd.concat(parts, ignore_index=True)

    @property
    def notes(self) -> tuple[str, ...]:
        """Which replications some figures leave out, and why."""
        table, notes = self.table, []
        consequences = {
            "undefined": ("An estimate was undefined", "Every figure of such a row is over the other replications."),
            "infinite": ("An estimate was infinite", "These count for coverage, but for no other figure."),
            "no_interval": ("An estimate had no interval", "Coverage and width are over the other replications."),
        }
        for column, (event, consequence) in consequences.items():
            if most := table[column].max():
                measures = ", ".join(table.loc[table[column] > 0, "measure"].unique())
                total = table["replications"].iloc[0]
                notes.append(f"{event} in up to {most:,} of {total:,} replications ({measures}). {consequence}")
        notes += [f"In {count:,} replications in all: {reason}" for reason, count in self._reasons.most_common(3)]
        if self.clock.has_timestamps:
            notes.append("Estimates of lengths of time, and their errors, are in days.")
        return tuple(notes)

    def plot_coverage(self, measure: str | None = None, ax: Axes | None = None, **rows: Unpack[RowChoice]) -> Axes:
        """Coverage over time, or over the designs for a measure without time, against the nominal level.

        Args:
            measure: By default the first.
            ax: The Axes to draw on, by default a new one.
            rows: One value or a list of `estimator`, `method`, `horizon`, `units`, `time` or `label`.

        Returns:
            The Axes.
        """
        from smchain.present.plots.study import plot_coverage

        return plot_coverage(self, measure, ax, rows)

    def plot_error(self, measure: str | None = None, ax: Axes | None = None, **rows: Unpack[RowChoice]) -> Axes:
        """The RMSE against the time observed, on log axes. Several times are pooled.

        Args:
            measure: By default the first.
            ax: The Axes to draw on, by default a new one.
            rows: One value or a list of `estimator`, `method`, `horizon`, `units`, `time` or `label`.

        Returns:
            The Axes.
        """
        from smchain.present.plots.study import plot_error

        return plot_error(self, measure, ax, rows)

    def plot_estimates(
        self, measure: str | None = None, ax: Axes | None = None, replication: int = 0, **rows: Unpack[RowChoice]
    ) -> Axes:
        """One replication's estimate for each design over the truth; without time, the spread of them all.

        Args:
            measure: By default the first.
            ax: The Axes to draw on, by default a new one.
            replication: Which one, counted from 0.
            rows: One value or a list of `estimator`, `method`, `horizon`, `units`, `time` or `label`.

        Returns:
            The Axes.
        """
        from smchain.present.plots.study import plot_estimates

        return plot_estimates(self, measure, ax, replication, rows)

    def plot_normality(self, measure: str | None = None, ax: Axes | None = None, **rows: Unpack[RowChoice]) -> Axes:
        """The law of (estimate − truth) / standard error against the normal law, by default at the last time.

        Args:
            measure: By default the first.
            ax: The Axes to draw on, by default a new one.
            rows: One value or a list of `estimator`, `method`, `horizon`, `units`, `time` or `label`.

        Returns:
            The Axes.
        """
        from smchain.present.plots.study import plot_normality

        return plot_normality(self, measure, ax, rows)

    def __repr__(self) -> str:
        from smchain.present.text.study import study_text

        return study_text(self)

    def _repr_html_(self) -> str:
        from smchain.present.text.study import study_html

        return study_html(self)
