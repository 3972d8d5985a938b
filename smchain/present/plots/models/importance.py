"""The leaves that matter most to a fault tree's top event."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smchain.base.arguments import whole_number
from smchain.base.labels import listing
from smchain.errors import SmchainError
from smchain.present.plots.style import INK, UP_COLOUR, plain, shortened, styled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {
    "fussell_vesely": "Fussell-Vesely importance",
    "birnbaum": "Birnbaum importance",
    "risk_achievement": "risk achievement worth",
    "risk_reduction": "risk reduction worth",
}


def plot_importance(table: pd.DataFrame, measure: str, count: int, ax: Axes | None) -> Axes:
    """A bar for each leaf, from the value that means no effect. An infinite one is hatched and outruns the rest."""
    if measure not in _TITLES:
        raise SmchainError(f"measure must be one of {listing(_TITLES)}, not {measure!r}.")
    shown = table[measure].nlargest(whole_number(count, "count"))
    neutral = 1.0 if measure.startswith("risk") else 0.0
    lengths = shown.to_numpy() - neutral
    is_endless = np.isinf(lengths)
    lengths[is_endless] = 1.2 * lengths[~is_endless].max(initial=0) or 1.0
    ax = styled_axes(ax, (6.4, 1.0 + 0.28 * len(shown)))
    bars = ax.barh(range(len(shown)), lengths, left=neutral, height=0.7, color=UP_COLOUR)
    for bar, endless in zip(bars, is_endless, strict=True):
        if endless:
            bar.set(hatch="//", facecolor="white", edgecolor=UP_COLOUR)
    labels = ["∞" if np.isinf(value) else f"{value:.3g}" for value in shown]
    ax.bar_label(bars, labels, padding=3, fontsize=8, color=INK)
    ax.set_yticks(range(len(shown)), [plain(shortened(name)) for name in shown.index])
    part = "" if len(shown) == len(table) else f" ({len(shown)} of {len(table):,} leaves)"
    ax.set(xlabel=_TITLES[measure] + part, ylim=(len(shown) - 0.4, -0.6))
    ax.margins(x=0.12)
    ax.grid(visible=False, axis="y")
    return ax
