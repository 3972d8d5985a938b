"""The spread between the units of a frailty fit, and those that fail most."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.inference.fits.frailty import RandomUnitFit
from smchain.present.blocks import Block, Heading, Paragraph, TextTable
from smchain.present.findings import Findings
from smchain.present.names import unit_text
from smchain.present.numbers import interval_text, level_text
from smchain.present.sections.base import Options, Plots, Record, Section, Sheet, figure_record, frame_records
from smchain.present.text.checks import p_value_text

_TITLE = "Units that differ"
_IN_A_SUMMARY, _ON_A_PAGE = 5, 15


class FrailtySection(Section):
    fit: RandomUnitFit

    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return isinstance(findings.fit, RandomUnitFit)

    def __init__(self, findings: Findings, options: Options) -> None:
        super().__init__(findings, options)
        frailty = self.fit.frailty
        self._variance = figure_record(frailty.variance(findings.level))
        self._factors = frame_records(frailty.factors(findings.level).reset_index())

    def _blocks(self, most: int) -> Iterator[Block]:
        value, interval = interval_text(*(self._variance[part] for part in ("estimate", "lower", "upper")))
        level, p_value = level_text(self.findings.level), self.fit.frailty.p_value
        verdict = "The units differ" if p_value < 1 - self.findings.level else "The units may well be alike"
        yield Paragraph(
            f"Frailty variance {value} ({level} interval {interval}). {verdict} (p-value {p_value_text(p_value)})."
        )
        if self._variance["estimate"]:
            rows = [
                [
                    unit_text(row["unit"]),
                    f"{row['failures']:,}",
                    f"{row['expected']:,.1f}",
                    *interval_text(row["factor"], row["lower"], row["upper"]),
                ]
                for row in self._factors[:most]
            ]
            header = ["Unit", "Failures", "Expected", "Factor", f"{level} interval"]
            yield TextTable(header, rows, "lrrll", title="Highest factors on the hazard of failure")

    def summary(self) -> Iterator[Block]:
        return self._blocks(_IN_A_SUMMARY)

    def details(self, group: str) -> Iterator[Block]:
        if group:
            yield from (Paragraph(f"{_TITLE}, {group}:"), *self._blocks(_IN_A_SUMMARY))

    def page(self, plots: Plots) -> Iterator[Block]:
        yield from (Heading(_TITLE), *self._blocks(_ON_A_PAGE))

    def record(self) -> Record:
        factors = [row | {"unit": str(row["unit"])} for row in self._factors]
        return {"frailty": {"variance": self._variance, "p_value": self.fit.frailty.p_value, "units": factors}}

    def sheets(self) -> Iterator[Sheet]:
        yield "unit_factors", self.record()["frailty"]["units"]
