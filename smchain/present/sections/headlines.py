"""The mean times and the long-run availability, or for units that are never repaired, their lives."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.present.blocks import Block, Card, Grid, TextTable
from smchain.present.numbers import level_text
from smchain.present.sections.base import Plots, Record, Section, Sheet, figure_record
from smchain.present.text.estimates import card, cells, share_text

_MEANINGS = {
    "mttf": "mean time to the first failure",
    "mttr": "mean time to repair",
    "mtbf": "mean time between failures",
    "steady_state_availability": "long-run share of time up",
    "b10_life": "age by which one in ten has failed",
    "median_life": "age by which half have failed",
    "annual_failure_rate": "failures per year of service, in the log",
    "failure_frequency": "failures per time in service, in the log",
}


class HeadlinesSection(Section):
    def summary(self) -> Iterator[Block]:
        if not self.fit.down:
            return
        rows = [
            [
                title,
                *(("undefined", "") if (estimate := self.findings.headlines[name]) is None else cells(estimate)[:2]),
            ]
            for name, title in self.findings.headline_titles.items()
        ]
        yield TextTable(["By the model", "Estimate", f"{level_text(self.findings.level)} interval"], rows, "lll")

    def footnotes(self) -> Iterator[str]:
        for name in ("mttf", "mttr"):
            mean = self.findings.headlines[name]
            if mean is not None and (share := share_text(mean)):
                yield f"  {share}"
        if self.findings.headline_titles.keys() & {"annual_failure_rate", "failure_frequency"}:
            yield "The failure rate is the log's own: its failures over its time in service, at all the ages seen."

    def warnings(self) -> Iterator[str]:
        share = sum(self.fit.initial.get(state, 0) for state in self.fit.down)
        if share >= 0.005 and self.fit.parts.settings.initial is None:
            yield (
                f"{100 * share:.3g} % of the units are down when first seen. They count as failed at time 0, which "
                "lowers reliability and the MTTF. To start from an up state, name it with initial= (--initial)."
            )

    def page(self, plots: Plots) -> Iterator[Block]:
        if self.fit.down:
            yield Grid([self._card(name) for name in self.findings.headline_titles], columns=4)

    def record(self) -> Record:
        return {
            name: figure_record(estimate, reason=self.findings.why_not(name))
            for name, estimate in self.findings.headlines.items()
        }

    def sheets(self) -> Iterator[Sheet]:
        records = self.record()
        rows = (
            {"measure": name, "time": None, **records[name]} for name in records if name not in self.findings.absent
        )
        yield "figures", self.with_time_unit(rows)

    def _card(self, name: str) -> Card:
        heading, estimate = self.findings.headline_titles[name], self.findings.headlines[name]
        if estimate is None:
            return Card(heading, _MEANINGS[name], "undefined", remark=self.findings.reasons[name])
        return card(heading, _MEANINGS[name], estimate)
