"""Plots of guaranteed bounds: those of a process, and those of the approximations."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smchain.errors import SmchainError
from smchain.present.plots.style import INK, PALETTE, legend_beside, plain, styled_axes
from smchain.systems.approximations.problem import METHODS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.models.processes.bracket import Bounds
    from smchain.systems.approximations.comparison import Comparison

_COLOURS = dict(zip(METHODS, ["#000000", *PALETTE[:6], "#888888"], strict=True))
_MARKERS = dict(zip(METHODS, ".v^sDox+", strict=True))


def plot_bounds(bounds: Bounds, truth: pd.Series | pd.DataFrame | None = None, ax: Axes | None = None) -> Axes:
    """Draw a band for the measure, or for each pair of states, with the exact values as dashes if given."""
    if bounds.times is None or len(bounds.times) < 2:
        raise SmchainError("A plot needs bounds at two times or more.")
    if truth is not None and not isinstance(truth, pd.Series | pd.DataFrame):
        raise SmchainError("truth must be a model's answer at several times: a Series or a DataFrame.")
    lower, upper = (pd.DataFrame(side).sort_index() for side in (bounds.lower, bounds.upper))
    ax = styled_axes(ax)
    colours = itertools.islice(itertools.cycle(PALETTE), len(ax.collections), None)
    for position, (column, colour) in enumerate(zip(lower.columns, colours, strict=False)):
        band = lower.iloc[:, position], upper.iloc[:, position]
        names = column if lower.columns.nlevels == 2 else [column]
        label = f"bounds at step {bounds.step:g}" if bounds.labels is None else " → ".join(map(plain, names))
        hatch = "////" if position >= len(PALETTE) else None  # The colours have run out.
        ax.fill_between(lower.index, *band, fc=(colour, 0.25), ec=colour, linewidth=0, label=label, hatch=hatch)
        for side in band:
            ax.plot(lower.index, side, color=colour, linewidth=1)
    if truth is not None:
        exact = truth.sort_index()
        ax.plot(exact.index, exact.to_numpy(), color=INK, linestyle="--", linewidth=1.2)[0].set_label("exact")
    ax.set(xlabel="Time", ylabel=bounds.measure.capitalize())
    if lower.shape[1] <= 2:
        ax.legend(frameon=False)
    elif lower.shape[1] <= 2 * len(PALETTE):
        legend_beside(ax)
    return ax


def plot_comparison(comparison: Comparison, times: np.ndarray, ax: Axes | None) -> Axes:
    """Upper bounds are solid, lower bounds dashed, and the method without a guarantee dotted."""
    ax = styled_axes(ax, (8.0, 4.4))
    order = np.argsort(times)
    order = order[times[order] > 0]
    table, tightest, times = comparison.table.iloc[order], comparison.tightest.iloc[order], times[order]
    ax.fill_between(times, tightest["lower"], tightest["upper"], color="#DDDDDD", label="tightest guaranteed bracket")
    for place, (method, result) in enumerate(comparison.results.items()):
        # Staggered markers tell apart curves that coincide.
        spacing = max(1, len(times) // 6)
        style: dict[str, Any] = {
            "color": _COLOURS[method],
            "marker": _MARKERS[method],
            "markevery": (place % spacing, spacing),
            "markerfacecolor": "none",
            "linewidth": 1.2,
        }
        label = method if result.guaranteed else f"{method} (not guaranteed)"
        ax.plot(times, table[method], "-" if result.guaranteed else ":", label=label, **style)
        if result.lower is not None:
            ax.plot(times, table[f"{method}_lower"], "--", label=f"{method}, lower bound", **style)
    ax.set(xlabel="Time", ylabel="Unreliability")
    if (table.to_numpy() > 0).any():
        ax.set(xscale="log", yscale="log")
    legend_beside(ax)
    return ax
