"""A study's main figures as blocks."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from smchain.base.phrases import length_text
from smchain.present.blocks import Block, Paragraph, TextTable, as_notebook_html, as_text
from smchain.present.numbers import level_text, number_text
from smchain.studies.results import KEYS

if TYPE_CHECKING:
    from smchain.studies.results import Study

MOST_ROWS = 60
_FIGURES = {"rmse": "RMSE", "empirical_se": "true SE", "estimated_se": "est. SE", "width": "width"}
_COUNTS = ("undefined", "infinite", "no_interval")


def key_text(value: str | float | pd.Timedelta) -> str:
    """A cell of one of the table's first columns."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    return length_text(value) if isinstance(value, pd.Timedelta) else f"{value:,.10g}"


def _figure(value: float, is_probability: bool = False) -> str:
    return "-" if math.isnan(value) else number_text(value, is_probability)


def _with_error(value: float, error: float) -> str:
    """A figure, to the digits that its Monte Carlo error allows."""
    if not 0 < error < math.inf:
        return _figure(value)
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}" if decimals <= 6 else f"{value:.1e} ± {error:.1e}"


def _row(row: Mapping[Hashable, Any], keys: list[str], counts: list[str]) -> list[str]:
    coverage = "-" if math.isnan(row["coverage"]) else f"{100 * row['coverage']:.1f} ± {100 * row['coverage_mcse']:.1f}"
    return [
        *(key_text(row[key]) for key in keys),
        _figure(row["truth"], row["truth"] <= 1),
        _with_error(row["bias"], row["bias_mcse"]),
        *(_figure(row[name]) for name in _FIGURES),
        coverage,
        *(f"{row[name]:,}" for name in counts),
    ]


def _blocks(study: Study, most_rows: int | None) -> list[Block]:
    table, notes = study.table, list(study.notes)
    present = [key for key in KEYS if key in table]
    keys = [key for key in present if table[key].nunique(dropna=False) > 1 or key == "measure"]
    shared = [f"{key} {key_text(table[key].iloc[0])}" for key in present if key not in keys]
    counts = [name for name in _COUNTS if table[name].any()]
    levels = " and ".join(map(level_text, sorted(set(study.levels.values()))))
    title = f"Study of {table['replications'].iloc[0]:,} replications, seed {study.seed}, {levels} intervals"
    if most_rows and len(table) > most_rows:
        notes.insert(0, f"These are the first {most_rows} of {len(table):,} rows. All are in .table.")
    header = [*keys, "truth", "bias", *_FIGURES.values(), "coverage %", *(name.replace("_", " ") for name in counts)]
    rows = [_row(row, keys, counts) for row in table[:most_rows].to_dict("records")]
    align = "".join("l" if name in ("estimator", "method", "measure", "label") else "r" for name in header)
    notes.append("± is one Monte Carlo standard error. The true SE is the spread of the estimates.")
    return [Paragraph(", ".join([title, *shared]), style="strong"), TextTable(header, rows, align), Paragraph(*notes)]


def study_text(study: Study, most_rows: int | None = MOST_ROWS) -> str:
    return as_text(_blocks(study, most_rows))


def study_html(study: Study) -> str:
    return as_notebook_html(_blocks(study, MOST_ROWS))
