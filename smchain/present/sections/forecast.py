"""What to expect of the units and the fleet, which --forecast asks for."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.base.phrases import length_text
from smchain.errors import SmchainError
from smchain.inference.fits.regression import RegressionFit
from smchain.inference.forecasting.forecast import Forecast
from smchain.present.blocks import Block, Grid, Heading
from smchain.present.findings import Findings, lengths_of_flag
from smchain.present.sections.base import Options, Plots, Record, Section, Sheet, frame_records
from smchain.present.text.forecast import forecast_blocks, forecast_body, forecast_title, spares_at_level


class ForecastSection(Section):
    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return options.get("forecast") is not None

    def __init__(self, findings: Findings, options: Options) -> None:
        super().__init__(findings, options)
        if isinstance(self.fit, RegressionFit):
            raise SmchainError(f"--forecast cannot be used with a {self.fit.kind}. Leave out --formula.")
        clock = self.fit.clock
        horizon = lengths_of_flag(clock, str(options["forecast"]), "--forecast")[0]
        if horizon < clock.step_number * (1 - 1e-9):
            raise SmchainError(f"--forecast must be at least one step, which is {length_text(clock.step)}.")
        rate = {"rate": options["rate"]} if "rate" in options else {}
        self.forecast = findings.noting("forecast", self.fit.forecast, clock.durations(horizon), **rate)

    def warnings(self) -> Iterator[str]:
        if self.forecast is None:
            yield self.findings.reasons["forecast"]

    def details(self, group: str) -> Iterator[Block]:
        if self.forecast is not None:
            yield from forecast_blocks(self.forecast, group)

    def page(self, plots: Plots) -> Iterator[Block]:
        from smchain.present.plots import pictures

        if (forecast := self.forecast) is None:
            return
        yield Heading(forecast_title(forecast))
        yield from forecast_body(forecast, "forecast.csv")
        if plots > Plots.FEW:
            drawn = [pictures.risk_by_age(forecast)]
            if forecast.backtest is not None:
                caption = "The same forecast made at earlier times, from the log up to then, and what happened."
                ax = forecast.backtest.plot(pictures.new_axes())
                drawn.append(pictures.picture("backtest", "Past forecasts", caption, ax))
            yield Grid(drawn)

    def record(self) -> Record:
        if (forecast := self.forecast) is None:
            return {}
        record = {
            "horizon": self.fit.clock.numbers(forecast.horizon)[0],
            "fleet": forecast.fleet.to_dict("index"),
            "units": frame_records(forecast.units.reset_index()),
            "spares": spares_at_level(forecast),
            "backtest": _backtest_records(forecast),
            "notes": list(forecast.notes),
        }
        return {"forecast": record}

    def sheets(self) -> Iterator[Sheet]:
        if (forecast := self.forecast) is not None:
            fleet = forecast.fleet.rename_axis("quantity").reset_index()
            yield "forecast", self.with_time_unit(frame_records(forecast.units.reset_index()))
            yield "forecast_fleet", self.with_time_unit(frame_records(fleet))
            if records := _backtest_records(forecast):
                yield "backtest", self.with_time_unit(records)


def _backtest_records(forecast: Forecast) -> list[Record]:
    if forecast.backtest is None:
        return []
    table = forecast.backtest.table.reset_index().rename(columns={"total": "quantity"})
    return frame_records(table.astype({"origin": str}) if forecast.clock.has_timestamps else table)
