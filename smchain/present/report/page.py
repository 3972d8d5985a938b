"""The self-contained HTML page, and the set of files that goes with it."""

from __future__ import annotations

import base64
import re
from pathlib import PurePath
from typing import Any

import jinja2
from markupsafe import Markup

import smchain
from smchain.errors import LimitError
from smchain.inference.forecasting.forecast import Forecast
from smchain.present.blocks import Table
from smchain.present.findings import HEADLINES, Findings
from smchain.present.numbers import level_text
from smchain.present.report import text
from smchain.present.report.document import results_json
from smchain.present.report.pictures import PARTS, Pictures, draw
from smchain.present.report.results import Group, Results
from smchain.present.report.spreadsheets import spreadsheets
from smchain.present.text import summary
from smchain.present.text.checks import p_value_text
from smchain.present.text.estimates import MARK, MARK_MEANING, cells, share_text
from smchain.present.text.forecast import fleet_table, forecast_title, units_table
from smchain.storage.fits import fit_text

_MEANINGS = {
    "mttf": "mean time to the first failure",
    "mttr": "mean time to repair",
    "mtbf": "mean time between failures",
    "steady_state_availability": "long-run share of time up",
}
_MOST_ROWS, _RISKIEST = 60, 10


def output_files(results: Results) -> tuple[dict[str, str | bytes], list[str]]:
    """Every file of `--out` by name, and notes on what had to be left out."""
    pictures = draw(results)
    files: dict[str, str | bytes] = {"results.json": results_json(results) + "\n"}
    files |= {**spreadsheets(results), **pictures.files()}
    notes = list(pictures.notes)
    for group in results.groups:
        try:
            files[f"fit{group.suffix}.json"] = fit_text(group.findings.fit)
        except LimitError as error:
            notes.append(f"fit{group.suffix}.json was not written. {error}")
    return files | {"report.html": _page(results, pictures)}, notes


def _page(results: Results, pictures: Pictures) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: Markup(base64.b64encode(content).decode())
    comparisons = [] if results.by is None else text.comparison_tables(results)
    names = [PurePath(source).name if source != "-" else "standard input" for source in results.sources]
    return environment.get_template("page.html").render(
        results=results,
        source=", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else ""),
        level=level_text(results.level),
        size=text.size_text(results),
        warnings=text.all_warnings(results),
        comparisons=comparisons,
        comparison_footnotes=text.table_footnotes(results, comparisons),
        comparison_check=results.comparison,
        pictures=pictures,
        sections=[_section(results, group, pictures) for group in results.groups],
        version=smchain.__version__,
    )


def _section(results: Results, group: Group, pictures: Pictures) -> dict[str, Any]:
    findings, is_whole = group.findings, results.by is None
    times, states = summary.time_table(findings), summary.state_table(findings, observed=True)
    own = pictures.own.get(group.suffix, [])
    return {
        "group": group,
        "description": summary.description(findings),
        "cards": _cards(findings),
        "warnings": findings.warnings if is_whole else results.own_warnings(group),
        "notes": [] if is_whole else results.own_notes(group),
        "times": times,
        "states": states,
        "transitions": _transition_table(findings),
        "laws": summary.parameter_table(findings),
        "likelihood": summary.likelihood_text(findings),
        "footnotes": text.table_footnotes(results, [summary.headline_table(findings), times, states]),
        "plots": {part: [each for each in own if each.part == part] for part in PARTS},
        "checks": _check_table(group),
        "forecast": None if group.forecast is None else _forecast_parts(group.forecast),
    }


def _cards(findings: Findings) -> list[dict[str, str]]:
    cards = []
    for name, estimate in findings.headlines.items() if findings.fit.down else ():
        card = {
            "name": HEADLINES[name],
            "meaning": _MEANINGS[name],
            "value": "undefined",
            "unit": "",
            "interval": "",
            "remark": "",
        }
        if estimate is None:
            card["remark"] = findings.reasons[name]
        else:
            value, card["interval"], _ = cells(estimate)
            number = re.match(r"\D*[\d,.e+ -]*\d|\w+", value)[0]  # type: ignore[index]
            card["value"], card["unit"] = number, value.removeprefix(number).strip()
            if estimate.extrapolated:
                card["remark"] = f"{MARK} " + (share_text(estimate) or "Partly extrapolated.")
        cards.append(card)
    return cards


def _transition_table(findings: Findings) -> Table:
    states, transitions = findings.fit.states, findings.transitions
    commonest = sorted(sorted(range(len(transitions)), key=lambda row: -transitions[row][2])[:_MOST_ROWS])
    rows = [
        [f"{states[source]} → {states[target]}", f"{jumps:,}", summary.joined(chance)]
        for source, target, jumps, chance in map(transitions.__getitem__, commonest)
    ]
    if len(transitions) > _MOST_ROWS:
        rows.append([f"and {len(transitions) - _MOST_ROWS:,} rarer ones", "", ""])
    return Table(["Transition", "Jumps", "Probability"], rows if len(states) > 2 else [], "lrl")


def _check_table(group: Group) -> Table:
    checks = group.checks.values() if group.checks else ()
    rows = [[check.question, p_value_text(check.p_value), check.sentence] for check in checks]
    return Table(["Question", "p-value", "Finding"], rows, "lrl")


def _capitalised(table: Table) -> Table:
    return Table([name[:1].upper() + name[1:] for name in table.header], table.rows, table.align)


def _forecast_parts(forecast: Forecast) -> dict[str, Any]:
    units = units_table(forecast, _RISKIEST)
    return {
        "title": forecast_title(forecast),
        "fleet": _capitalised(fleet_table(forecast)),
        "units": _capitalised(units),
        "shown": f"The units most likely to fail ({len(units.rows)} of {len(forecast.units):,})",
        "footnote": MARK_MEANING * bool(forecast.units["extrapolated"].any()),
        "notes": forecast.notes,
    }
