"""The tests of the model's assumptions, which --check asks for."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.inference.checks.results import Check
from smchain.inference.fits.parametric import ParametricFit
from smchain.present.blocks import Block, Grid, Heading, TextTable
from smchain.present.findings import Findings
from smchain.present.sections.base import Options, Plots, Record, Section, Sheet
from smchain.present.text.checks import checks_table, p_value_text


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
