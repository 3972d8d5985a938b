"""What was fitted, how, and where the figures start from."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.base.phrases import counted, length_text
from smchain.inference.fits.base import BaseFit
from smchain.inference.fits.inspections.base import VisitsFit
from smchain.inference.fits.inspections.process import InspectedProcessFit
from smchain.inference.fits.regression import RegressionFit
from smchain.present.blocks import Block, Heading, Paragraph
from smchain.present.names import capitalised
from smchain.present.numbers import time_text
from smchain.present.sections.base import Plots, Record, Section

COUNTS = ("units", "sojourns", "censored", "failures")
_MOST_STARTS = 4
_GLOSSES = dict.fromkeys(("product-limit", "empirical", "Turnbull"), " (no assumed law)")


class LogSection(Section):
    """How the log was understood, and its size. The report says both in its own opening."""

    def summary(self) -> Iterator[Block]:
        fit = self.fit
        has_down = fit.parts.down.any()
        size = f"{counted(fit.units, 'unit')}, {counted(fit.failures, 'failure') if has_down else 'no down state'}"
        if isinstance(fit, VisitsFit) and fit.parts.repairs == "timed":
            size += f"{' found' if has_down else ''}, {counted(fit.visits, 'visit')}"
        elif fit.parts.repairs == "timed":
            size += f", {counted(fit.sojourns, 'stay')} in a state ({fit.censored:,} not seen to end)"
        yield Paragraph(fit.parts.understood, f"{size}.")

    def record(self) -> Record:
        fit = self.fit
        record = {"time_unit": fit.clock.unit_name, "step": fit.clock.step_number, "estimator": fit.kind}
        counts = {count: getattr(fit, count) for count in COUNTS}
        if isinstance(fit, VisitsFit):
            counts |= {"sojourns": None, "censored": None, "visits": fit.visits}
        return record | counts | {"understood": fit.parts.understood}


class DescriptionSection(Section):
    def summary(self) -> Iterator[Block]:
        fit = self.fit
        step = length_text(fit.step) if fit.clock.unit is None else time_text(fit.clock, fit.clock.step_number)
        features = [] if isinstance(fit, InspectedProcessFit) else [f"a step of {step}"]  # It rounds no time.
        if fit.parts.settings.cluster:
            features.append("intervals that allow for units that differ")
        method = f"{capitalised(fit.kind)} fit{_GLOSSES.get(fit.kind, '')}"
        if features:
            method += f" with {', and '.join(features)}"
        yield Paragraph(f"{method}. Its figures are for {starting_unit(fit)}.")

    def page(self, plots: Plots) -> Iterator[Block]:
        yield Heading("What the model says")
        yield from self.summary()


def starting_unit(fit: BaseFit) -> str:
    """The unit that the model's figures describe."""
    covariates = ""
    if isinstance(fit, RegressionFit):
        covariates = f" with the {'mean' if fit is fit.regression.average else 'given'} covariates"
    if fit.parts.repairs != "timed":
        return f"a new unit{covariates}"
    shares = sorted(fit.initial.items(), key=lambda item: -item[1])
    if len(shares) == 1:
        return f"a unit{covariates} that has just entered the state {shares[0][0]!r}"
    starts = [f"{state!r} ({100 * share:.3g} %)" for state, share in shares[:_MOST_STARTS]]
    more = ", ..." if len(shares) > _MOST_STARTS else ""
    return f"a unit{covariates} that has just entered one of the states {', '.join(starts)}{more}"
