"""A forecast as blocks."""

from __future__ import annotations

from typing import TYPE_CHECKING

from smchain.base.phrases import counted
from smchain.present.blocks import (
    Block,
    Paragraph,
    TextTable,
    as_notebook_html,
    as_text,
)
from smchain.present.numbers import interval_text, level_text, number_text, time_text, unit_for
from smchain.present.text.estimates import marked

if TYPE_CHECKING:
    from smchain.inference.forecasting.forecast import Forecast


def horizon_text(forecast: Forecast) -> str:
    return time_text(forecast.clock, forecast.clock.numbers(forecast.horizon)[0])


def forecast_title(forecast: Forecast) -> str:
    served, listed = forecast.units["counted"].sum(), len(forecast.units)
    fleet = counted(listed, "unit") if served == listed else f"{served:,} of {listed:,} units"
    return f"Forecast for {fleet} over the next {horizon_text(forecast)}"


def fleet_table(forecast: Forecast) -> TextTable:
    """The totals, each with the interval for its mean and the one for what will happen."""
    rows, level = [], level_text(forecast.level)
    for name, total in forecast.fleet.iterrows():
        unit, size = unit_for(forecast.clock, total["upper"]) if name == "downtime" else ("", 1.0)
        mean, interval = interval_text(*(total[part] / size for part in ("expected", "lower", "upper")))
        ends = (total[part] / size for part in ("prediction_lower", "prediction_upper"))
        low, high = (f"{end:,.0f}" if end % 1 == 0 else number_text(end) for end in ends)
        label = f"{name} ({unit})" if unit else str(name)
        prediction = low if low == high else f"{low} to {high}"
        rows.append([label, marked(mean, total["extrapolated"]), interval, prediction])
    return TextTable(
        ["total", "expected", f"{level} interval of the mean", f"{level} prediction interval"], rows, "lrrr"
    )


def units_table(forecast: Forecast, most: int = 10) -> TextTable:
    """The riskiest units."""
    shown, rows = forecast.units.head(most), []
    unit, size = unit_for(forecast.clock, shown["age"].max())
    for label, row in shown.iterrows():
        chance, interval = interval_text(row["probability"], row["lower"], row["upper"], is_probability=True)
        age = f"{row['age'] / size:,.0f}" if row["age"] / size % 1 == 0 else number_text(row["age"] / size)
        rows.append([str(label), str(row["state"]), age, marked(chance, row["extrapolated"]), interval, row["remark"]])
    header = ["unit", "state", f"age ({unit})", "chance of failing", f"{level_text(forecast.level)} interval", ""]
    return TextTable(header, rows, "llrrrl")


def forecast_blocks(forecast: Forecast, group: str = "") -> list[Block]:
    units, notes = units_table(forecast), list(forecast.notes)
    heading = "The units"
    if len(units.rows) < len(forecast.units):
        heading = f"The {len(units.rows)} riskiest units (all are in .units, --out and --json)"
    if forecast.fleet["extrapolated"].any():
        notes.insert(0, "* Depends on ages that the log does not show.")
    title = Paragraph(group, forecast_title(forecast), style="strong")
    return [title, fleet_table(forecast), Paragraph(heading), units, Paragraph(" ".join(notes))]


def forecast_text(forecast: Forecast) -> str:
    return as_text(forecast_blocks(forecast))


def forecast_html(forecast: Forecast) -> str:
    return as_notebook_html(forecast_blocks(forecast))
