"""The plots of a forecast: each unit's chance of failing against its age, and the record of past forecasts."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.inference.settings import check_choice
from smchain.present.names import capitalised
from smchain.present.numbers import level_text, unit_for
from smchain.present.plots.style import LINE_COLOURS, MARKERS, PALETTE, legend_above, legend_text, plain, styled_axes
from smchain.present.text.forecast import horizon_text, total_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.inference.forecasting.backtest import Backtest
    from smchain.inference.forecasting.forecast import Forecast


def plot_forecast(forecast: Forecast, ax: Axes | None) -> Axes:
    ax, units = styled_axes(ax), forecast.units[forecast.units["counted"]]
    units = units.drop_duplicates(["state", "age", "probability"])
    unit, size = unit_for(forecast.clock, units["age"].max())
    is_crowded = len(units) > 100
    by_state = units.groupby(units["state"].factorize()[0])
    for (_, rows), colour, marker in zip(by_state, cycle(LINE_COLOURS), cycle(MARKERS)):
        age, beyond = rows["age"].to_numpy() / size, rows["extrapolated"].to_numpy()
        style: dict[str, Any] = {
            "marker": marker,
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
    ax.update_datalim([(0, 0)])
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
    legend_above(ax, 4)
    return ax


def plot_backtest(backtest: Backtest, total: str, ax: Axes | None) -> Axes:
    from matplotlib.dates import ConciseDateFormatter

    check_choice("total", total, tuple(backtest.table.index.unique("total")))
    ax, table = styled_axes(ax), backtest.table.loc[total]
    name, size = total_title(backtest.clock, total, table["observed"].max())
    origins, held, values = table.index, table["covered"].to_numpy(), table.drop(columns="covered") / size
    ends = values["prediction_lower"], values["prediction_upper"]
    ax.vlines(origins, *ends, color=PALETTE[0], alpha=0.3, linewidth=8, label=f"{level_text(backtest.level)} interval")
    ax.plot(origins, values["expected"], "_", color=PALETTE[0], markersize=10, label="expected")
    ax.plot(origins[held], values["observed"][held], "o", color="black", markersize=5, label="observed")
    if not held.all():
        ax.plot(origins[~held], values["observed"][~held], "X", color=PALETTE[1], markersize=8, label="missed")
    if origins.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        ax.set_xlabel("Date of the forecast")
    else:
        ax.set_xlabel(plain(f"Time of the forecast ({backtest.clock.unit_name})"))
    ax.set_ylabel(plain(f"{capitalised(name)} in the next {horizon_text(backtest)}"))
    ax.set_ylim(bottom=0)
    legend_above(ax, 4)
    return ax
