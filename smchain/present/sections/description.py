"""What was fitted, how, and where the figures start from."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.base.phrases import counted, length_text
from smchain.inference.fits.regression import RegressionFit
from smchain.present.blocks import (
    Block,
    Paragraph,
)
from smchain.present.numbers import time_text
from smchain.present.sections.base import Plots, Record, Section

COUNTS = ("units", "sojourns", "censored", "failures")
_MOST_STARTS = 4


class DescriptionSection(Section):
    def summary(self) -> Iterator[Block]:
        fit = self.fit
        size = (
            f"{counted(fit.units, 'unit')}, {counted(fit.sojourns, 'sojourn')} ({fit.censored:,} censored), "
            f"{counted(fit.failures, 'failure')}."
        )
        step = length_text(fit.step) if fit.clock.unit is None else time_text(fit.clock, fit.clock.step_number)
        method = f"{fit.kind[:1].upper()}{fit.kind[1:]} fit with a step of {step}"
        if fit.parts.settings.cluster:
            method += ", and intervals that allow for units that differ"
        unit = "a unit"
        if isinstance(fit, RegressionFit):
            unit += " with the mean covariates" if fit is fit.regression.average else " with the given covariates"
        yield Paragraph(size, f"{method}. Figures are for {unit} that has just entered {self._starts()}.")

    def page(self, plots: Plots) -> Iterator[Block]:
        return self.summary()

    def record(self) -> Record:
        fit = self.fit
        record = {"time_unit": fit.clock.unit_name, "step": fit.clock.step_number, "estimator": fit.kind}
        return record | {count: getattr(fit, count) for count in COUNTS}

    def _starts(self) -> str:
        shares = sorted(self.fit.initial.items(), key=lambda item: -item[1])
        if len(shares) == 1:
            return repr(shares[0][0])
        starts = [f"{state!r} ({100 * share:.3g} %)" for state, share in shares[:_MOST_STARTS]]
        if len(shares) > _MOST_STARTS:
            starts.append("...")
        return ", ".join(starts)
