"""When to renew a unit, which --preventive-cost and its companions ask for."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from smchain.present.blocks import Block, Grid, Heading
from smchain.present.findings import Findings, lengths_of_flag
from smchain.present.sections.base import Options, Plots, Record, Section, Sheet, figure_record, frame_records
from smchain.present.text.replacement import policy_blocks, policy_body, policy_title

_NUMBERS = ("preventive_cost", "failure_cost", "downtime_cost", "discount_rate", "objective", "renew_to")
_LENGTHS = ("preventive_duration", "failure_duration")


class ReplacementSection(Section):
    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return any(name in options for name in (*_NUMBERS, *_LENGTHS))

    def __init__(self, findings: Findings, options: Options) -> None:
        super().__init__(findings, options)
        clock = self.fit.clock
        given: dict[str, Any] = {name: options[name] for name in _NUMBERS if name in options}
        if "renew_to" in given:
            given["renew_to"] = {str(state): state for state in self.fit.states}.get(
                given["renew_to"], given["renew_to"]
            )
        for name in options.keys() & _LENGTHS:
            given[name] = clock.durations(lengths_of_flag(clock, str(options[name]), "--" + name.replace("_", "-"))[0])
        self._policy = findings.noting("replacement", self.fit.replacement_policy, **given)

    def warnings(self) -> Iterator[str]:
        if self._policy is None:
            yield self.findings.reasons["replacement"]

    def details(self, group: str) -> Iterator[Block]:
        if self._policy is not None:
            yield from policy_blocks(self._policy, group)

    def page(self, plots: Plots) -> Iterator[Block]:
        from smchain.present.plots import pictures

        if self._policy is None:
            return
        yield Heading(policy_title(self._policy))
        yield from policy_body(self._policy, "replacement_due.csv")
        if plots > Plots.FEW:
            caption = "Renewing early wastes life, and renewing late lets units fail."
            yield Grid(
                [pictures.picture("replacement", "Age of renewal", caption, self._policy.plot(pictures.new_axes()))]
            )

    def record(self) -> Record:
        if (policy := self._policy) is None:
            return {}
        record = {
            "objective": policy.objective,
            "replace": policy.replace,
            "age": [{"state": state, **figure_record(policy.age, 0, i)} for i, state in enumerate(policy.up_states)],
            **{name: figure_record(getattr(policy, name)) for name in ("cost_rate", "run_to_failure", "saving")},
            "availability": None if policy.availability is None else figure_record(policy.availability),
            "due": None if policy.due is None else frame_records(policy.due.reset_index()),
            "notes": list(policy.notes),
        }
        return {"replacement": record}

    def sheets(self) -> Iterator[Sheet]:
        if (policy := self._policy) is None:
            return
        yield "replacement_curve", self.with_time_unit(frame_records(policy.curve))
        if policy.due is not None:
            yield "replacement_due", self.with_time_unit(frame_records(policy.due.reset_index()))
