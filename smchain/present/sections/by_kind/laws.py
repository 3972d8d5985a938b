"""The laws of a parametric fit."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.inference.fits.frailty import HazardFit
from smchain.inference.fits.parametric import ParametricFit
from smchain.present.blocks import Block, Grid, TextTable
from smchain.present.findings import Findings
from smchain.present.names import with_arrow
from smchain.present.numbers import interval_text, level_text
from smchain.present.sections.base import Options, ParameterSection, Plots, Record, frame_records


class LawsSection(ParameterSection):
    fit: ParametricFit | HazardFit
    title, key = "Fitted laws", "parameters"

    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        fit = findings.fit
        return isinstance(fit, ParametricFit) or (isinstance(fit, HazardFit) and fit.hazard_model.has_families)

    def footnotes(self) -> Iterator[str]:
        for line in super().footnotes():
            yield f"{line} Parameters that are lengths of time are in {self.fit.clock.unit_name}."
        if isinstance(self.fit, HazardFit):
            yield "The laws are baselines: those at the mean of any covariates, and at a frailty factor of 1."

    def page(self, plots: Plots) -> Iterator[Block]:
        from smchain.present.plots import pictures

        yield from super().page(plots)
        if plots > Plots.FEW and isinstance(self.fit, ParametricFit):
            yield Grid(pictures.laws_against_log(self.findings))

    def record(self) -> Record:
        return super().record() | {"converged": self.fit.converged}

    def parameters(self) -> list[Record]:
        return frame_records(self.fit.parameter_table(self.findings.level))

    def table(self) -> TextTable:
        rows, previous = [], None
        for row in self.parameters():
            law = [with_arrow(row["law"]), row["family"]]
            is_probability = 0 <= row["lower"] <= row["upper"] <= 1
            value, interval = interval_text(row["estimate"], row["lower"], row["upper"], is_probability)
            rows.append([*(["", ""] if law == previous else law), row["parameter"], value, row["note"] or interval])
            previous = law
        header = ["Law", "Family", "Parameter", "Estimate", f"{level_text(self.findings.level)} interval"]
        return TextTable(header, rows, "lllll")
