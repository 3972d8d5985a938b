"""The results as strict JSON: what is not a finite number is null, with a `note` that says why."""

from __future__ import annotations

from smchain.present.report.fit_report import FitReport, GroupContents
from smchain.present.sections.base import Record
from smchain.present.sections.checks import check_record
from smchain.present.sections.description import COUNTS
from smchain.storage.results import fit_results_json


def report_json(report: FitReport) -> str:
    document: Record = {"files": report.sources, "level": report.level}
    if report.by is None:
        return fit_results_json(document | _group_record(report.groups[0]))
    document |= {"time_unit": report.clock.unit_name, "by": report.by}
    document |= {count: report.total(count) for count in COUNTS}
    document |= {"notes": report.notes + report.warnings, "warnings": report.warnings}
    document["groups"] = [{"group": group.label, **_group_record(group)} for group in report.groups]
    if report.comparison is not None:
        document["comparison"] = check_record(report.comparison)
    return fit_results_json(document)


def _group_record(group: GroupContents) -> Record:
    record: Record = {}
    for section in group.sections:
        record |= section.record()
    return record | {"notes": group.notes + group.warnings, "warnings": group.warnings}
