"""A forecast and its backtest as blocks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from smchain.base.phrases import counted
from smchain.errors import UndefinedError
from smchain.present.blocks import Block, Paragraph, TextTable, as_notebook_html, as_text
from smchain.present.numbers import interval_text, level_text, number_text, time_text, unit_for
from smchain.present.text.estimates import marked

if TYPE_CHECKING:
    from smchain.inference.forecasting.backtest import Backtest
    from smchain.inference.forecasting.forecast import Forecast


def horizon_text(forecast: Forecast | Backtest) -> str:
    return time_text(forecast.clock, forecast.clock.numbers(forecast.horizon)[0])


def forecast_title(forecast: Forecast) -> str:
    counts = forecast.units.get("count", pd.Series(1, forecast.units.index))
    served, listed = (counts * forecast.units["counted"]).sum(), counts.sum()
    fleet = counted(listed, "unit") if served == listed else f"{served:,} of {listed:,} units"
    return f"Forecast for {fleet} over the next {horizon_text(forecast)}"


def fleet_table(forecast: Forecast) -> TextTable:
    """The totals, each with the interval for its mean and the one for what will happen."""
    rows, level = [], level_text(forecast.level)
    for name, total in forecast.fleet.iterrows():
        unit, size = unit_for(forecast.clock, total["upper"]) if name == "downtime" else ("", 1.0)
        mean, interval = interval_text(*(total[part] / size for part in ("expected", "lower", "upper")))
        label = f"{name} ({unit})" if unit else str(name)
        rows.append([label, marked(mean, total["extrapolated"]), interval, _prediction_text(total, size)])
    return TextTable(
        ["total", "expected", f"{level} interval of the mean", f"{level} prediction interval"], rows, "lrrr"
    )


def _amount_text(amount: float) -> str:
    return f"{amount:,.0f}" if amount % 1 == 0 else number_text(amount)


def _prediction_text(total: pd.Series, size: float) -> str:
    low, high = (_amount_text(total[part] / size) for part in ("prediction_lower", "prediction_upper"))
    return low if low == high else f"{low} to {high}"


def record_text(backtest: Backtest | None) -> str:
    """How often the prediction intervals held in the log's own past, or nothing."""
    if backtest is None:
        return ""
    held = backtest.table["covered"].groupby("total", sort=False).agg(["sum", "size"])
    counts = ", ".join(f"{name} {row['sum']} of {row['size']}" for name, row in held.iterrows())
    origins = counted(held["size"].iloc[0], "past origin")
    return f"Replayed from {origins}, the {level_text(backtest.level)} prediction intervals held: {counts}."


def spares_at_level(forecast: Forecast) -> int | None:
    """The stock whose service level is the forecast's own level, if the log sets one."""
    try:
        return forecast.spares(forecast.level)
    except UndefinedError:
        return None


def spares_text(forecast: Forecast) -> str:
    if (spares := spares_at_level(forecast)) is None:
        return ""
    return f"A stock of {counted(spares, 'spare')} covers the failures with a chance of {level_text(forecast.level)}."


def backtest_blocks(backtest: Backtest) -> list[Block]:
    header, columns = ["origin"], []
    for name in [name for name in ("failures", "downtime") if name in backtest.table.index]:
        table = backtest.table.loc[name]
        unit, size = unit_for(backtest.clock, table["observed"].max()) if name == "downtime" else ("", 1.0)
        header += [f"{name} ({unit})" if unit else name, "predicted", ""]
        totals = [total for _, total in table.iterrows()]
        columns.append([_amount_text(total["observed"] / size) for total in totals])
        columns.append([_prediction_text(total, size) for total in totals])
        columns.append(["" if total["covered"] else "missed" for total in totals])
    form = (
        "%Y-%m-%d" if backtest.clock.has_timestamps and backtest.horizon >= pd.Timedelta(days=2) else "%Y-%m-%d %H:%M"
    )
    origins = [each.strftime(form) if isinstance(each, pd.Timestamp) else f"{each}" for each in table.index]
    return [
        Paragraph(f"Past forecasts over {horizon_text(backtest)}, beside what happened", style="strong"),
        TextTable(header, [list(row) for row in zip(origins, *columns, strict=True)], "l" + "rrl" * (len(header) // 3)),
        Paragraph(record_text(backtest), *backtest.notes),
    ]


def units_table(forecast: Forecast, most: int = 10) -> TextTable:
    """The riskiest units."""
    shown, rows = forecast.units.head(most), []
    unit, size = unit_for(forecast.clock, shown["age"].max())
    for label, row in shown.iterrows():
        chance, interval = interval_text(row["probability"], row["lower"], row["upper"], is_probability=True)
        age = _amount_text(row["age"] / size)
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
    record = Paragraph(record_text(forecast.backtest), spares_text(forecast))
    return [title, fleet_table(forecast), record, Paragraph(heading), units, Paragraph(" ".join(notes))]


def forecast_text(forecast: Forecast) -> str:
    return as_text(forecast_blocks(forecast))


def forecast_html(forecast: Forecast) -> str:
    return as_notebook_html(forecast_blocks(forecast))


def backtest_text(backtest: Backtest) -> str:
    return as_text(backtest_blocks(backtest))


def backtest_html(backtest: Backtest) -> str:
    return as_notebook_html(backtest_blocks(backtest))
