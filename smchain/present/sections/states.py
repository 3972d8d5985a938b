"""The states and the transitions between them."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.inference.fits.inspections.base import VisitsFit
from smchain.inference.fits.semi_markov import Fit
from smchain.present.blocks import Block, Grid, Heading, Paragraph, TextTable
from smchain.present.findings import MOST_STATES, Findings, state_name
from smchain.present.numbers import number_text
from smchain.present.sections.base import Options, Plots, Record, Section, Sheet, figure_record
from smchain.present.text.estimates import MARK_MEANING, is_marked, joined

_RARE = f"Given only for the {MOST_STATES} states with most stays. The saved fit's stationary_distribution has all."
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
        if is_marked([table]):
            yield Paragraph(MARK_MEANING, style="small")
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
                state_name(fit, fit.states[code]),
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
        findings, fit, reason = self.findings, self.fit, self.findings.reasons.get
        sojourns, censored, observed = findings.state_counts()
        records: list[Record] = [
            {
                "state": state,
                "down": state in fit.down,
                "initial": fit.initial.get(state, 0.0),
                "sojourns": sojourns[code],
                "censored": censored[code],
                "observed_share": observed[code],
                "mean_sojourn": figure_record(findings.mean_sojourns, 0, code, reason("mean_holding_times", "")),
                "long_run_share": figure_record(findings.shares.get(code), reason=reason("long-run share", _RARE)),
            }
            for code, state in enumerate(fit.states)
        ]
        if fit.parts.repairs != "timed":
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
