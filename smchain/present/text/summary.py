"""`fit.summary()`: the headline figures, the states and the notes."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from smchain.base.phrases import counted, length_text
from smchain.inference.fit import Fit
from smchain.present.blocks import Table, notebook_html, printable
from smchain.present.findings import HEADLINES, Findings
from smchain.present.numbers import interval_text, level_text, number_text, time_text
from smchain.present.text.estimates import MARK, MARK_MEANING, cells, share_text, title

if TYPE_CHECKING:
    from smchain.inference.estimate import Estimate

_WIDTH = 100


def summarise(fit: Fit, at: Any = None, level: float = 0.95) -> Summary:
    return Summary(Findings(fit, None if at is None else fit.clock.numbers(at, "at"), level))


class Summary:
    """A fit at a glance. Print it, or let a notebook show it."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        tables = headline_table(findings), time_table(findings), state_table(findings), parameter_table(findings)
        self._tables = [table for table in tables if table.rows]
        self._footnotes = footnotes(findings, self._tables)

    def __repr__(self) -> str:
        findings = self._findings
        blocks = [
            "\n".join(map(filled, description(findings))),
            *(table.text() for table in self._tables),
            "\n".join(self._footnotes),
            bullets("Warnings", findings.warnings),
            bullets("Notes", findings.notes),
        ]
        return "\n\n".join(filter(None, blocks))

    def _repr_html_(self) -> str:
        findings = self._findings
        parts = [f"<p>{'<br>'.join(map(html.escape, description(findings)))}</p>"]
        parts += [table.html() for table in self._tables]
        parts += [f"<p><small>{html.escape(footnote)}</small></p>" for footnote in self._footnotes]
        for heading, lines in (("Warnings", findings.warnings), ("Notes", findings.notes)):
            items = "".join(f"<li>{html.escape(line)}</li>" for line in lines)
            parts += [f"<p><strong>{heading}</strong></p><ul>{items}</ul>"] * bool(lines)
        return notebook_html("".join(parts))


def filled(text: str, bullet: str = "") -> str:
    """A paragraph for a terminal, in which a number keeps its % sign."""
    wrapper = textwrap.TextWrapper(_WIDTH, bullet, " " * len(bullet), break_on_hyphens=False, break_long_words=False)
    return wrapper.fill(printable(text).replace(" %", "\0%")).replace("\0", " ")


def bullets(heading: str, lines: Iterable[str]) -> str:
    """A list for a terminal. Options that are meant to be pasted stay on one line."""
    items = [
        f"- {line}" if line.startswith("Guessed options") else filled(line, "- ") for line in map(printable, lines)
    ]
    return "\n".join([heading, *items]) if items else ""


def description(findings: Findings) -> list[str]:
    """What was fitted, how, and where the figures start from."""
    fit = findings.fit
    size = (
        f"{counted(fit.units, 'unit')}, {counted(fit.sojourns, 'sojourn')} ({fit.censored:,} censored), "
        f"{counted(fit.failures, 'failure')}."
    )
    shares = sorted(fit.initial.items(), key=lambda item: -item[1])
    start = ", ".join(f"{state!r} ({100 * share:.3g} %)" for state, share in shares[:4]) + ", ..." * (len(shares) > 4)
    step = length_text(fit.step) if fit.clock.unit is None else time_text(fit.clock, fit.clock.step_number)
    clustered = ", and intervals that allow for units that differ" * fit._settings.cluster
    method = f"{estimator_name(fit).capitalize()} fit with a step of {step}{clustered}."
    return [
        size,
        f"{method} Figures are for a unit that has just entered {start if shares[1:] else repr(shares[0][0])}.",
    ]


def estimator_name(fit: Fit) -> str:
    if fit.family is not None:
        return "parametric"
    if type(fit) is not Fit:
        return "regression"
    return "product-limit" if fit._settings.censoring == "product-limit" else "empirical"


def joined(estimate: Estimate | None, time: int = 0, label: int = 0, typical: float | None = None) -> str:
    """A value with its interval in brackets."""
    if estimate is None:
        return "undefined"
    text, interval, _ = cells(estimate, time, label, typical)
    return f"{text} ({interval})" if interval and interval != "certain" else text


def headline_table(findings: Findings) -> Table:
    rows = [
        [HEADLINES[name], *(("undefined", "") if estimate is None else cells(estimate)[:2])]
        for name, estimate in findings.headlines.items()
    ]
    return Table(["", "Estimate", f"{level_text(findings.level)} interval"], rows if findings.fit.down else [], "lll")


def time_table(findings: Findings) -> Table:
    curves = [curve for curve in findings.points.values() if curve is not None]
    rows = [
        [time_text(findings.clock, time), *(joined(curve, row) for curve in curves)]
        for row, time in enumerate(findings.at)
    ]
    return Table(["Time", *map(title, curves)], rows if curves else [], "r" + "l" * len(curves))


def state_table(findings: Findings, observed: bool = False) -> Table:
    """The main states. `observed` adds their share of the log's time."""
    fit, (sojourns, censored, shares) = findings.fit, findings.state_counts()
    rows = [
        [
            state_name(fit, fit.states[code]),
            f"{sojourns[code]:,}",
            f"{censored[code]:,}",
            joined(findings.mean_sojourns, 0, code),
            joined(findings.shares[code]),
            *[number_text(shares[code], True)] * observed,
        ]
        for code in findings.main_states
    ]
    if len(fit.states) > len(rows):
        rows.append([f"and {len(fit.states) - len(rows):,} rarer ones", *[""] * (4 + observed)])
    header = [
        "State",
        "Sojourns",
        "Censored",
        "Mean sojourn",
        "Long-run share of time",
        *["Share in the log"] * observed,
    ]
    return Table(header, rows, "lrrll" + "l" * observed)


def state_name(fit: Fit, state: Any) -> str:
    return f"{state} (down)" if state in fit.down and state != "down" else str(state)


def parameter_table(findings: Findings) -> Table:
    """The laws of a parametric fit. It has no rows for any other."""
    rows, fit = [], findings.fit
    if estimator_name(fit) == "parametric":
        previous = None
        for row in fit.parameter_table(findings.level).itertuples():  # type: ignore[attr-defined]
            law = ["", ""] if (row.law, row.family) == previous else [row.law.replace(" -> ", " → "), row.family]
            value, interval = interval_text(row.estimate, row.lower, row.upper, 0 <= row.lower <= row.upper <= 1)
            rows.append([*law, row.parameter, value, row.note or interval])
            previous = row.law, row.family
    return Table(["Law", "Family", "Parameter", "Estimate", f"{level_text(findings.level)} interval"], rows, "lllll")


def footnotes(findings: Findings, tables: Iterable[Table]) -> list[str]:
    lines = [f"In brackets: {level_text(findings.level)} confidence intervals."]
    if any(f" {MARK}" in cell for table in tables for row in table.rows for cell in row[1:]):
        lines.append(MARK_MEANING)
    means = (findings.headlines[name] for name in ("mttf", "mttr"))
    lines += [f"  {share}" for mean in means if mean is not None and (share := share_text(mean))]
    return [*filter(None, [*lines, likelihood_text(findings)])]


def likelihood_text(findings: Findings) -> str:
    fit: Any = findings.fit
    if estimator_name(fit) != "parametric":
        return ""
    return (
        f"Log-likelihood {fit.llf:,.1f}, AIC {fit.aic:,.1f}, BIC {fit.bic:,.1f}. "
        f"Parameters that are lengths of time are in {printable(fit.clock.unit_name)}."
    )
