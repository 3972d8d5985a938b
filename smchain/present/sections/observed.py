"""What the log itself shows: its totals and ratios, its periods, its worst units and its failure modes."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from smchain.base.phrases import counted
from smchain.errors import UndefinedError
from smchain.inference.estimate import Estimate
from smchain.inference.observed.figures import Observed
from smchain.present.blocks import Block, Card, Fold, Grid, Heading, Paragraph
from smchain.present.findings import Findings
from smchain.present.names import unit_text
from smchain.present.sections.base import (
    Options,
    Plots,
    Record,
    Section,
    Sheet,
    curve_records,
    figure_record,
    frame_records,
)
from smchain.present.text import observed as text
from smchain.present.text.estimates import card

_MEANINGS = {"mtbf": "observed time per failure", "mttr": "down time per repair", "availability": "share of time up"}
_NAMED_IN_A_LINE = 5  # units


class _OfTheLog(Section):
    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return findings.observed is not None

    def __init__(self, findings: Findings, options: Options) -> None:
        super().__init__(findings, options)
        assert findings.observed is not None
        self.observed: Observed = findings.observed


class ObservedSection(_OfTheLog):
    def summary(self) -> Iterator[Block]:
        yield text.observed_table(self.observed)

    def page(self, plots: Plots) -> Iterator[Block]:
        observed, totals = self.observed, self._totals()
        times = [f"{name.removesuffix('_time')} {text.length_in_words(self.fit.clock, time)}" for name, time in totals]
        times = [each.replace(" ", "\N{NO-BREAK SPACE}") for each in times]
        cards = [
            Card("Failures", f"on {counted(self.fit.units, 'unit')}", f"{observed.failures:,}", "", ", ".join(times))
        ]
        for name, ratio in text.ratios(observed).items():
            meaning = "one over the failure rate" if observed.never_repaired and name == "mtbf" else _MEANINGS[name]
            cards.append(card(text.ratio_title(observed, name), meaning, ratio))
        yield Heading("What the log shows")
        yield Grid(cards, columns=4)
        yield Paragraph(*text.untimed_note(observed), style="small")

    def record(self) -> Record:
        record: Record = {"failures": self.observed.failures, **dict(self._totals())}
        if self.fit.parts.repairs == "timed":
            record |= {"repairs": self.observed.repairs, "untimed_repairs": self.observed.untimed_repairs}
        for name in text.RATIOS:
            try:
                record[name] = figure_record(getattr(self.observed, name))
            except UndefinedError as error:
                if self.fit.parts.repairs == "timed":
                    record[name] = figure_record(None, reason=str(error))
        if (curve := self.findings.cumulative_failures(self.findings.at)) is not None:
            points = enumerate(self.findings.at)
            record["mean_cumulative_failures"] = [{"time": time, **_point(curve, row)} for row, time in points]
        for key, table in _tables(self.findings).items():
            record[key] = _rows(table)
        return {"observed": record}

    def sheets(self) -> Iterator[Sheet]:
        totals = [("failures", self.observed.failures), *self._totals()]
        rows = [{"measure": name, "estimate": total} for name, total in totals]
        rows += [{"measure": name, **figure_record(ratio)} for name, ratio in text.ratios(self.observed).items()]
        yield "observed", self.with_time_unit(rows)
        if (curve := self.findings.cumulative_curve) is not None:
            yield "mean_cumulative_failures", self.with_time_unit(curve_records(curve))
        for key, table in _tables(self.findings).items():
            yield key, self.with_time_unit(_rows(table))

    def _totals(self) -> list[tuple[str, float]]:
        times = {"up_time": self.observed.up_time, "down_time": self.observed.down_time}
        return [(name, float(self.fit.clock.numbers(time)[0])) for name, time in times.items() if time is not None]


class ModesSection(_OfTheLog):
    """The Pareto table and plot, where units fail in several ways."""

    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return findings.observed is not None and len(findings.observed.by_mode) > 1

    def summary(self) -> Iterator[Block]:
        yield text.modes_table(self.observed.by_mode, self.fit.clock)

    def page(self, plots: Plots) -> Iterator[Block]:
        from smchain.present.plots.observed import pareto

        yield Heading("Failure modes")
        yield Grid([*([pareto(self.observed.by_mode)] if plots > Plots.FEW else []), *self.summary()])


class WhenAndWhereSection(_OfTheLog):
    """Failures by period and by unit."""

    def summary(self) -> Iterator[Block]:
        if (units := self.findings.worst_units) is not None and len(units):
            named = [
                f"{unit_text(unit)} ({failures:,} failures, {ratio:,.1f} times its share)"
                for unit, failures, ratio in units[["failures", "ratio"]].head(_NAMED_IN_A_LINE).itertuples()
            ]
            more = f", and {len(units) - len(named):,} more" if len(units) > len(named) else ""
            yield Paragraph(f"Units that fail far more than their share: {', '.join(named)}{more}.")

    def page(self, plots: Plots) -> Iterator[Block]:
        from smchain.present.plots.observed import availability_by_period, failures_by_period

        periods, units, clock = self.findings.periods, self.findings.worst_units, self.fit.clock
        if periods is not None and len(periods) > 1:
            yield Heading("Period by period")
            drawn = [failures_by_period(self.findings)] if plots > Plots.FEW else []
            if plots == Plots.ALL and self.findings.has_availability_by_period:
                drawn.append(availability_by_period({None: self.findings}))
            yield Grid(drawn)
            yield Fold("The figures of each period", "", [text.period_table(periods, clock)], is_open=False)
        if units is not None and len(units):
            yield Heading("Units that fail far more than their share")
            yield Paragraph("A unit's share of the fleet's failures is its share of the up time.")
            yield text.worst_units_table(units, clock)


def _tables(findings: Findings) -> dict[str, pd.DataFrame]:
    assert findings.observed is not None
    tables = {"periods": findings.periods, "worst_units": findings.worst_units, "modes": findings.observed.by_mode}
    return {key: table for key, table in tables.items() if table is not None}


def _rows(table: pd.DataFrame) -> list[Record]:
    rows = frame_records(table.reset_index())
    return [
        {key: cell.isoformat() if isinstance(cell, pd.Timestamp) else cell for key, cell in row.items()} for row in rows
    ]


def _point(curve: Estimate, row: int) -> Record:
    record = figure_record(curve, row)
    if math.isnan(record["estimate"]):
        record["note"] = "Undefined: no unit was observed for so long."
    return record
