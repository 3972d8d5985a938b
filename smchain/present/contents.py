"""The sections that are shown of a fit, in order."""

from __future__ import annotations

from typing import TypeVar

from smchain.present.findings import Findings
from smchain.present.sections.base import Options, Section
from smchain.present.sections.by_kind.frailty import FrailtySection
from smchain.present.sections.by_kind.inspections import InspectionsSection
from smchain.present.sections.by_kind.laws import LawsSection
from smchain.present.sections.by_kind.markov import MarkovSection
from smchain.present.sections.by_kind.regression import RegressionSection
from smchain.present.sections.checks import ChecksSection
from smchain.present.sections.description import DescriptionSection, LogSection
from smchain.present.sections.diagnosis import DiagnosisSection
from smchain.present.sections.forecast import ForecastSection
from smchain.present.sections.headlines import HeadlinesSection
from smchain.present.sections.observed import ModesSection, ObservedSection, WhenAndWhereSection
from smchain.present.sections.over_time import OverTimeSection
from smchain.present.sections.replacement import ReplacementSection
from smchain.present.sections.states import StatesSection

_Section = TypeVar("_Section", bound=Section)
# The report sets its warnings between these two.
OPENING: tuple[type[Section], ...] = (
    LogSection,
    ObservedSection,
    DescriptionSection,
    HeadlinesSection,
    DiagnosisSection,
)
BODY: tuple[type[Section], ...] = (
    OverTimeSection,
    ModesSection,
    WhenAndWhereSection,
    ForecastSection,
    ReplacementSection,
    StatesSection,
    LawsSection,
    FrailtySection,
    MarkovSection,
    InspectionsSection,
    RegressionSection,
    ChecksSection,
)


class Contents:
    """The sections that apply to one fit, and the warnings and notes of them all. No warning is among the notes."""

    def __init__(self, findings: Findings, options: Options) -> None:
        self.findings, self.fit = findings, findings.fit
        self.opening, self.body = (
            [kind(findings, options) for kind in kinds if kind.applies(findings, options)] for kinds in (OPENING, BODY)
        )
        self.sections = [*self.opening, *self.body]
        self.warnings = [*self.fit.warnings, *(line for section in self.sections for line in section.warnings())]
        notes = dict.fromkeys([*self.fit.notes, *findings.reasons.values()])
        self.notes = [note for note in notes if note not in self.warnings]

    def section(self, kind: type[_Section]) -> _Section | None:
        """The section of this kind, if it applies."""
        return next((section for section in self.sections if isinstance(section, kind)), None)
