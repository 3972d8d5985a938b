"""The plot of guaranteed bounds."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import pandas as pd

from smchain.errors import SmchainError
from smchain.present.style import INK, PALETTE, plain, styled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.models.processes.bracket import Bounds


def plot_bounds(bounds: Bounds, truth: Any = None, ax: Axes | None = None) -> Axes:
    """Draw a band for the measure, or for each pair of states, with the exact values as dashes if given."""
    if len(bounds._times) < 2:
        raise SmchainError("A plot needs bounds at two times or more.")
    if truth is not None and not isinstance(truth, pd.Series | pd.DataFrame):
        raise SmchainError("truth must be a model's answer at several times: a Series or a DataFrame.")
    lower, upper = (pd.DataFrame(side).sort_index() for side in (bounds.lower, bounds.upper))
    ax = styled_axes(ax)
    colours = itertools.islice(itertools.cycle(PALETTE), len(ax.collections), None)
    for position, (column, colour) in enumerate(zip(lower.columns, colours, strict=False)):
        band = lower.iloc[:, position], upper.iloc[:, position]
        names = column if lower.columns.nlevels == 2 else [column]
        label = f"bounds at step {bounds.step:g}" if bounds._labels is None else " → ".join(map(plain, names))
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
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small")
    return ax
