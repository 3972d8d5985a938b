"""The laws of a parametric fit."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING

from smchain.base.phrases import counted, length_text
from smchain.errors import SmchainError
from smchain.inference.checks.results import Check
from smchain.inference.estimate import Estimate
from smchain.inference.fits.parametric import ParametricFit
from smchain.present.blocks import Block, Bullets, Card, Fold, Grid, Heading, Paragraph, Pasteable, Picture, TextTable, as_html, as_notebook_html, as_text, escaped, pictures_in, printable
from smchain.present.findings import HEADLINES, MOST_STATES, Findings, lengths_of_flag, state_name
from smchain.present.numbers import interval_text, level_text, number_text, time_text
from smchain.present.sections.base import Options, Plots, Record, Section, Sheet, curve_records, figure_record, frame_records
from smchain.present.text.checks import checks_table, p_value_text
from smchain.present.text.estimates import MARK, MARK_MEANING, cells, is_marked, joined, share_text, table_footnotes, title
from smchain.present.text.forecast import fleet_table, forecast_blocks, forecast_title, units_table


class LawsSection(Section):
    fit: ParametricFit

    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return isinstance(findings.fit, ParametricFit)

    def summary(self) -> Iterator[Block]:
        yield self._table()

    def footnotes(self) -> Iterator[str]:
        fit = self.fit
        yield (
            f"Log-likelihood {fit.llf:,.1f}, AIC {fit.aic:,.1f}, BIC {fit.bic:,.1f}. "
            f"Parameters that are lengths of time are in {fit.clock.unit_name}."
        )

    def details(self, group: str) -> Iterator[Block]:
        if group:
            yield self._table(f"Fitted laws, {group}")

    def page(self, plots: Plots) -> Iterator[Block]:
        from smchain.present.plots import pictures

        if (table := self._table()).rows:
            yield from (Heading("Fitted laws"), table, Paragraph(*self.footnotes(), style="small"))
        if plots > Plots.FEW:
            yield Grid(pictures.laws_against_log(self.findings))

    def record(self) -> Record:
        fit = self.fit
        likelihood = {"log": fit.llf, "aic": fit.aic, "bic": fit.bic}
        return {"parameters": self._parameters(), "likelihood": likelihood, "converged": fit.converged}

    def sheets(self) -> Iterator[Sheet]:
        yield "parameters", self.with_time_unit(self._parameters())

    def _parameters(self) -> list[Record]:
        return frame_records(self.fit.parameter_table(self.findings.level))

    def _table(self, title: str = "") -> TextTable:
        rows, previous = [], None
        for row in self._parameters():
            law = [row["law"].replace(" -> ", " → "), row["family"]]
            is_probability = 0 <= row["lower"] <= row["upper"] <= 1
            value, interval = interval_text(row["estimate"], row["lower"], row["upper"], is_probability)
            rows.append([*(["", ""] if law == previous else law), row["parameter"], value, row["note"] or interval])
            previous = law
        header = ["Law", "Family", "Parameter", "Estimate", f"{level_text(self.findings.level)} interval"]
        return TextTable(header, rows, "lllll", title=title)
