"""The self-contained HTML page, and the set of files that goes with it."""

from __future__ import annotations

import base64
from pathlib import PurePath
from typing import Any

import jinja2
from markupsafe import Markup

import smchain
from smchain.errors import LimitError
from smchain.inference.files import fit_text
from smchain.present import summary
from smchain.present.estimates import MARK, cells, share_text
from smchain.present.findings import HEADLINES, Findings
from smchain.present.numbers import interval_text, level_text, number_text, unit_for, with_unit
from smchain.present.report import text
from smchain.present.report.document import results_json
from smchain.present.report.pictures import Pictures, draw
from smchain.present.report.results import Group, Results
from smchain.present.report.spreadsheets import spreadsheets
from smchain.present.tables import Table

_MEANINGS = {
    "mttf": "mean time to the first failure",
    "mttr": "mean time to repair",
    "mtbf": "mean time between failures",
    "steady_state_availability": "long-run share of time up",
}
_MOST_ROWS, _RISKIEST = 60, 15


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
    comparisons = []
    if results.by is not None:
        comparisons = [
            text.group_table(results),
            *(text.curve_table(results, n) for n in ("reliability", "availability")),
        ]
    names = [PurePath(source).name if source != "-" else "standard input" for source in results.sources]
    return environment.get_template("page.html").render(
        results=results,
        source=", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else ""),
        level=level_text(results.level),
        size=text.size_text(results),
        comparisons=comparisons,
        comparison_footnotes=text.table_footnotes(results, comparisons),
        comparison_check=None if results.comparison is None else results.comparison,
        pictures=pictures,
        sections=[_section(results, group, pictures) for group in results.groups],
        version=smchain.__version__,
    )


def _section(results: Results, group: Group, pictures: Pictures) -> dict[str, Any]:
    findings, is_whole = group.findings, results.by is None
    times, states = summary.time_table(findings), summary.state_table(findings, _MOST_ROWS, observed=True)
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
        "plots": [picture for picture in own if not picture.name.startswith(("diagram", "timeline"))],
        "diagram": [picture for picture in own if picture.name.startswith("diagram")],
        "timeline": [picture for picture in own if picture.name.startswith("timeline")],
        "checks": None if group.checks is None else text.check_table(group.checks.values()),
        "forecast": None if group.forecast is None else _forecast_tables(group),
    }


def _cards(findings: Findings) -> list[dict[str, str]]:
    cards = []
    for name, estimate in findings.headlines.items() if findings.fit.down else ():
        card = {"name": HEADLINES[name], "meaning": _MEANINGS[name], "value": "undefined", "interval": "", "remark": ""}
        if estimate is None:
            card["remark"] = findings.reasons[name]
        else:
            card["value"], card["interval"], _ = cells(estimate)
            if estimate.extrapolated:
                card["remark"] = f"{MARK} " + (share_text(estimate) or "Partly extrapolated.")
        cards.append(card)
    return cards


def _transition_table(findings: Findings) -> Table:
    states, transitions = findings.fit.states, findings.transitions
    commonest = sorted(sorted(range(len(transitions)), key=lambda row: -transitions[row][2])[:_MOST_ROWS])
    rows = [
        [str(states[source]), str(states[target]), f"{jumps:,}", summary.joined(row, 0, target)]
        for source, target, jumps, row in map(transitions.__getitem__, commonest)
    ]
    if len(transitions) > _MOST_ROWS:
        rows.append([f"and {len(transitions) - _MOST_ROWS:,} rarer ones", "", "", ""])
    return Table(["From", "To", "Jumps", "Probability"], rows if len(states) > 2 else [], "llrl")


def _forecast_tables(group: Group) -> dict[str, Any]:
    forecast, clock, level = group.forecast, group.findings.clock, level_text(group.findings.level)

    def length(value: float) -> str:
        unit, size = unit_for(clock, value)
        return "unknown" if value != value else with_unit(number_text(value / size), unit)

    fleet = []
    for name, row in forecast.fleet.iterrows():
        unit, size = unit_for(clock, row.expected) if name == "downtime" else ("", 1.0)
        value, interval = interval_text(row.expected / size, row.lower / size, row.upper / size, unit=unit)
        ends = (
            f"{end:,.0f}" if not unit else number_text(end / size)
            for end in (row.prediction_lower, row.prediction_upper)
        )
        fleet.append([name.capitalize(), value + f" {MARK}" * bool(row.extrapolated), interval, " to ".join(ends)])
    units = []
    for row in forecast.units.head(_RISKIEST).itertuples():
        value, interval = interval_text(row.probability, row.lower, row.upper, True)
        chance = value + f" {MARK}" * bool(row.extrapolated) + (f" ({interval})" if " to " in interval else "")
        name = " / ".join(map(str, row.Index)) if isinstance(row.Index, tuple) else str(row.Index)
        units.append([name, str(row.state), length(row.age), chance, row.remark])
    return {
        "fleet": Table(
            ["Fleet", "Expected", f"{level} interval of the mean", f"{level} range of the outcome"], fleet, "llll"
        ),
        "units": Table(["Unit", "State", "In it for", "Probability of failing", ""], units, "lllll"),
        "shown": f"The {len(units)} units most likely to fail, of {len(forecast.units):,}",
        "notes": forecast.notes,
    }
