"""The mean times and the long-run availability."""

from __future__ import annotations

import re
from collections.abc import Iterator

from smchain.present.blocks import (
    Block,
    Card,
    Grid,
    TextTable,
)
from smchain.present.findings import HEADLINES
from smchain.present.numbers import level_text
from smchain.present.sections.base import Plots, Record, Section, Sheet, figure_record
from smchain.present.text.estimates import (
    MARK,
    cells,
    share_text,
)

_MEANINGS = {
    "mttf": "mean time to the first failure",
    "mttr": "mean time to repair",
    "mtbf": "mean time between failures",
    "steady_state_availability": "long-run share of time up",
}


class HeadlinesSection(Section):
    def summary(self) -> Iterator[Block]:
        if not self.fit.down:
            return
        rows = [
            [HEADLINES[name], *(("undefined", "") if estimate is None else cells(estimate)[:2])]
            for name, estimate in self.findings.headlines.items()
        ]
        yield TextTable(["", "Estimate", f"{level_text(self.findings.level)} interval"], rows, "lll")

    def footnotes(self) -> Iterator[str]:
        for name in ("mttf", "mttr"):
            mean = self.findings.headlines[name]
            if mean is not None and (share := share_text(mean)):
                yield f"  {share}"

    def warnings(self) -> Iterator[str]:
        share = sum(self.fit.initial.get(state, 0) for state in self.fit.down)
        if share >= 0.005 and self.fit.parts.settings.initial is None:
            yield (
                f"{100 * share:.3g} % of the units are down when first seen. They count as failed at time 0, which "
                "lowers reliability and the MTTF. To start from an up state, name it with initial= (--initial)."
            )

    def page(self, plots: Plots) -> Iterator[Block]:
        if self.fit.down:
            yield Grid([self._card(name) for name in HEADLINES], columns=4)

    def record(self) -> Record:
        return {
            name: figure_record(estimate, reason=self.findings.reasons.get(name, ""))
            for name, estimate in self.findings.headlines.items()
        }

    def sheets(self) -> Iterator[Sheet]:
        rows = ({"measure": name, "time": None, **record} for name, record in self.record().items())
        yield "figures", self.with_time_unit(rows)

    def _card(self, name: str) -> Card:
        estimate = self.findings.headlines[name]
        if estimate is None:
            return Card(HEADLINES[name], _MEANINGS[name], "undefined", remark=self.findings.reasons[name])
        text, interval, _ = cells(estimate)
        number = re.match(r"\D*[\d,.e+ -]*\d|\w+", text)
        value, remark = number[0] if number else text, ""
        if " to " in interval:
            interval = f"{level_text(estimate.level)} interval: " + interval.replace(" ", "\N{NO-BREAK SPACE}")
        if estimate.extrapolated:
            remark = f"{MARK} " + (share_text(estimate) or "Partly extrapolated.")
        return Card(HEADLINES[name], _MEANINGS[name], value, text.removeprefix(value).strip(), interval, remark)
