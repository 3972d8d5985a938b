"""What was fitted, how, and where the figures start from."""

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
        yield Paragraph(size, f"{method}. Figures are for a unit that has just entered {self._starts()}.")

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
