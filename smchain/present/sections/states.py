"""The states and the transitions between them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from smchain.inference.fits.inspections.base import VisitsFit
from smchain.inference.fits.semi_markov import Fit
from smchain.present.blocks import Block, Grid, Heading, TextTable
from smchain.present.findings import Findings
from smchain.present.names import state_name
from smchain.present.numbers import number_text
from smchain.present.sections.base import Options, Plots, Record, Section, Sheet, figure_record, state_record
from smchain.present.text.estimates import joined, mark_footnote

_MOST_TRANSITIONS = 60


def state_table(findings: Findings, counts: dict[str, np.ndarray], observed: np.ndarray | None = None) -> TextTable:
    """The main states, with their `counts` in the log, the fit's figures, and any `observed` shares of the time."""
    fit, codes = findings.fit, findings.main_states
    columns = {"State": [state_name(fit.states[code], fit.down) for code in codes]}
    columns |= {name: [f"{count:,}" for count in each[codes]] for name, each in counts.items()}
    columns["Mean stay"] = [joined(findings.mean_sojourns, 0, code) for code in codes]
    if not findings.never_repaired:  # Such units all end down.
        columns["Long-run share of time"] = [joined(findings.shares[code]) for code in codes]
    if observed is not None:
        columns["Share in the log"] = [number_text(share, is_probability=True) for share in observed[codes]]
    align = ("l" + "r" * len(counts)).ljust(len(columns), "l")
    return TextTable.of_columns(columns, align, len(fit.states) - len(codes), "rarer ones")


class StatesSection(Section):
    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return not isinstance(findings.fit, VisitsFit)  # Visits show neither stays nor jumps.

    def summary(self) -> Iterator[Block]:
        if self.fit.parts.repairs == "timed":  # Otherwise there is one state to be in, which the headlines describe.
            yield self._state_table(observed=False)

    def page(self, plots: Plots) -> Iterator[Block]:
        from smchain.present.plots import pictures

        if self.fit.parts.repairs != "timed":
            return
        yield Heading("States")
        yield (table := self._state_table(observed=True))
        yield mark_footnote([table])
        has_choices, beside = len(self.fit.states) > 2, list[Block]()
        if plots > Plots.FEW or (plots == Plots.FEW and has_choices):
            beside.append(pictures.diagram(self.findings))
        if has_choices:
            beside.append(self._transition_table())
        yield Grid(beside)

    def record(self) -> Record:
        return {"states": self._state_records(), "transitions": self._transition_records()}

    def sheets(self) -> Iterator[Sheet]:
        yield "states", self.with_time_unit(self._state_records())
        yield "transitions", self._transition_records()

    def _state_table(self, observed: bool) -> TextTable:
        """`observed` adds each state's share of the log's time."""
        sojourns, censored, shares = self.findings.state_counts()
        return state_table(self.findings, {"Stays": sojourns, "Unfinished": censored}, shares if observed else None)

    def _transition_table(self) -> TextTable:
        states, transitions = self.fit.states, self.findings.transitions
        commonest = sorted(transitions, key=lambda each: -each.jumps)[:_MOST_TRANSITIONS]
        shown = sorted(commonest, key=lambda each: (each.source, each.target))
        columns = {
            "Transition": [f"{states[each.source]} → {states[each.target]}" for each in shown],
            "Jumps": [f"{each.jumps:,}" for each in shown],
        }
        if isinstance(self.fit, Fit):
            columns["Probability"] = [joined(each.probability) for each in shown]
        return TextTable.of_columns(columns, "lrl"[: len(columns)], len(transitions) - len(shown), "rarer ones")

    def _state_records(self) -> list[Record]:
        records = [
            state_record(self.findings, code, {"sojourns": sojourns, "censored": censored, "observed_share": share})
            for code, (sojourns, censored, share) in enumerate(zip(*self.findings.state_counts(), strict=True))
        ]
        if self.fit.parts.repairs != "timed":
            unknown = figure_record(None, reason="The log has no repair times.")
            for record in records:
                record |= {"observed_share": None, "long_run_share": unknown}
                if record["down"]:
                    record["mean_sojourn"] = unknown
        return records

    def _transition_records(self) -> list[Record]:
        """The jumps that the log shows, and for a semi-Markov fit the probability that each ends its sojourn."""
        states, reason = self.fit.states, self.findings.reasons.get("transition", "")
        records = []
        for source, target, jumps, chance in self.findings.transitions:
            figure = figure_record(chance, reason=reason) if isinstance(self.fit, Fit) else {}
            records.append({"from": states[source], "to": states[target], "jumps": jumps, **figure})
        return records
