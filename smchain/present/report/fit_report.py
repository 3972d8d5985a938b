"""Everything that one run of `smchain fit` found, for the whole log or for each of its groups."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from smchain.inference.checks.groups import compare_groups
from smchain.inference.fits.base import BaseFit
from smchain.present.contents import Contents
from smchain.present.findings import Findings, latest_time, lengths_of_flag, natural_horizon, round_times
from smchain.present.sections.base import Options
from smchain.storage.laws import located

OVERLAID_UP_TO = 5  # groups whose curves share a plot


class GroupContents(Contents):
    """What is shown of one group. A log without groups is one group, whose `name` and `suffix` are empty."""

    def __init__(self, findings: Findings, options: Options, label: Hashable, name: str, suffix: str) -> None:
        super().__init__(findings, options)
        self.label = label
        self.name = name  # such as "model CX-200"
        self.suffix = suffix  # ends the names of its files


def naming(by: str | None, label: Hashable) -> contextlib.AbstractContextManager[None]:
    """Put the group's name in front of any error."""
    return contextlib.nullcontext() if by is None else located(f"{by} {label!r}")


class FitReport:
    """`fits` maps each value of the column `by` to its fit. `at` and `options` are as the user wrote them.

    `warnings` and `notes` are those that hold for every group.
    """

    def __init__(
        self,
        fits: Mapping[Hashable, BaseFit],
        by: str | None,
        sources: Sequence[str],
        at: Sequence[str] | None,
        level: float,
        options: Options,
    ) -> None:
        self.by, self.sources, self.level = by, list(sources), level
        self.clock = max((fit.clock for fit in fits.values()), key=lambda clock: clock.step_number)
        reaches = [natural_horizon(fit) for fit in fits.values()]
        if at is None:
            self.at = round_times(self.clock, min(float(np.median(reaches)), *map(latest_time, fits.values())))
        else:
            self.at = np.unique(lengths_of_flag(self.clock, at, "--at"))
        if len(fits) <= OVERLAID_UP_TO:
            reaches = [max(reaches)] * len(fits)
        self.groups: list[GroupContents] = []
        for (label, fit), suffix, reach in zip(fits.items(), _suffixes(list(fits)), reaches, strict=True):
            name, suffix = ("", "") if by is None else (f"{by} {label}", suffix)
            with naming(by, label):
                self.groups.append(GroupContents(Findings(fit, self.at, level, reach), options, label, name, suffix))
        self.comparison = compare_groups(fits) if options.get("check") and len(fits) > 1 else None
        self.warnings = _common([group.warnings for group in self.groups])
        self.notes = _common([group.notes for group in self.groups])

    def own_warnings(self, group: GroupContents) -> list[str]:
        """Those that do not hold for every group."""
        return [line for line in group.warnings if line not in self.warnings]

    def own_notes(self, group: GroupContents) -> list[str]:
        return [line for line in group.notes if line not in self.notes]

    def total(self, count: str) -> int:
        """The units, sojourns, censored sojourns or failures of all groups."""
        return sum(getattr(group.fit, count) for group in self.groups)


def _common(lists: list[list[str]]) -> list[str]:
    first, *others = lists
    return [line for line in first if all(line in other for other in others)]


def _suffixes(labels: list[Hashable]) -> Iterator[str]:
    """Endings for file names that are safe and distinct, also where letter case does not count."""
    taken = set()
    for label in labels:
        # Letters, digits and accents of any script. Some file systems take the two forms of an accent for one.
        name = unicodedata.normalize("NFC", str(label).lower())
        letters = "".join(each if unicodedata.category(each)[0] in "LMN" else "-" for each in name)
        suffix = stem = "-" + (re.sub("-+", "-", letters)[:40].strip("-") or "group")
        copies = 1
        while suffix in taken:
            copies += 1
            suffix = f"{stem}-{copies}"
        taken.add(suffix)
        yield suffix
