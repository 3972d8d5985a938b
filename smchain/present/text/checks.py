"""Checks as a table."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from smchain.present.blocks import TextTable, as_notebook_html, as_text

if TYPE_CHECKING:
    from smchain.inference.checks.results import Check


def p_value_text(p_value: float) -> str:
    """A p-value, without the far tail's digits, which a chi-square approximation does not earn."""
    if math.isnan(p_value):
        return ""
    return "< 0.0001" if p_value < 1e-4 else f"{p_value:#.2g}"


def checks_table(checks: Iterable[Check], title: str = "") -> TextTable:
    """One row a check."""
    rows = []
    for check in checks:
        figures = (f"{check.statistic:,.1f}", str(check.df)) if check.df else ("", "")
        rows.append([check.name, *figures, p_value_text(check.p_value), check.verdict, check.sentence])
    header = ["check", "chi-square", "df", "p-value", "verdict", "finding"]
    return TextTable(header, rows, "lrrrll", title=title, ends_in_prose=True)


def checks_text(checks: Iterable[Check]) -> str:
    return as_text([checks_table(checks)])


def checks_html(checks: Iterable[Check]) -> str:
    return as_notebook_html([checks_table(checks)])
