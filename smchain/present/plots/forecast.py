"""The plot of a forecast: each unit's chance of failing against its age."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.present.numbers import level_text, unit_for
from smchain.present.plots.style import PALETTE, legend_text, plain, styled_axes
from smchain.present.text.forecast import horizon_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.inference.forecasting.forecast import Forecast

_MARKERS = "os^Dv<>P"


def plot_forecast(forecast: Forecast, ax: Axes | None) -> Axes:
    ax, units = styled_axes(ax), forecast.units[forecast.units["counted"]]
    units = units.drop_duplicates(["state", "age", "probability"])
    unit, size = unit_for(forecast.clock, units["age"].max())
    is_crowded = len(units) > 100
    for place, (_, rows) in enumerate(units.groupby(units["state"].factorize()[0])):
        colour, age, beyond = PALETTE[place % 7], rows["age"].to_numpy() / size, rows["extrapolated"].to_numpy()
        style: dict[str, Any] = {
            "marker": _MARKERS[place % 8],
            "markersize": 3 if is_crowded else 5,
            "color": colour,
            "linestyle": "",
        }
        ax.vlines(age, rows["lower"], rows["upper"], color=colour, alpha=0.2 if is_crowded else 0.5, linewidth=1)
        ax.plot(
            age,
            np.where(beyond, np.nan, rows["probability"]),
            label=legend_text(f"now {rows['state'].iloc[0]}"),
            **style,
        )
        ax.plot(age[beyond], rows["probability"][beyond], markerfacecolor="white", **style)
    if units["extrapolated"].any():
        ax.plot([], [], "o", color="grey", markerfacecolor="white", markersize=4, label="extrapolated")
    ax.set_xlabel(plain(f"Time already spent in the present state ({unit})"))
    ax.set_ylabel(
        plain(f"Chance of failing within {horizon_text(forecast)}\nwith {level_text(forecast.level)} interval")
    )
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize="small", borderaxespad=0)
    return ax
