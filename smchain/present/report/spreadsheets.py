"""The results as CSV tables. With groups, each table has them all, named in its first column."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from smchain.present.report import document
from smchain.present.report.results import Group, Results
from smchain.present.text.summary import estimator_name

Record = dict[str, Any]


def spreadsheets(results: Results) -> dict[str, str]:
    """The content of each file, by name."""
    tables: dict[str, list[Record]] = {}
    for group in results.groups:
        named = {} if results.by is None else {"group": group.label}
        for name, records in _tables(group):
            tables.setdefault(f"{name}.csv", []).extend(named | _flat(record) for record in records)
    if results.comparison is not None:
        tables["checks.csv"].append(document.check_record(results.comparison))
    return {name: _csv_text(records) for name, records in tables.items() if records}


def _tables(group: Group) -> Iterator[tuple[str, Iterable[Record]]]:
    findings, fit = group.findings, group.findings.fit
    unit = {"time_unit": fit.clock.unit_name}
    figures = [
        {"measure": name, "time": None, **record} for name, record in document.headline_records(findings).items()
    ]
    figures += [{"measure": name, **row} for name in findings.points for row in document.point_records(findings, name)]
    yield "figures", (record | unit for record in figures)
    for name, curve in findings.curves.items():
        times = enumerate(fit.clock.numbers(curve.layout.times))
        yield name, [{"time": time, **document.figure_record(curve, row), **unit} for row, time in times]
    yield "states", (record | unit for record in document.state_records(findings))
    yield "transitions", document.transition_records(findings)
    for state, curve in findings.sojourn_laws.items():
        times = enumerate(fit.clock.numbers(curve.layout.times))
        yield (
            "sojourns",
            [{"state": state, "time": t, **document.figure_record(curve, row), **unit} for row, t in times],
        )
    if estimator_name(fit) == "parametric":
        yield "parameters", (row | unit for row in fit.parameter_table(findings.level).to_dict("records"))  # type: ignore[attr-defined]
    if group.checks is not None:
        yield "checks", map(document.check_record, group.checks.values())
    if group.forecast is not None:
        yield "forecast", (record | unit for record in group.forecast.units.reset_index().to_dict("records"))
        fleet = group.forecast.fleet.rename_axis("quantity").reset_index()
        yield "forecast_fleet", (record | unit for record in fleet.to_dict("records"))


def _flat(record: Record) -> Record:
    """`{"mean": {"estimate": 1, "se": 2}}` as `{"mean": 1, "mean_se": 2}`."""
    flat: Record = {}
    for name, value in record.items():
        parts = value if isinstance(value, dict) else {"estimate": value}
        flat |= {name if part == "estimate" else f"{name}_{part}": each for part, each in parts.items()}
    return flat


def _cell(value: Any) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        text = f"{value:.12g}"
        return repr(float(value)) if text == "1" and value != 1 else text
    text = " / ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    # A spreadsheet would run such text as a formula. The apostrophe is its own mark for plain text.
    return f"'{text}" if isinstance(value, str | tuple) and re.match(r"\s*[=+\-@]|[\t\r]", text) else text


def _csv_text(records: list[Record]) -> str:
    columns = list(dict.fromkeys(name for record in records for name in record))
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(columns)
    writer.writerows([_cell(record.get(name)) for name in columns] for record in records)
    text = file.getvalue()
    # Without a byte-order mark, Excel takes UTF-8 for a legacy code page.
    return text if text.isascii() else "\ufeff" + text
