"""The plot that compares the approximations of a system's unreliability."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.present.style import PALETTE, styled_axes
from smchain.systems.study import METHODS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.systems.comparison import Comparison

_COLOURS = dict(zip(METHODS, ["#000000", *PALETTE[:6], "#888888"], strict=True))
_MARKERS = dict(zip(METHODS, ".v^sDox+", strict=True))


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
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    return ax
