"""The results for a terminal, and the tables that the page shares with it."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Callable

from smchain.base.phrases import counted
from smchain.inference.estimate import Estimate
from smchain.present.blocks import Table, printable
from smchain.present.findings import HEADLINES
from smchain.present.numbers import level_text, time_text
from smchain.present.report.results import Group, Results
from smchain.present.text.estimates import MARK, MARK_MEANING
from smchain.present.text.summary import Summary, bullets, filled, joined, parameter_table

_IN_FULL_UP_TO = 4  # groups
_TIMES_ACROSS = 4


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
    tables = comparison_tables(results)
    return [
        filled(size_text(results)),
        *(table.text() for table in tables),
        "\n".join(table_footnotes(results, tables)),
        bullets("Warnings", all_warnings(results)),
        bullets("Notes", results.notes + _grouped(results, results.own_notes)),
    ]


def table_footnotes(results: Results, tables: list[Table]) -> list[str]:
    is_marked = any(f" {MARK}" in cell for table in tables for row in table.rows for cell in row[1:])
    return [f"In brackets: {level_text(results.level)} confidence intervals.", *[MARK_MEANING] * is_marked]


def comparison_tables(results: Results) -> list[Table]:
    """The headline figures and then reliability, with a row for each group."""
    places = range(len(results.at))
    across = (places[first : first + _TIMES_ACROSS] for first in places[::_TIMES_ACROSS])
    return [_group_table(results), *(_reliability_table(results, some) for some in across)]


def _group_table(results: Results) -> Table:
    names, rows = [name for name in HEADLINES if name != "mtbf"], []
    typical = {name: _median([group.findings.headlines[name] for group in results.groups]) for name in names}
    for group in results.groups:
        fit, headlines = group.findings.fit, group.findings.headlines
        figures = (joined(headlines[name], typical=typical[name]) for name in names)
        rows.append([str(group.label), f"{fit.units:,}", f"{fit.failures:,}", *figures])
    return Table([str(results.by), "Units", "Failures", *(HEADLINES[name] for name in names)], rows, "lrrlll")


def _median(estimates: list[Estimate | None]) -> float | None:
    """It sets one unit for a whole column."""
    values = [float(estimate) for estimate in estimates if estimate is not None and math.isfinite(estimate)]
    return statistics.median(values) if values else None


def _reliability_table(results: Results, places: range) -> Table:
    header = [f"Reliability at {time_text(results.clock, results.at[place])}" for place in places]
    rows = [
        [str(group.label), *(joined(group.findings.points["reliability"], place) for place in places)]
        for group in results.groups
    ]
    return Table([str(results.by), *header], rows, "l" * (len(header) + 1))


def all_warnings(results: Results) -> list[str]:
    return results.warnings + _grouped(results, results.own_warnings)


def _grouped(results: Results, lines: Callable[[Group], list[str]]) -> list[str]:
    """Each group's own lines. Among many groups, those that differ only in their numbers are given once."""
    named = [(group, line) for group in results.groups for line in lines(group)]
    if len(results.groups) <= _IN_FULL_UP_TO:
        return [f"{group.name}: {line}" for group, line in named]
    alike: dict[str, list[tuple[Group, str]]] = {}
    for group, line in named:
        alike.setdefault(re.sub(r"[-+]?\d[\w,.:-]*( units?\b)?", "#", line), []).append((group, line))
    merged = []
    for (group, line), *others in alike.values():
        whom = f"{results.by} " + ", ".join(str(other.label) for other, _ in others)
        whom = "all other groups" if len(others) == len(results.groups) - 1 else whom
        likewise = f" Likewise, with their own figures: {whom}."
        merged.append(f"{group.name}: {line.rstrip('.')}." + likewise * bool(others))
    return merged
