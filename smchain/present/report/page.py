"""The self-contained HTML page, and the set of files that goes with it."""

from __future__ import annotations

import string
import warnings
from collections.abc import Iterator
from dataclasses import replace
from importlib import resources
from pathlib import PurePath

import smchain
from smchain.base.phrases import counted
from smchain.errors import SmchainError
from smchain.inference.fits.regression import RegressionFit
from smchain.present.blocks import Block, Fold, Grid, Heading, Paragraph, Picture, as_html, escaped, pictures_in
from smchain.present.plots import pictures
from smchain.present.plots.observed import availability_by_period
from smchain.present.plots.style import detached_figures
from smchain.present.report import text
from smchain.present.report.document import report_json
from smchain.present.report.fit_report import OVERLAID_UP_TO, FitReport, GroupContents
from smchain.present.report.overview import overview
from smchain.present.report.spreadsheets import spreadsheets
from smchain.present.sections.base import Plots
from smchain.present.text.notes import note_list, warning_list
from smchain.storage.fits import fit_text

PICTURED_UP_TO, _UNFOLDED_UP_TO = 30, 3  # groups
_WARNINGS, _ASSUMED = "Read with care", "What was read and assumed"
_SEMI_MARKOV = "a semi-Markov chain: what a unit does next depends only on its state and on how long it has been in it"
_MARKOV = "Markov: what a unit does next does not depend on how long it has been in its state"


def output_files(report: FitReport) -> tuple[dict[str, str | bytes], list[str]]:
    """Every file of `--out` by name, and notes on what had to be left out."""
    blocks, notes = _drawn(report)
    files: dict[str, str | bytes] = {"results.json": report_json(report) + "\n", **spreadsheets(report)}
    files |= {f"{picture.name}.png": picture.png for picture in pictures_in(blocks)}
    files["report.html"] = _page(report, [*blocks, note_list(report.notes + notes)])
    for group in report.groups:
        fit = group.fit.regression if isinstance(group.fit, RegressionFit) else group.fit
        try:
            files[f"fit{group.suffix}.json"] = fit_text(fit)
        except SmchainError as error:
            notes.append(f"fit{group.suffix}.json was not written. {error}")
    return files, notes


def _page(report: FitReport, blocks: list[Block]) -> str:
    names = [PurePath(source).name if source != "-" else "standard input" for source in report.sources]
    source = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
    model = _MARKOV if report.groups[0].fit.kind.startswith("Markov") else _SEMI_MARKOV
    frame = string.Template((resources.files(__package__) / "page.html").read_text(encoding="utf-8"))
    return frame.substitute(source=escaped(source), body=as_html(blocks), version=smchain.__version__, model=model)


def _drawn(report: FitReport) -> tuple[list[Block], list[str]]:
    """The page's blocks, and notes on its plots. They are drawn without pyplot, so no window is involved."""
    notes: list[str] = []
    opening = Paragraph(report.groups[0].fit.parts.understood, style="small"), Paragraph(overview(report), style="lead")
    with warnings.catch_warnings(record=True) as caught, detached_figures():
        warnings.simplefilter("always")
        if report.by is None:
            blocks = [*opening, *_group_blocks(report.groups[0], _room(1), report.warnings, None)]
        else:
            blocks = [*opening, *_comparison_blocks(report, report.by)]
    for warning in caught:
        if "Glyph" not in str(warning.message) and "does not support" not in str(warning.message):
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        elif not notes:
            notes.append("The plots' font lacks some characters, which they show as boxes. The tables have them all.")
    if len(report.groups) > PICTURED_UP_TO:
        notes.append(f"Above {PICTURED_UP_TO} groups, none has plots of its own. Choose some with --where.")
    return blocks, notes


def _room(groups: int) -> Plots:
    if groups > PICTURED_UP_TO:
        return Plots.NONE
    if groups > OVERLAID_UP_TO:
        return Plots.FEW
    return Plots.ALL if groups == 1 else Plots.ALL_BUT_CURVES


def _group_blocks(group: GroupContents, plots: Plots, doubts: list[str], notes: list[str] | None) -> Iterator[Block]:
    """`notes` is None for a whole log, whose notes close the page."""
    for section in group.opening:
        yield from section.page(plots)
    yield warning_list(doubts, _WARNINGS)
    for section in group.body:
        yield from section.page(plots)
    paths = group.fit.parts.paths
    timeline: list[Block] = [pictures.timeline(paths)] if plots > Plots.FEW and paths is not None else []
    if notes is None or notes or timeline:
        yield Heading(_ASSUMED)
        yield from timeline
        yield note_list(notes or ())


def _comparison_blocks(report: FitReport, by: str) -> Iterator[Block]:
    plots, findings = _room(len(report.groups)), {group.label: group.findings for group in report.groups}
    is_overlaid = plots == Plots.ALL_BUT_CURVES
    curves = [*pictures.overlaid_curves(findings)] if is_overlaid else []
    dated = {label: each for label, each in findings.items() if each.has_availability_by_period}
    if is_overlaid and dated and all(curve.name != "availability" for curve in curves):
        curves.append(availability_by_period(dated))
    yield warning_list(text.all_warnings(report), _WARNINGS)
    yield Heading("Side by side")
    yield from text.comparison_tables(report)
    yield text.comparison_verdict(report)
    yield Grid([*curves, *pictures.rankings(findings, by, PICTURED_UP_TO, coloured=is_overlaid)])
    yield Heading("Each group")
    for group in report.groups:
        doubts = report.own_warnings(group)
        blocks = [_in_group(block, group) for block in _group_blocks(group, plots, doubts, report.own_notes(group))]
        remark = f"({counted(len(doubts), 'warning')})" if doubts else ""
        yield Fold(group.name, remark, blocks, is_open=len(report.groups) <= _UNFOLDED_UP_TO)
    yield Heading(f"{_ASSUMED}, for all groups")


def _in_group(block: Block, group: GroupContents) -> Block:
    """A heading one level down, or a picture whose file is named after the group."""
    if isinstance(block, Heading):
        return replace(block, level=block.level + 1)
    if isinstance(block, Picture):
        return replace(block, name=block.name + group.suffix)
    if isinstance(block, Grid):
        return replace(block, blocks=[_in_group(each, group) for each in block.blocks])
    return block
