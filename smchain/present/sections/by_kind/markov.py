"""The parameters of a Markov fit: a process's rates, or a chain's probabilities for one step."""

from __future__ import annotations

from smchain.inference.fits.markov.chain import MarkovChainFit
from smchain.inference.fits.markov.process import MarkovProcessFit
from smchain.present.blocks import TextTable
from smchain.present.findings import Findings
from smchain.present.numbers import level_text
from smchain.present.sections.base import Options, ParameterSection, Record, figure_record
from smchain.present.text.estimates import cells, label_text

_MOST_ROWS = 60


class MarkovSection(ParameterSection):
    fit: MarkovChainFit | MarkovProcessFit

    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return isinstance(findings.fit, MarkovChainFit | MarkovProcessFit)

    def __init__(self, findings: Findings, options: Options) -> None:
        super().__init__(findings, options)
        if isinstance(self.fit, MarkovProcessFit):
            self.title, self.key, self._name = "Fitted rates", "rates", "Rate"
            self._estimate = self.fit.rates(findings.level)
        else:
            self.title, self.key, self._name = "Fitted probabilities", "step_probabilities", "Probability in one step"
            self._estimate = self.fit.transition_matrix(findings.level)
        labels = self._estimate.layout.labels
        self._pairs = [] if labels is None else list(labels)

    def parameters(self) -> list[Record]:
        return [
            {"from": source, "to": target, **figure_record(self._estimate, label=place)}
            for place, (source, target) in enumerate(self._pairs)
        ]

    def table(self) -> TextTable:
        """Only what the log shows. The other pairs, with their upper limits, are in the JSON."""
        seen = [place for place, value in enumerate(self._estimate.numbers.estimate[0]) if value > 0]
        rows = [
            [label_text(self._pairs[place], levels=2), *cells(self._estimate, label=place)[:2]]
            for place in seen[:_MOST_ROWS]
        ]
        if len(seen) > len(rows):
            rows.append([f"and {len(seen) - len(rows):,} more", "", ""])
        return TextTable(["Transition", self._name, f"{level_text(self.findings.level)} interval"], rows, "lll")
