"""Reliability, availability and expected failures, at chosen times and as curves."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.inference.fits.markov.process import MarkovProcessFit
from smchain.present.blocks import Block, Grid, Heading, Paragraph, TextTable
from smchain.present.numbers import time_text
from smchain.present.sections.base import Plots, Record, Section, Sheet, curve_records, figure_record
from smchain.present.text.estimates import joined, table_footnotes, title


class OverTimeSection(Section):
    def summary(self) -> Iterator[Block]:
        curves = [curve for name in self.findings.shown_curves if (curve := self.findings.points[name]) is not None]
        if not curves:
            return
        rows = [
            [time_text(self.fit.clock, time), *(joined(curve, row) for curve in curves)]
            for row, time in enumerate(self.findings.at)
        ]
        yield TextTable(["Time", *map(title, curves)], rows, "r" + "l" * len(curves))

    def warnings(self) -> Iterator[str]:
        clock, steps = self.fit.clock, self.findings.steps_asked
        between = self.findings.at[steps % 1 > 0.02 * steps]
        if len(between) and self.fit.down and not isinstance(self.fit, MarkovProcessFit):
            times = ", ".join(time_text(clock, time) for time in between)
            under_one = (
                " Under one step they are interpolated." if clock.rounded and between.min() < clock.step_number else ""
            )
            yield (
                f"Coarse step: nothing changes within a step of {time_text(clock, clock.step_number)}, so the "
                f"figures at {times} are those of the last whole step before.{under_one}"
            )

    def page(self, plots: Plots) -> Iterator[Block]:
        from smchain.present.plots import pictures

        curves = {Plots.ALL: self.findings.plotted_curves, Plots.FEW: ("reliability",)}.get(plots, ())
        drawn = [pictures.curve(self.findings, measure) for measure in curves if measure in self.findings.curves]
        if plots > Plots.NONE and self.findings.sojourn_laws and self.fit.parts.repairs == "timed":
            drawn.append(pictures.sojourn_laws(self.findings))
        yield Heading("What to expect of a unit over time")
        yield from (table := list(self.summary()))
        yield Paragraph(*table_footnotes(self.findings.level, table), style="small")
        yield Grid(drawn)

    def record(self) -> Record:
        return {measure: self._points(measure) for measure in self.findings.points}

    def sheets(self) -> Iterator[Sheet]:
        for measure in (name for name in self.findings.points if name not in self.findings.absent):
            yield "figures", self.with_time_unit({"measure": measure, **row} for row in self._points(measure))
        for measure, curve in self.findings.curves.items():
            yield measure, self.with_time_unit(curve_records(curve))
        for state, curve in self.findings.sojourn_laws.items():
            yield "sojourns", self.with_time_unit({"state": state, **row} for row in curve_records(curve))

    def _points(self, measure: str) -> list[Record]:
        curve, reason = self.findings.points[measure], self.findings.why_not(measure)
        return [{"time": time, **figure_record(curve, row, reason=reason)} for row, time in enumerate(self.findings.at)]
