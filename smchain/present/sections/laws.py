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
from smchain.present.sections.base import ParameterSection
from smchain.inference.fits.parametric import ParametricFit
from smchain.present.blocks import Block, Bullets, Card, Fold, Grid, Heading, Paragraph, Pasteable, Picture, TextTable, as_html, as_notebook_html, as_text, escaped, pictures_in, printable
from smchain.present.findings import HEADLINES, MOST_STATES, Findings, lengths_of_flag, state_name
from smchain.present.numbers import interval_text, level_text, number_text, time_text
from smchain.present.sections.base import Options, Plots, Record, Section, Sheet, curve_records, figure_record, frame_records
from smchain.present.text.checks import checks_table, p_value_text
from smchain.present.text.estimates import MARK, MARK_MEANING, cells, is_marked, joined, share_text, table_footnotes, title
from smchain.present.text.forecast import fleet_table, forecast_blocks, forecast_title, units_table


class LawsSection(ParameterSection):
    fit: ParametricFit
    title, key = "Fitted laws", "parameters"

    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return isinstance(findings.fit, ParametricFit)

    def footnotes(self) -> Iterator[str]:
        for line in super().footnotes():
            yield f"{line} Parameters that are lengths of time are in {self.fit.clock.unit_name}."

    def page(self, plots: Plots) -> Iterator[Block]:
        from smchain.present.plots import pictures

        yield from super().page(plots)
        if plots > Plots.FEW:
            yield Grid(pictures.laws_against_log(self.findings))

    def record(self) -> Record:
        return super().record() | {"converged": self.fit.converged}

    def parameters(self) -> list[Record]:
        return frame_records(self.fit.parameter_table(self.findings.level))

    def table(self) -> TextTable:
        rows, previous = [], None
        for row in self.parameters():
            law = [row["law"].replace(" -> ", " → "), row["family"]]
            is_probability = 0 <= row["lower"] <= row["upper"] <= 1
            value, interval = interval_text(row["estimate"], row["lower"], row["upper"], is_probability)
            rows.append([*(["", ""] if law == previous else law), row["parameter"], value, row["note"] or interval])
            previous = law
        header = ["Law", "Family", "Parameter", "Estimate", f"{level_text(self.findings.level)} interval"]
        return TextTable(header, rows, "lllll")
