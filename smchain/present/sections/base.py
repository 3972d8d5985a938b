"""What a section is, and the records of which its JSON and its spreadsheets are made."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from smchain.inference.estimate import Estimate
from smchain.present.blocks import Block, Heading, Paragraph, TextTable
from smchain.present.findings import MOST_STATES, Findings

Record = dict[str, Any]  # an object of the JSON, or a row of a spreadsheet
Sheet = tuple[str, Iterable[Record]]  # a CSV file's name without its ending, and rows to add to it
Options = Mapping[str, object]  # the flags that ask for more, by name, such as {"forecast": "30d"}

_PARTS = ("estimate", "se", "lower", "upper")
_RARE = f"Given only for the {MOST_STATES} states with most stays. The saved fit's stationary_distribution has all."


class Plots(enum.IntEnum):
    """How many plots a fit has room for in the report, which depends on the number of groups."""

    NONE = 0
    FEW = 1
    ALL_BUT_CURVES = 2  # The groups' curves share their plots.
    ALL = 3


class Section:
    """One topic, in every form in which a fit is shown. A subclass overrides the forms that it has a part in.

    Work that can fail, or can add a note, belongs in `__init__`.
    """

    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        """Whether this fit, with these options, has the section at all."""
        return True

    def __init__(self, findings: Findings, options: Options) -> None:
        self.findings, self.fit = findings, findings.fit

    def summary(self) -> Iterable[Block]:
        """Its part of `fit.summary()`, which the command prints for a log without groups."""
        return ()

    def footnotes(self) -> Iterable[str]:
        """Lines for under the summary's tables."""
        return ()

    def warnings(self) -> Iterable[str]:
        """Reasons to doubt a figure, beyond the fit's own."""
        return ()

    def details(self, group: str) -> Iterable[Block]:
        """What the command prints after the summary, or after the groups' comparison. `group` may be empty."""
        return ()

    def page(self, plots: Plots) -> Iterable[Block]:
        """Its part of the report. Import `plots.pictures` here, since it loads matplotlib."""
        return ()

    def record(self) -> Record:
        """Its keys of the JSON."""
        return {}

    def sheets(self) -> Iterable[Sheet]:
        """Its rows of the CSV files."""
        return ()

    def with_time_unit(self, records: Iterable[Record]) -> Iterator[Record]:
        """Rows of a spreadsheet, each with the unit of its lengths of time."""
        return (record | {"time_unit": self.fit.clock.unit_name} for record in records)


class ParameterSection(Section):
    """The parameters of a fit that has a likelihood. A subclass gives their `table` and their records."""

    title: str
    key: str  # in the JSON, and the name of the CSV file

    def table(self) -> TextTable:
        raise NotImplementedError

    def parameters(self) -> list[Record]:
        raise NotImplementedError

    def summary(self) -> Iterator[Block]:
        yield self.table()

    def footnotes(self) -> Iterator[str]:
        yield f"Log-likelihood {self.fit.llf:,.1f}, AIC {self.fit.aic:,.1f}, BIC {self.fit.bic:,.1f}."

    def details(self, group: str) -> Iterator[Block]:
        if group:
            yield replace(self.table(), title=f"{self.title}, {group}")

    def page(self, plots: Plots) -> Iterator[Block]:
        if (table := self.table()).rows:
            yield from (Heading(self.title), table, Paragraph(*self.footnotes(), style="small"))

    def record(self) -> Record:
        likelihood = {"log": self.fit.llf, "aic": self.fit.aic, "bic": self.fit.bic}
        return {self.key: self.parameters(), "likelihood": likelihood}

    def sheets(self) -> Iterator[Sheet]:
        yield self.key, self.with_time_unit(self.parameters())


def figure_record(estimate: Estimate | None, time: int = 0, label: int = 0, reason: str = "") -> Record:
    """One value with its interval, as plain numbers."""
    if estimate is None:
        return dict.fromkeys(_PARTS, math.nan) | {"extrapolated": False, "note": reason}
    record: Record = {part: float(getattr(estimate.numbers, part)[time, label]) for part in _PARTS}
    record["extrapolated"] = bool(estimate.numbers.extrapolated[time, label])
    if estimate.layout.quantity == "duration":
        record["extrapolated_share"] = float(estimate.numbers.extrapolated_share[time, label])
    if math.isnan(record["estimate"]):
        record["note"] = "Undefined: it needs a state in which the log has no usable stay."
    elif record["lower"] == math.inf:
        record["note"] = "Infinite: the event may never happen."
    elif record["estimate"] == math.inf:
        record["note"] = "The estimate is infinite: the log only shows that the value is at least `lower`."
    elif not all(math.isfinite(record[part]) for part in _PARTS):
        record["note"] = "The log sets no upper bound."
    return record


def state_record(findings: Findings, code: int, counts: Record) -> Record:
    """One state: what it is, the `counts` of it in the log, and the fit's figures."""
    fit, state, reasons = findings.fit, findings.fit.states[code], findings.reasons
    return {
        "state": state,
        "down": state in fit.down,
        "initial": fit.initial.get(state, 0.0),
        **counts,
        "mean_sojourn": figure_record(findings.mean_sojourns, 0, code, reasons.get("mean_holding_times", "")),
        "long_run_share": figure_record(findings.shares.get(code), reason=reasons.get("long-run share", _RARE)),
    }


def frame_records(frame: pd.DataFrame) -> list[Record]:
    return [{str(name): value for name, value in row.items()} for row in frame.to_dict("records")]


def curve_records(curve: Estimate) -> list[Record]:
    times = curve.layout.clock.numbers(curve.layout.times)
    return [{"time": time, **figure_record(curve, row)} for row, time in enumerate(times)]
