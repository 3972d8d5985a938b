"""An Estimate as cells of a table, and as a table of its own."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from smchain.present.blocks import Block, Card, Paragraph, TextTable, as_notebook_html, as_text, printable
from smchain.present.names import capitalised
from smchain.present.numbers import interval_text, level_text, number_text, time_text, unit_for

if TYPE_CHECKING:
    from smchain.inference.estimate import Estimate

MARK = "*"
MARK_MEANING = f"{MARK} extrapolated: it depends on what happens after a longer time in one state than the log shows."
ANNUAL_RATE = "annual failure rate"
_MOST_ROWS = 30


def title(estimate: Estimate) -> str:
    """The measure's name with a capital."""
    return capitalised(estimate.name)


def interval_name(estimate: Estimate) -> str:
    """Such as "95 % interval" or "95 % simultaneous band"."""
    kind = "simultaneous band" if estimate.band == "simultaneous" else "interval"
    if estimate.cluster:
        kind = f"clustered {kind}"
    return f"{level_text(estimate.level)} {kind}"


def label_text(label: Hashable, levels: int = 1) -> str:
    """A state, or with two levels a transition."""
    return " → ".join(map(printable, label)) if levels == 2 and isinstance(label, tuple) else printable(label)


def value_unit(estimate: Estimate, typical: float) -> tuple[str, float]:
    """The unit in which values of this size read best (empty if they have none), and its size."""
    clock, quantity = estimate.layout.clock, estimate.layout.quantity
    if quantity == "duration":
        return unit_for(clock, typical)
    if estimate.name == ANNUAL_RATE:
        return "%", 0.01
    return f"per {clock.unit_name.removesuffix('s')}" if quantity == "rate" else "", 1.0


def marked(text: str, is_extrapolated: bool) -> str:
    return f"{text} {MARK}" if is_extrapolated else text


def cells(estimate: Estimate, time: int = 0, label: int = 0, typical: float | None = None) -> tuple[str, str, str]:
    """One value with its unit and its extrapolation mark, its interval, and its standard error.

    The unit is the one that suits the value, or else `typical`.
    """
    numbers = estimate.numbers
    value, lower, upper, se = (
        float(part[time, label]) for part in (numbers.estimate, numbers.lower, numbers.upper, numbers.se)
    )
    unit, size = value_unit(estimate, typical or (abs(value) if math.isfinite(value) else lower))
    is_probability = estimate.layout.quantity == "probability"
    text, interval = interval_text(value / size, lower / size, upper / size, is_probability, unit)
    is_extrapolated = numbers.extrapolated[time, label] and not math.isnan(value)
    return marked(text, is_extrapolated), interval, number_text(se / size) if math.isfinite(se) else ""


def joined(estimate: Estimate | None, time: int = 0, label: int = 0, typical: float | None = None) -> str:
    """A value with its interval in brackets."""
    if estimate is None:
        return "undefined"
    text, interval, _ = cells(estimate, time, label, typical)
    return f"{text} ({interval})" if interval and interval != "certain" else text


def ratio_cells(coefficient: Mapping[str, float]) -> tuple[str, str]:
    """A coefficient on the log scale, as a ratio and its interval."""
    with np.errstate(over="ignore"):
        return interval_text(*np.exp([coefficient[part] for part in ("estimate", "lower", "upper")]))


def card(heading: str, meaning: str, estimate: Estimate) -> Card:
    """One value, for a page to set large."""
    text, interval, _ = cells(estimate)
    number = re.match(r"\D*[\d,.e+ -]*\d|\w+", text)
    value, remark = number[0] if number else text, ""
    if " to " in interval:
        interval = f"{level_text(estimate.level)} interval: " + interval.replace(" ", "\N{NO-BREAK SPACE}")
    if estimate.extrapolated:
        remark = f"{MARK} " + (share_text(estimate) or "Partly extrapolated.")
    return Card(heading, meaning, value, text.removeprefix(value).strip(), interval, remark)


def _is_marked(blocks: Iterable[Block]) -> bool:
    """Whether a table among these holds an extrapolated value."""
    rows = (row for block in blocks if isinstance(block, TextTable) for row in block.rows)
    return any(f" {MARK}" in cell for row in rows for cell in row[1:])


def mark_footnote(blocks: Iterable[Block]) -> Paragraph:
    """What the mark means, if a table among these has it."""
    return Paragraph(MARK_MEANING if _is_marked(blocks) else "", style="small")


def table_footnotes(level: float, blocks: Iterable[Block]) -> list[str]:
    """What the brackets and the marks in tables of `joined` cells mean."""
    lines = [f"In brackets: {level_text(level)} confidence intervals."]
    if _is_marked(blocks):
        lines.append(MARK_MEANING)
    return lines


def _table(estimate: Estimate) -> TextTable:
    layout = estimate.layout
    size = math.prod(layout.shape)
    shown = [*range(size)] if size <= _MOST_ROWS else [*range(10), *range(size - 10, size)]
    times = None if layout.times is None else layout.clock.numbers(layout.times)
    header = [] if times is None else ["time"]
    if layout.labels is not None:
        header.append(" → ".join(str(name or "label") for name in layout.labels.names))
    rows = []
    for time, label in zip(*np.divmod(shown, layout.shape[1]), strict=True):
        row = [] if times is None else [time_text(layout.clock, times[time])]
        if layout.labels is not None:
            row.append(label_text(layout.labels[label], layout.labels.nlevels))
        rows.append([*row, *cells(estimate, time, label)])
    header += ["estimate", interval_name(estimate), "se"]
    align = ("l" if times is None else "r").ljust(len(header), "l")
    if size > _MOST_ROWS:
        rows.insert(10, ["..."] * len(align))
    return TextTable(header, rows, align, title=title(estimate), footnotes=_footnotes(estimate))


def _footnotes(estimate: Estimate) -> list[str]:
    numbers, lines = estimate.numbers, []
    if numbers.estimate.size > _MOST_ROWS:
        lines.append(f"{numbers.estimate.size:,} rows: .to_frame() has them all.")
    if numbers.extrapolated.any():
        lines.append(MARK_MEANING)
    if numbers.estimate.size == 1 and (share := share_text(estimate)):
        lines.append(share)
    return lines


def share_text(estimate: Estimate) -> str:
    """How much of one mean time is extrapolated, as a sentence, or nothing."""
    share = estimate.numbers.extrapolated_share.item()
    if not 0.005 <= share < 1:
        return ""
    amount = "Over 99" if share > 0.99 else f"{100 * share:.0f}"
    return f"{amount} % of the {estimate.name} accrues beyond the longest times observed."


def estimate_text(estimate: Estimate) -> str:
    return as_text([_table(estimate)])


def estimate_html(estimate: Estimate) -> str:
    return as_notebook_html([_table(estimate)])
