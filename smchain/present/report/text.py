"""The results for a terminal, and the tables that the page shares with it."""

from __future__ import annotations

import math
from typing import Any

from smchain.present.estimates import MARK, MARK_MEANING, title
from smchain.present.findings import HEADLINES
from smchain.present.numbers import level_text, short_text, time_text
from smchain.present.report.results import Results
from smchain.present.summary import Summary, bullets, filled, joined, parameter_table
from smchain.present.tables import Table, printable
from smchain.trajectories.wording import counted

_NOTES_UP_TO = 4  # groups
_TIMES_ACROSS = 3


def results_text(results: Results) -> str:
    blocks = [repr(Summary(results.groups[0].findings))] if results.by is None else _side_by_side(results)
    for group in results.groups:
        of_group = f", {printable(group.name)}" if group.name else ""
        if group.name and (laws := parameter_table(group.findings)).rows:
            blocks.append(f"Fitted laws{of_group}\n{laws.text()}")
        if group.checks is not None:
            blocks.append(f"Checks{of_group}\n{group.checks}")
        if group.forecast is not None:
            blocks.append((f"{printable(group.name)}\n" if group.name else "") + str(group.forecast))
    if results.comparison is not None:
        blocks.append(filled(f"{results.comparison.question} {results.comparison.sentence}"))
    return "\n\n".join(filter(None, blocks))


def size_text(results: Results) -> str:
    units, failures = (counted(results.total(f"{noun}s"), noun) for noun in ("unit", "failure"))
    return f"{units} and {failures}, in {counted(len(results.groups), 'group')} by {results.by}."


def _side_by_side(results: Results) -> list[str]:
    tables = [group_table(results)]
    for first in range(0, len(results.at), _TIMES_ACROSS if len(results.at) > 4 else 2):
        tables.append(curve_table(results, "reliability", first, _TIMES_ACROSS if len(results.at) > 4 else 2))
    warnings, notes = list(results.warnings), list(results.notes)
    warnings += [f"{group.name}: {line}" for group in results.groups for line in results.own_warnings(group)]
    own = [f"{group.name}: {line}" for group in results.groups for line in results.own_notes(group)]
    if len(results.groups) > _NOTES_UP_TO and own:
        own = [f"Notes on single groups: {len(own):,}. They are in the report (--out) and the JSON (--json)."]
    return [
        filled(size_text(results)),
        *(table.text() for table in tables),
        "\n".join(table_footnotes(results, tables)),
        bullets("Warnings", warnings),
        bullets("Notes", notes + own),
    ]


def table_footnotes(results: Results, tables: list[Table]) -> list[str]:
    is_marked = any(f" {MARK}" in cell for table in tables for row in table.rows for cell in row[1:])
    return [f"In brackets: {level_text(results.level)} confidence intervals.", *[MARK_MEANING] * is_marked]


def group_table(results: Results) -> Table:
    names, rows = [name for name in HEADLINES if name != "mtbf"], []
    for group in results.groups:
        fit, headlines = group.findings.fit, group.findings.headlines
        rows.append([str(group.label), f"{fit.units:,}", f"{fit.failures:,}", *(joined(headlines[n]) for n in names)])
    return Table([str(results.by), "Units", "Failures", *(HEADLINES[name] for name in names)], rows, "lrrlll")


def curve_table(results: Results, measure: str, first: int = 0, most: int | None = None) -> Table:
    """One measure with a row for each group and a column for each time."""
    places, points = range(len(results.at))[first:][:most], [group.findings.points[measure] for group in results.groups]
    name = next((title(curve) for curve in points if curve is not None), measure.capitalize())
    header = [f"{name} at {time_text(results.clock, results.at[place])}" for place in places]
    rows = [
        [str(group.label), *(joined(curve, place) for place in places)]
        for group, curve in zip(results.groups, points, strict=True)
    ]
    return Table([str(results.by), *header], rows, "l" * (len(header) + 1))


def check_table(checks: Any) -> Table:
    """`checks` is any collection of single checks."""
    rows = [[check.question, check.verdict, _p_value_text(check.p_value), check.sentence] for check in checks]
    return Table(["Question", "Assumption", "p-value", "Finding"], rows, "llrl")


def _p_value_text(p_value: float) -> str:
    return "" if math.isnan(p_value) else "< 0.0001" if p_value < 1e-4 else short_text(p_value, True)
