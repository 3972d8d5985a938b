"""The effects of the covariates, for a regression at one set of their values."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.inference.fits.regression import RegressionFit
from smchain.present.blocks import TextTable
from smchain.present.findings import Findings
from smchain.present.names import with_arrow
from smchain.present.numbers import level_text
from smchain.present.sections.base import Options, ParameterSection, Record, frame_records
from smchain.present.text.checks import p_value_text
from smchain.present.text.estimates import ratio_cells


class RegressionSection(ParameterSection):
    fit: RegressionFit
    title, key = "Effects of the covariates", "coefficients"

    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return isinstance(findings.fit, RegressionFit)

    def parameters(self) -> list[Record]:
        return frame_records(self.fit.regression.coefficient_table(self.findings.level).reset_index())

    def table(self) -> TextTable:
        rows = [
            [with_arrow(row["transition"]), row["term"], *ratio_cells(row), p_value_text(row["p_value"])]
            for row in self.parameters()
        ]
        ratio_name = self.fit.regression.ratio_name.replace("_", " ").capitalize()
        header = ["Transition", "Term", ratio_name, f"{level_text(self.findings.level)} interval", "p-value"]
        return TextTable(header, rows, "llllr")

    def footnotes(self) -> Iterator[str]:
        if not self.fit.hazard_model.has_families:  # Otherwise the table of the laws gives them.
            yield from super().footnotes()

    def record(self) -> Record:
        regression = self.fit.regression
        return {"formula": regression.formula, **super().record(), "converged": regression.converged}
