"""`fit.summary()`: the headline figures, the states and the notes."""

from __future__ import annotations

from smchain.base.types import Times
from smchain.inference.fits.base import BaseFit
from smchain.present.blocks import Block, Paragraph, as_notebook_html, as_text
from smchain.present.contents import Contents
from smchain.present.findings import Findings
from smchain.present.text.estimates import table_footnotes
from smchain.present.text.notes import note_list, warning_list


class Summary:
    """What `fit.summary()` returns: a fit at a glance. Print it, or let a notebook show it.

    Example:
        >>> import smchain as smc
        >>> summary = smc.fit(smc.datasets.pump_fleet()).summary(at="90d")
        >>> "Steady-state availability" in str(summary)
        True
    """

    def __init__(self, contents: Contents) -> None:
        self._blocks = summary_blocks(contents)

    def __repr__(self) -> str:
        return as_text(self._blocks)

    def _repr_html_(self) -> str:
        return as_notebook_html(self._blocks)


def summarise(fit: BaseFit, at: Times | None = None, level: float = 0.95) -> Summary:
    return Summary(Contents(Findings(fit, None if at is None else fit.clock.numbers(at, "at"), level), {}))


def summary_blocks(contents: Contents) -> list[Block]:
    blocks = [block for section in contents.sections for block in section.summary()]
    footnotes = table_footnotes(contents.findings.level, blocks)
    footnotes += [line for section in contents.sections for line in section.footnotes()]
    remarks = warning_list(contents.warnings), note_list(contents.notes, "Notes")
    return [*blocks, Paragraph(*footnotes, style="small"), *remarks]
