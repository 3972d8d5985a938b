"""A forecast as text, as HTML and as a plot."""

from __future__ import annotations

import html
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.base.phrases import counted
from smchain.present.blocks import Table, notebook_html, printable
from smchain.present.numbers import interval_text, level_text, number_text, time_text, unit_for
from smchain.present.plots.style import PALETTE, legend_text, plain, styled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.inference.forecasting.forecast import Forecast

_MARKERS = "os^Dv<>P"


def _horizon(forecast: Forecast) -> str:
    return time_text(forecast.clock, forecast.clock.numbers(forecast.horizon)[0])


def forecast_title(forecast: Forecast) -> str:
    served, listed = forecast.units["counted"].sum(), len(forecast.units)
    fleet = counted(listed, "unit") if served == listed else f"{served:,} of {listed:,} units"
    return f"Forecast for {fleet} over the next {_horizon(forecast)}"


def fleet_table(forecast: Forecast) -> Table:
    """The totals, each with the interval for its mean and the one for what will happen."""
    rows, level = [], level_text(forecast.level)
    for name, total in forecast.fleet.iterrows():
        unit, size = unit_for(forecast.clock, total["upper"]) if name == "downtime" else ("", 1.0)
        mean, interval = interval_text(*(total[part] / size for part in ("expected", "lower", "upper")))
        ends = (total[part] / size for part in ("prediction_lower", "prediction_upper"))
        low, high = (f"{end:,.0f}" if end % 1 == 0 else number_text(end) for end in ends)
        label = f"{name} ({unit})" if unit else str(name)
        rows.append([label, mean + " *" * total["extrapolated"], interval, low if low == high else f"{low} to {high}"])
    return Table(["total", "expected", f"{level} interval of the mean", f"{level} prediction interval"], rows, "lrrr")


def units_table(forecast: Forecast, most: int = 10) -> Table:
    """The riskiest units."""
    shown, rows = forecast.units.head(most), []
    unit, size = unit_for(forecast.clock, shown["age"].max())
    for label, row in shown.iterrows():
        chance, interval = interval_text(row["probability"], row["lower"], row["upper"], is_probability=True)
        age = f"{row['age'] / size:,.0f}" if row["age"] / size % 1 == 0 else number_text(row["age"] / size)
        rows.append([str(label), str(row["state"]), age, chance + " *" * row["extrapolated"], interval, row["remark"]])
    header = ["unit", "state", f"age ({unit})", "chance of failing", f"{level_text(forecast.level)} interval", ""]
    return Table(header, rows, "llrrrl")


def _parts(forecast: Forecast) -> list[str | Table]:
    units, listed = units_table(forecast), len(forecast.units)
    heading = (
        "The units"
        if len(units.rows) == listed
        else f"The {len(units.rows)} riskiest units (all are in .units, --out and --json)"
    )
    footnote = ["* Depends on ages that the log does not show."] * bool(forecast.fleet["extrapolated"].any())
    return [forecast_title(forecast), fleet_table(forecast), heading, units, " ".join([*footnote, *forecast.notes])]


def forecast_text(forecast: Forecast) -> str:
    parts = _parts(forecast)
    return "\n\n".join(
        part.text() if isinstance(part, Table) else textwrap.fill(printable(part), 100) for part in parts
    )


def forecast_html(forecast: Forecast) -> str:
    parts = (part.html() if isinstance(part, Table) else f"<p>{html.escape(part)}</p>" for part in _parts(forecast))
    return notebook_html("".join(parts))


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
    ax.set_ylabel(plain(f"Chance of failing within {_horizon(forecast)}\nwith {level_text(forecast.level)} interval"))
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize="small", borderaxespad=0)
    return ax
