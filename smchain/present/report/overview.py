"""The three sentences that open the report: what happened, what to expect, and how far to trust it."""

from __future__ import annotations

import math

import numpy as np

from smchain.base.phrases import counted
from smchain.inference.estimate import Estimate
from smchain.inference.fits.inspections.base import VisitsFit
from smchain.present.findings import Findings
from smchain.present.numbers import time_text
from smchain.present.report.fit_report import FitReport, GroupContents
from smchain.present.report.text import all_warnings, size_text
from smchain.present.sections.description import starting_unit
from smchain.present.sections.diagnosis import DiagnosisSection
from smchain.present.sections.forecast import ForecastSection
from smchain.present.text.estimates import cells
from smchain.present.text.forecast import horizon_text, prediction_text
from smchain.present.text.observed import percent_text, ratios

_TELLING_CHANCE = 0.75  # The reliability that is quoted is the one nearest to this.


def overview(report: FitReport) -> str:
    if report.by is not None:
        sentences = [size_text(report), _contrast(report), _caution(report, len(all_warnings(report)))]
    else:
        (whole,) = report.groups
        sentences = [_past(whole.findings), _forecast(whole) or _outlook(whole.findings), _trust(report)]
    return " ".join(filter(None, sentences))


def _value(estimate: Estimate) -> str:
    return cells(estimate)[0].removesuffix(" *")


def _past(findings: Findings) -> str:
    fit, observed = findings.fit, findings.observed
    units = counted(fit.units, "unit")
    if isinstance(fit, VisitsFit) and fit.down:
        return f"Inspections of {units} found {counted(fit.failures, 'failure')}."
    if observed is None:
        return f"The log follows {units} through {counted(len(fit.states), 'state')}."
    if not observed.failures:
        return f"The log shows no failure on its {units}."
    if observed.never_repaired:
        return f"Of {units}, {observed.failures:,} failed while under observation."
    seen, sentence = ratios(observed), f"The log shows {counted(observed.failures, 'failure')} on {units}"
    if "mtbf" in seen:
        sentence += f", or one every {_value(seen['mtbf'])}{' for each unit' if fit.units > 1 else ''}"
    if "availability" in seen:
        sentence += (
            f"; {'they were' if fit.units > 1 else 'it was'} up {percent_text(float(seen['availability']))} of the time"
        )
    if "mttr" in seen:
        sentence += f", and a repair took {_value(seen['mttr'])} on average"
    return f"{sentence}."


def _forecast(group: GroupContents) -> str:
    section = group.section(ForecastSection)
    if section is None or section.forecast is None:
        return ""
    total = section.forecast.fleet.loc["failures"]
    if not math.isfinite(expected := total["expected"]):
        return ""
    failures = counted(round(expected), "failure") if expected >= 2 else f"{expected:.2g} failures on average"
    return f"Over the next {horizon_text(section.forecast)}, expect {failures} (plausibly {prediction_text(total)})."


def _outlook(findings: Findings) -> str:
    curve, b10 = findings.points["reliability"], findings.headlines.get("b10_life")
    if b10 is not None and math.isfinite(b10):
        doubt = f"plausibly {cells(b10)[1]}{'; partly extrapolated' if b10.extrapolated else ''}"
        return f"Expect one unit in ten to fail by an age of {_value(b10)} ({doubt})."
    if curve is None:
        return ""
    value, lower, upper = (part[:, 0] for part in (curve.numbers.estimate, curve.numbers.lower, curve.numbers.upper))
    usable = np.flatnonzero(~curve.numbers.extrapolated[:, 0] & (lower < upper))
    if not len(usable):
        return "How long a unit lasts can only be extrapolated from it."
    row = usable[np.abs(value[usable] - _TELLING_CHANCE).argmin()]
    chance, least, most = (_rough_percent(part[row]) for part in (value, lower, upper))
    time = time_text(findings.clock, findings.at[row])
    odds = f"{chance} (plausibly {least} to {most})"
    return f"By the model, {starting_unit(findings.fit)} has a chance of {odds} of lasting {time} without a failure."


def _rough_percent(share: float) -> str:
    return f"{100 * share:.0f} %" if 0.05 < share < 0.95 else percent_text(share)


def _trust(report: FitReport) -> str:
    diagnosis = report.groups[0].section(DiagnosisSection)
    if diagnosis is None or diagnosis.cause is None:
        return _caution(report, len(report.warnings))
    finding = diagnosis.cause.finding.partition(":")[0].rstrip(".")
    return f"{finding}, so treat the model's figures with care: a warning below says what to do."


def _caution(report: FitReport, warnings: int) -> str:
    if warnings:
        named = "warning" if warnings == 1 else f"{warnings:,} warnings"
        return f"Read the {named} below before relying on these figures."
    if all(group.section(DiagnosisSection) for group in report.groups):
        return "The routine checks found no fault in the model that is large enough to matter."
    return "These figures rest on the model, and the routine checks of it cannot be made on this log."


def _contrast(report: FitReport) -> str:
    seen = {
        group.name: ratios(group.findings.observed) for group in report.groups if group.findings.observed is not None
    }
    times = {name: each["mtbf"] for name, each in seen.items() if "mtbf" in each and math.isfinite(each["mtbf"])}
    if len(times) < 2:
        return ""
    worst, *_, best = sorted(times, key=lambda name: float(times[name]))
    apart = times[worst].numbers.upper.item() < times[best].numbers.lower.item()
    return (
        f"The observed time per failure runs from {_value(times[worst])} for {worst} to {_value(times[best])} for "
        f"{best}{'' if apart else ', though their intervals overlap'}."
    )
