"""What only a fit of inspections shows: its states and jumps, its errors of reading, and the prevalence plot."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from smchain.inference.fits.inspections.base import InspectedFit
from smchain.present.blocks import Block, Grid, Heading, TextTable
from smchain.present.findings import Findings
from smchain.present.names import with_arrow
from smchain.present.numbers import level_text
from smchain.present.sections.base import (
    Options,
    Plots,
    Record,
    Section,
    Sheet,
    figure_record,
    frame_records,
    state_record,
)
from smchain.present.sections.states import state_table
from smchain.present.text.checks import p_value_text
from smchain.present.text.estimates import joined, ratio_cells

_PREVALENCE = (
    "Points are the shares that the visits found, and lines those that the fit expects them to find. A steady gap "
    "speaks against the model."
)


class InspectionsSection(Section):
    fit: InspectedFit

    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return isinstance(findings.fit, InspectedFit)

    def __init__(self, findings: Findings, options: Options) -> None:
        super().__init__(findings, options)
        log, level = self.fit.inspections, findings.level
        self._visits = np.bincount(log.records.seen, log.unit_weights[log.records.unit], len(log.states)).astype(int)
        self._errors = self.fit.misclassification(level)
        labels = self._errors.layout.labels
        pairs = [] if labels is None else list(labels)
        self._wrong = {place: pair for place, pair in enumerate(pairs) if pair[0] != pair[1]}
        self._effects = (
            [] if self.fit.formula is None else frame_records(self.fit.coefficient_table(level).reset_index())
        )

    def summary(self) -> Iterator[Block]:
        findings, fit, interval = self.findings, self.fit, f"{level_text(self.findings.level)} interval"
        if fit.parts.repairs == "timed":
            yield state_table(findings, {"Visits that found it": self._visits})
        if self._wrong:
            rows = [[str(true), str(seen), joined(self._errors, 0, at)] for at, (true, seen) in self._wrong.items()]
            yield TextTable(["True state", "Seen as", "Chance at a visit"], rows, "lll")
        if self._effects:
            rows = [
                [
                    with_arrow(row["transition"]),
                    row["parameter"].removeprefix("log"),
                    row["term"],
                    *ratio_cells(row),
                    p_value_text(row["p_value"]),
                ]
                for row in self._effects
            ]
            yield TextTable(["Transition", "Parameter", "Term", "Ratio", interval, "p-value"], rows, "lllllr")

    def page(self, plots: Plots) -> Iterator[Block]:
        from smchain.present.plots.pictures import new_axes, picture

        yield Heading("The visits and the states")
        yield from self.summary()
        if plots > Plots.NONE:
            drawn = self.fit.plot_prevalence(new_axes())
            yield Grid([picture("prevalence", "Shares of the states, seen and fitted", _PREVALENCE, drawn)])

    def record(self) -> Record:
        record = {"allowed": [list(pair) for pair in self.fit.allowed], "converged": self.fit.converged}
        return {**record, **dict(self._tables())}

    def sheets(self) -> Iterator[Sheet]:
        return ((name, self.with_time_unit(rows)) for name, rows in self._tables())

    def _tables(self) -> Iterator[tuple[str, list[Record]]]:
        findings, fit = self.findings, self.fit
        if fit.parts.repairs == "timed":
            codes = range(len(fit.states))
            yield "states", [state_record(findings, code, {"visits": self._visits[code]}) for code in codes]
        shares = fit.prevalence()
        yield "prevalence", frame_records(shares.assign(time=fit.clock.numbers(shares["time"])))
        if self._wrong:
            errors = [
                {"true": i, "seen": j, **figure_record(self._errors, label=at)} for at, (i, j) in self._wrong.items()
            ]
            yield "misclassification", errors
        if self._effects:
            yield "coefficients", self._effects
