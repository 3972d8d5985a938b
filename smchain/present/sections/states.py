"""The states and the transitions between them."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.inference.fits.inspections.base import VisitsFit
from smchain.inference.fits.semi_markov import Fit
from smchain.present.blocks import Block, Grid, Heading, TextTable
from smchain.present.findings import Findings
from smchain.present.names import state_name
from smchain.present.numbers import number_text
from smchain.present.sections.base import Options, Plots, Record, Section, Sheet, figure_record, state_record
from smchain.present.text.estimates import joined, mark_footnote

_MOST_TRANSITIONS = 60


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
        """The main states. `observed` adds their share of the log's time."""
        findings, fit, (sojourns, censored, shares) = self.findings, self.fit, self.findings.state_counts()
        header = ["State", "Stays", "Unfinished", "Mean stay", "Long-run share of time", "Share in the log"]
        rows = [
            [
                state_name(fit.states[code], fit.down),
                f"{sojourns[code]:,}",
                f"{censored[code]:,}",
                joined(findings.mean_sojourns, 0, code),
                joined(findings.shares[code]),
                number_text(shares[code], is_probability=True),
            ]
            for code in findings.main_states
        ]
        if len(fit.states) > len(rows):
            rows.append([f"and {len(fit.states) - len(rows):,} rarer ones", "", "", "", "", ""])
        shown = slice(None) if observed else slice(-1)
        return TextTable(header[shown], [row[shown] for row in rows], "lrrlll"[shown])

    def _transition_table(self) -> TextTable:
        states, transitions = self.fit.states, self.findings.transitions
        commonest = sorted(transitions, key=lambda each: -each.jumps)[:_MOST_TRANSITIONS]
        rows = [
            [f"{states[source]} → {states[target]}", f"{jumps:,}", joined(chance)]
            for source, target, jumps, chance in sorted(commonest, key=lambda each: (each.source, each.target))
        ]
        if len(transitions) > len(rows):
            rows.append([f"and {len(transitions) - len(rows):,} rarer ones", "", ""])
        shown = slice(None) if isinstance(self.fit, Fit) else slice(-1)
        return TextTable(["Transition", "Jumps", "Probability"][shown], [row[shown] for row in rows], "lrl"[shown])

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
