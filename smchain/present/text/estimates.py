"""An Estimate as text and as HTML."""

from __future__ import annotations

import html
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.present.blocks import Table, notebook_html, printable
from smchain.present.numbers import interval_text, level_text, number_text, time_text, unit_for

if TYPE_CHECKING:
    from smchain.inference.estimate import Estimate

MARK = "*"
MARK_MEANING = f"{MARK} extrapolated: it depends on sojourn lengths that the log does not reach."
_MOST_ROWS = 30


def title(estimate: Estimate) -> str:
    """The measure's name with a capital."""
    return estimate.name[:1].upper() + estimate.name[1:]


def interval_name(estimate: Estimate) -> str:
    """Such as "95 % interval" or "95 % simultaneous band"."""
    kind = "simultaneous band" if estimate.band == "simultaneous" else "interval"
    return f"{level_text(estimate.level)} {'clustered ' * estimate.cluster}{kind}"


def label_text(label: Any, levels: int = 1) -> str:
    """A state, or with two levels a transition."""
    return " → ".join(map(printable, label)) if levels == 2 else printable(label)


def value_unit(estimate: Estimate, typical: float) -> tuple[str, float]:
    """The unit in which values of this size read best (empty if they have none), and its size."""
    clock, quantity = estimate.layout.clock, estimate.layout.quantity
    if quantity == "duration":
        return unit_for(clock, typical)
    return f"per {clock.unit_name.removesuffix('s')}" if quantity == "rate" else "", 1.0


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
    mark = f" {MARK}" if numbers.extrapolated[time, label] and not math.isnan(value) else ""
    return text + mark, interval, number_text(se / size) if math.isfinite(se) else ""


def _table(estimate: Estimate) -> Table:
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
    align = "r" * (times is not None) + "l" * (layout.labels is not None) + "lll"
    if size > _MOST_ROWS:
        rows.insert(10, ["..."] * len(align))
    return Table([*header, "estimate", interval_name(estimate), "se"], rows, align)


def _remarks(estimate: Estimate) -> list[str]:
    numbers, remarks = estimate.numbers, []
    if numbers.estimate.size > _MOST_ROWS:
        remarks.append(f"{numbers.estimate.size:,} rows: .to_frame() has them all.")
    if numbers.extrapolated.any():
        remarks.append(MARK_MEANING)
    if numbers.estimate.size == 1 and (share := share_text(estimate)):
        remarks.append(share)
    return remarks


def share_text(estimate: Estimate) -> str:
    """How much of one mean time is extrapolated, as a sentence, or nothing."""
    share = estimate.numbers.extrapolated_share.item()
    if not 0.005 <= share < 1:
        return ""
    amount = "Over 99" if share > 0.99 else f"{100 * share:.0f}"
    return f"{amount} % of the {estimate.name} accrues beyond the longest sojourns observed."


def estimate_text(estimate: Estimate) -> str:
    return "\n".join([printable(title(estimate)), _table(estimate).text(), *_remarks(estimate)])


def estimate_html(estimate: Estimate) -> str:
    remarks = "".join(f"<p><small>{html.escape(remark)}</small></p>" for remark in _remarks(estimate))
    return notebook_html(f"<p><strong>{html.escape(title(estimate))}</strong></p>{_table(estimate).html()}{remarks}")
