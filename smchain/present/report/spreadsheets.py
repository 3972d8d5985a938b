"""The results as CSV tables. With groups, each table has them all, named in its first column."""

from __future__ import annotations

import csv
import io
import math

import pandas as pd

from smchain.present.names import never_a_formula, unit_text
from smchain.present.report.fit_report import FitReport
from smchain.present.sections.base import Record
from smchain.present.sections.checks import check_record


def spreadsheets(report: FitReport) -> dict[str, str]:
    """The content of each file, by name."""
    tables: dict[str, list[Record]] = {}
    for group in report.groups:
        named = {} if report.by is None else {"group": group.label}
        for section in group.sections:
            for name, records in section.sheets():
                tables.setdefault(f"{name}.csv", []).extend(named | _flat(record) for record in records)
    if report.comparison is not None:
        tables["checks.csv"].append(check_record(report.comparison))
    return {name: csv_text(records) for name, records in tables.items() if records}


def _flat(record: Record) -> Record:
    """`{"mean": {"estimate": 1, "se": 2}}` as `{"mean": 1, "mean_se": 2}`."""
    flat: Record = {}
    for name, value in record.items():
        parts = value if isinstance(value, dict) else {"estimate": value}
        flat |= {name if part == "estimate" else f"{name}_{part}": each for part, each in parts.items()}
    return flat


def _cell(value: object) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        text = f"{value:.12g}"
        return repr(float(value)) if text == "1" and value != 1 else text
    return never_a_formula(unit_text(value)) if isinstance(value, str | tuple) else str(value)


def csv_text(records: list[Record]) -> str:
    """One table, in which users' text stays text."""
    columns = list(dict.fromkeys(name for record in records for name in record))
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(columns)
    writer.writerows([_cell(record.get(name)) for name in columns] for record in records)
    text = file.getvalue()
    # Without a byte-order mark, Excel takes UTF-8 for a legacy code page.
    return text if text.isascii() else "\ufeff" + text
