"""Figures of several plots, as the PNG files of `smchain analyze` and `smchain study`."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from smchain.errors import SmchainError
from smchain.present.blocks import printable
from smchain.present.plots.fonts import AnyScriptFigure
from smchain.present.plots.models.importance import plot_importance
from smchain.present.plots.style import PALETTE, plain, png, restyle
from smchain.studies.results import Study


def curves_png(curves: Mapping[str, pd.DataFrame], time_unit: str, in_steps: bool) -> bytes:
    """One plot for each measure, whose table holds its values or its two bounds by time."""
    figure = AnyScriptFigure(figsize=(6.4, 0.6 + 2.2 * len(curves)), layout="constrained")
    axes = figure.subplots(len(curves), sharex=True, squeeze=False)[:, 0]
    for ax, (name, curve) in zip(axes, curves.items(), strict=True):
        values = curve.to_numpy()
        restyle(ax).plot(curve.index, values, color=PALETTE[0], drawstyle="steps-post" if in_steps else "default")
        if values.shape[1] == 2:
            ax.fill_between(curve.index, *values.T, color=PALETTE[0], alpha=0.2, linewidth=0)
        ax.set_ylabel(plain(printable(name)))
    axes[-1].set_xlabel(plain(f"time ({time_unit})"))
    return png(figure, 150)


def importance_png(table: pd.DataFrame) -> bytes:
    """The leaves of a fault tree that rank highest in two measures."""
    figure = Figure(figsize=(10, 1.0 + 0.28 * min(len(table), 15)), layout="constrained")
    for measure, ax in zip(("fussell_vesely", "risk_achievement"), figure.subplots(1, 2), strict=True):
        plot_importance(table, measure, 15, restyle(ax))
    return png(figure, 150)


def study_png(study: Study, measure: str) -> bytes:
    """A study's four plots. One that cannot be drawn gives way to the reason."""
    figure = AnyScriptFigure(figsize=(12, 8), layout="constrained")
    plots = study.plot_estimates, study.plot_error, study.plot_coverage, study.plot_normality
    for plot, ax in zip(plots, figure.subplots(2, 2).flat, strict=True):
        try:
            plot(measure, ax=restyle(ax))
        except SmchainError as error:
            ax.clear()
            ax.set_axis_off()
            ax.text(0.5, 0.5, plain(textwrap.fill(str(error), 50)), ha="center", va="center")
    return png(figure, 110)
