"""The results for a terminal, and the tables that the page shares with it."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Callable

from smchain.base.phrases import counted
from smchain.inference.estimate import Estimate
from smchain.present.blocks import Block, Paragraph, TextTable, as_text
from smchain.present.findings import compared_headlines
from smchain.present.numbers import time_text
from smchain.present.report.fit_report import FitReport, GroupContents
from smchain.present.summary import summary_blocks
from smchain.present.text.estimates import joined, table_footnotes
from smchain.present.text.notes import note_list, warning_list
from smchain.present.text.observed import RATIOS, ratio_title, ratios

_IN_FULL_UP_TO = 4  # groups
_TIMES_ACROSS = 4


def report_text(report: FitReport) -> str:
    blocks = summary_blocks(report.groups[0]) if report.by is None else _side_by_side(report)
    for group in report.groups:
        for section in group.sections:
            blocks += section.details(group.name)
    return as_text([*blocks, comparison_verdict(report)])


def comparison_verdict(report: FitReport) -> Block:
    check = report.comparison
    return Paragraph() if check is None else Paragraph(f"{check.question} {check.sentence}")


def size_text(report: FitReport) -> str:
    units, failures = (counted(report.total(f"{noun}s"), noun) for noun in ("unit", "failure"))
    return f"{units} and {failures}, in {counted(len(report.groups), 'group')} by {report.by}."


def _side_by_side(report: FitReport) -> list[Block]:
    return [
        Paragraph(report.groups[0].fit.parts.understood, size_text(report)),
        *comparison_tables(report),
        warning_list(all_warnings(report)),
        note_list(report.notes + _grouped(report, report.own_notes), "Notes"),
    ]


def comparison_tables(report: FitReport) -> list[Block]:
    """The observed figures, the headline ones and reliability, with a row for each group, and their footnotes."""
    places = range(len(report.at))
    across = (places[first : first + _TIMES_ACROSS] for first in places[::_TIMES_ACROSS])
    tables = [_observed_table(report), _group_table(report), *(_reliability_table(report, some) for some in across)]
    return [*tables, Paragraph(*table_footnotes(report.level, tables), style="small")]


def _group_table(report: FitReport) -> TextTable:
    names, rows = compared_headlines(group.findings for group in report.groups), []
    typical = {name: _median([group.findings.headlines.get(name) for group in report.groups]) for name in names}
    for group in report.groups:
        fit, headlines = group.findings.fit, group.findings.headlines
        figures = (joined(headlines.get(name), typical=typical[name]) for name in names)
        rows.append([str(group.label), f"{fit.units:,}", f"{fit.failures:,}", *figures])
    return TextTable([str(report.by), "Units", "Failures", *names.values()], rows, "lrr" + "l" * len(names))


def _observed_table(report: FitReport) -> TextTable:
    seen = {group.label: ratios(group.findings.observed) for group in report.groups if group.findings.observed}
    names = [name for name in RATIOS if any(name in each for each in seen.values())]
    if not names or (first := report.groups[0].findings.observed) is None:
        return TextTable([], [], "")
    typical = {name: _median([each.get(name) for each in seen.values()]) for name in names}
    rows = [[str(label), *(joined(seen[label].get(name), typical=typical[name]) for name in names)] for label in seen]
    return TextTable([str(report.by), *(ratio_title(first, name) for name in names)], rows, "l" * (len(names) + 1))


def _median(estimates: list[Estimate | None]) -> float | None:
    """It sets one unit for a whole column."""
    values = [float(estimate) for estimate in estimates if estimate is not None and math.isfinite(estimate)]
    return statistics.median(values) if values else None


def _reliability_table(report: FitReport, places: range) -> TextTable:
    header = [f"Reliability at {time_text(report.clock, report.at[place])}" for place in places]
    rows = [
        [str(group.label), *(joined(group.findings.points["reliability"], place) for place in places)]
        for group in report.groups
    ]
    return TextTable([str(report.by), *header], rows, "l" * (len(header) + 1))


def all_warnings(report: FitReport) -> list[str]:
    return report.warnings + _grouped(report, report.own_warnings)


def _grouped(report: FitReport, lines: Callable[[GroupContents], list[str]]) -> list[str]:
    """Each group's own lines. Among many groups, those that differ only in their numbers are given once."""
    named = [(group, line) for group in report.groups for line in lines(group)]
    if len(report.groups) <= _IN_FULL_UP_TO:
        return [f"{group.name}: {line}" for group, line in named]
    alike: dict[str, list[tuple[GroupContents, str]]] = {}
    for group, line in named:
        alike.setdefault(re.sub(r"[-+]?\d[\w,.:-]*( units?\b)?", "#", line), []).append((group, line))
    merged = []
    for (group, line), *others in alike.values():
        sentence = f"{group.name}: {line.rstrip('.')}."
        if len(others) == len(report.groups) - 1:
            sentence += " Likewise, with their own figures: all other groups."
        elif others:
            labels = ", ".join(str(other.label) for other, _ in others)
            sentence += f" Likewise, with their own figures: {report.by} {labels}."
        merged.append(sentence)
    return merged
