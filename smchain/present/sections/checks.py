"""The tests of the model's assumptions, which --check asks for."""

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
from smchain.present.sections.base import Options, Plots, Record, Section, Sheet, curve_records, figure_record
from smchain.present.text.checks import checks_table, p_value_text
from smchain.present.text.estimates import MARK, MARK_MEANING, cells, is_marked, joined, share_text, table_footnotes, title
from smchain.present.text.forecast import fleet_table, forecast_blocks, forecast_title, units_table


class ChecksSection(Section):
    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return bool(options.get("check"))

    def __init__(self, findings: Findings, options: Options) -> None:
        super().__init__(findings, options)
        self._checks = list(self.fit.check().values())

    def details(self, group: str) -> Iterator[Block]:
        yield checks_table(self._checks, f"Checks, {group}" if group else "Checks")

    def page(self, plots: Plots) -> Iterator[Block]:
        from smchain.present.plots import pictures

        rows = [[check.question, p_value_text(check.p_value), check.sentence] for check in self._checks]
        yield Heading("Checks of the model")
        yield TextTable(["Question", "p-value", "Finding"], rows, "lrl", ends_in_prose=True)
        if plots > Plots.FEW and not isinstance(self.fit, ParametricFit):  # Its laws have shown them already.
            yield Grid(pictures.laws_against_log(self.findings))

    def record(self) -> Record:
        return {"checks": [check_record(check) for check in self._checks]}

    def sheets(self) -> Iterator[Sheet]:
        yield "checks", map(check_record, self._checks)


def check_record(check: Check) -> Record:
    parts = ("question", "statistic", "df", "p_value", "verdict", "sentence")
    return {"check": check.name, **{part: getattr(check, part) for part in parts}}
