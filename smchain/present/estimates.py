"""An Estimate as text and as HTML."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from smchain.inference.estimate import Estimate


def estimate_text(estimate: Estimate) -> str:
    return f"{estimate.name}, with {100 * estimate.level:g} % intervals\n{estimate.to_frame()}"


def estimate_html(estimate: Estimate) -> str:
    return estimate.to_frame().to_html(max_rows=20)
