"""A replacement policy as blocks."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.base.clock import plain_numbers
from smchain.base.phrases import counted
from smchain.inference.estimate import Estimate
from smchain.present.blocks import Block, Bullets, Paragraph, TextTable, as_notebook_html, as_text
from smchain.present.names import unit_text
from smchain.present.numbers import interval_text, level_text, number_text, unit_for
from smchain.present.text.estimates import mark_footnote, marked

if TYPE_CHECKING:
    from smchain.models.replacement.policy import ReplacementPolicy

_MOST_UNITS = 10


def figures(value: object) -> np.ndarray:
    """`[label, 4]`: a policy's number, its limits (NaN from a model) and whether it is extrapolated."""
    if isinstance(value, Estimate):
        numbers = value.numbers
        return np.vstack([numbers.estimate, numbers.lower, numbers.upper, numbers.extrapolated]).T
    return np.array([[each, np.nan, np.nan, 0] for each in plain_numbers(value)])


def rate_name(policy: ReplacementPolicy[Any, Any]) -> str:
    if policy.objective == "availability":
        return "unavailability"
    return f"cost per {policy.clock.unit_name.removesuffix('s')}"


def policy_title(policy: ReplacementPolicy[Any, Any]) -> str:
    aim = "least cost" if policy.objective == "cost" else "best availability"
    return f"Replacement for the {aim}: {'renew before failure' if policy.replace else 'do not replace'}"


def _row(name: str, figure: np.ndarray, size: float = 1.0, unit: str = "", is_probability: bool = False) -> list[str]:
    value, lower, upper = figure[:3] / size
    if math.isnan(lower):
        return [name, f"{number_text(value, is_probability)} {unit}".strip(), ""]
    text, interval = interval_text(value, lower, upper, is_probability, unit)
    return [name, marked(text, bool(figure[3])), interval]


def _table(policy: ReplacementPolicy[Any, Any]) -> TextTable:
    rows, name = [], rate_name(policy)
    for state, age in zip(policy.up_states, figures(policy.age), strict=True):
        label = "renew at an age of" if len(policy.up_states) == 1 else f"renew in {state!r} after"
        if 0 < age[0] < math.inf:
            unit, size = unit_for(policy.clock, age[0])
            rows.append(_row(label, age, size, unit))
        elif policy.replace:
            rows.append([f"renew in {state!r}", "never" if age[0] else "at once", ""])
    rows.append(_row(name, figures(policy.cost_rate)[0]))
    if policy.replace:
        (unplanned,), (saving,) = figures(policy.run_to_failure), figures(policy.saving)
        rows.append(_row("the same, run to failure", unplanned))
        rows.append(_row(f"saving ({100 * saving[0] / unplanned[0]:.3g} %)", saving))
    if policy.availability is not None:
        rows.append(_row("availability", figures(policy.availability)[0], is_probability=True))
    if isinstance(policy.cost_rate, Estimate):
        return TextTable(["", "estimate", f"{level_text(policy.cost_rate.level)} interval"], rows, "lrr")
    return TextTable(["", "value"], [row[:2] for row in rows], "lr")


def policy_body(policy: ReplacementPolicy[Any, Any], listed_in: str = ".due, --out and --json") -> list[Block]:
    """All but the title. `listed_in` is where the reader finds all the units that are due."""
    table, due = _table(policy), ""
    if policy.due is not None and policy.replace:
        count = policy.due["count"].sum() if "count" in policy.due else len(policy.due)
        names = ", ".join(map(unit_text, policy.due.index[:_MOST_UNITS]))
        more = f", and the others in {listed_in}" if len(policy.due) > _MOST_UNITS else ""
        due = f"Due now: {counted(count, 'unit')}" + (f" ({names}{more})." if names else ".")
    return [table, mark_footnote([table]), Paragraph(due), Bullets(policy.notes)]


def policy_blocks(policy: ReplacementPolicy[Any, Any], group: str = "") -> list[Block]:
    return [Paragraph(group, policy_title(policy), style="strong"), *policy_body(policy)]


def policy_text(policy: ReplacementPolicy[Any, Any]) -> str:
    return as_text(policy_blocks(policy))


def policy_html(policy: ReplacementPolicy[Any, Any]) -> str:
    return as_notebook_html(policy_blocks(policy))
