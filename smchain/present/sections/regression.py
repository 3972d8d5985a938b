"""The effects of the covariates, for a regression at one set of their values."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING

from smchain.base.phrases import counted, length_text
from smchain.errors import SmchainError
from smchain.inference.checks.results import Check
from smchain.inference.estimate import Estimate
import numpy as np
from smchain.inference.fits.regression import GIVENCLASS
from smchain.present.sections.base import ParameterSection
from smchain.inference.fits.parametric import ParametricFit
from smchain.present.blocks import Block, Bullets, Card, Fold, Grid, Heading, Paragraph, Pasteable, Picture, TextTable, as_html, as_notebook_html, as_text, escaped, pictures_in, printable
from smchain.present.findings import HEADLINES, MOST_STATES, Findings, lengths_of_flag, state_name
from smchain.present.numbers import interval_text, level_text, number_text, time_text
from smchain.present.sections.base import Options, Plots, Record, Section, Sheet, curve_records, figure_record, frame_records
from smchain.present.text.checks import checks_table, p_value_text
from smchain.present.text.estimates import MARK, MARK_MEANING, cells, is_marked, joined, share_text, table_footnotes, title
from smchain.present.text.forecast import fleet_table, forecast_blocks, forecast_title, units_table



class RegressionSection(ParameterSection):
    fit: GIVENCLASS
    title, key = "Effects of the covariates", "coefficients"

    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return isinstance(findings.fit, GIVENCLASS)

    def parameters(self) -> list[Record]:
        return frame_records(self.fit.regression.coefficient_table(self.findings.level).reset_index())

    def table(self) -> TextTable:
        rows = []
        for row in self.parameters():
            with np.errstate(over="ignore"):
                ratio, interval = interval_text(*np.exp([row["estimate"], row["lower"], row["upper"]]))
            transition = row["transition"].replace(" -> ", " → ")
            rows.append([transition, row["term"], ratio, interval, p_value_text(row["p_value"])])
        header = ["Transition", "Term", "Hazard ratio", f"{level_text(self.findings.level)} interval", "p-value"]
        return TextTable(header, rows, "llllr")

    def record(self) -> Record:
        regression = self.fit.regression
        return {"formula": regression.formula, **super().record(), "converged": regression.converged}
