"""A forecast and its backtest as blocks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from smchain.base.clock import Clock
from smchain.base.phrases import counted
from smchain.errors import UndefinedError
from smchain.present.blocks import Block, Bullets, Paragraph, TextTable, as_notebook_html, as_text
from smchain.present.names import unit_text
from smchain.present.numbers import interval_text, level_text, number_text, time_text, unit_for
from smchain.present.text.estimates import mark_footnote, marked

if TYPE_CHECKING:
    from smchain.inference.forecasting.backtest import Backtest
    from smchain.inference.forecasting.forecast import Forecast

_MOST_UNITS = 10
_WHICH_INTERVAL = "Plan by the prediction interval: that of the mean leaves out the luck of one period."


def horizon_text(forecast: Forecast | Backtest) -> str:
    return time_text(forecast.clock, forecast.clock.numbers(forecast.horizon)[0])


def forecast_title(forecast: Forecast) -> str:
    counts = forecast.units.get("count", pd.Series(1, forecast.units.index))
    served, listed = (counts * forecast.units["counted"]).sum(), counts.sum()
    fleet = counted(listed, "unit") if served == listed else f"{served:,} of {listed:,} units"
    return f"Forecast for {fleet} over the next {horizon_text(forecast)}"


def total_title(clock: Clock, name: str, typical: float) -> tuple[str, float]:
    """A total's name with any unit, and the size of that unit."""
    if name != "downtime":
        return name, 1.0
    unit, size = unit_for(clock, typical)
    return f"{name} ({unit})", size


def _fleet_table(forecast: Forecast) -> TextTable:
    """The totals, each with the interval for its mean and the one for what will happen."""
    rows, level = [], level_text(forecast.level)
    for name, total in forecast.fleet.iterrows():
        label, size = total_title(forecast.clock, str(name), total["upper"])
        mean, interval = interval_text(*(total[part] / size for part in ("expected", "lower", "upper")))
        rows.append([label, marked(mean, total["extrapolated"]), interval, prediction_text(total, size)])
    header = ["total", "expected", f"{level} interval of the mean", f"{level} prediction interval"]
    return TextTable(header, rows, "lrrr", footnotes=[_WHICH_INTERVAL])


def _amount_text(amount: float) -> str:
    return f"{amount:,.0f}" if amount % 1 == 0 else number_text(amount)


def prediction_text(total: pd.Series, size: float = 1.0) -> str:
    low, high = (_amount_text(total[part] / size) for part in ("prediction_lower", "prediction_upper"))
    return low if low == high else f"{low} to {high}"


def _record_text(backtest: Backtest | None) -> str:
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


def _spares_text(forecast: Forecast) -> str:
    if (spares := spares_at_level(forecast)) is None:
        return ""
    return f"A stock of {counted(spares, 'spare')} covers the failures with a chance of {level_text(forecast.level)}."


def backtest_blocks(backtest: Backtest) -> list[Block]:
    header, columns = ["origin"], []
    for name in [name for name in ("failures", "downtime") if name in backtest.table.index]:
        table = backtest.table.loc[name]
        label, size = total_title(backtest.clock, name, table["observed"].max())
        header += [label, "predicted", ""]
        totals = [total for _, total in table.iterrows()]
        columns.append([_amount_text(total["observed"] / size) for total in totals])
        columns.append([prediction_text(total, size) for total in totals])
        columns.append(["" if total["covered"] else "missed" for total in totals])
    form = (
        "%Y-%m-%d" if backtest.clock.has_timestamps and backtest.horizon >= pd.Timedelta(days=2) else "%Y-%m-%d %H:%M"
    )
    origins = [each.strftime(form) if isinstance(each, pd.Timestamp) else f"{each}" for each in table.index]
    return [
        Paragraph(f"Past forecasts over {horizon_text(backtest)}, beside what happened", style="strong"),
        TextTable(header, [list(row) for row in zip(origins, *columns, strict=True)], "l" + "rrl" * (len(header) // 3)),
        Paragraph(_record_text(backtest), *backtest.notes),
    ]


def _units_table(forecast: Forecast) -> TextTable:
    """The riskiest units."""
    shown, rows = forecast.units.head(_MOST_UNITS), []
    unit, size = unit_for(forecast.clock, shown["age"].max())
    for label, row in shown.iterrows():
        chance, interval = interval_text(row["probability"], row["lower"], row["upper"], is_probability=True)
        age, chance = _amount_text(row["age"] / size), marked(chance, row["extrapolated"])
        rows.append([unit_text(label), str(row["state"]), age, chance, interval, row["remark"]])
    header = ["unit", "state", f"age ({unit})", "chance of failing", f"{level_text(forecast.level)} interval", ""]
    return TextTable(header, rows, "llrrrl")


def forecast_body(forecast: Forecast, listed_in: str = ".units, --out and --json") -> list[Block]:
    """All but the title. `listed_in` is where the reader finds all the units."""
    fleet, units, heading = _fleet_table(forecast), _units_table(forecast), "The units"
    if len(units.rows) < len(forecast.units):
        heading = f"The {len(units.rows)} riskiest units (all are in {listed_in})"
    record = Paragraph(_record_text(forecast.backtest), _spares_text(forecast))
    return [fleet, record, Paragraph(heading), units, mark_footnote([fleet, units]), Bullets(forecast.notes)]


def forecast_blocks(forecast: Forecast, group: str = "") -> list[Block]:
    return [Paragraph(group, forecast_title(forecast), style="strong"), *forecast_body(forecast)]


def forecast_text(forecast: Forecast) -> str:
    return as_text(forecast_blocks(forecast))


def forecast_html(forecast: Forecast) -> str:
    return as_notebook_html(forecast_blocks(forecast))


def backtest_text(backtest: Backtest) -> str:
    return as_text(backtest_blocks(backtest))


def backtest_html(backtest: Backtest) -> str:
    return as_notebook_html(backtest_blocks(backtest))
