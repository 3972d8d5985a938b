"""Everything that one run of `smchain fit` found, for the whole log or for each of its groups."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.base.phrases import length_text
from smchain.errors import SmchainError
from smchain.present.findings import Findings, natural_horizon, round_times
from smchain.storage.laws import located

if TYPE_CHECKING:
    from smchain.inference.checks.results import Checks
    from smchain.inference.fit import Fit
    from smchain.inference.forecasting.forecast import Forecast

OVERLAID_UP_TO = 5  # groups whose curves share a plot


@dataclass
class Group:
    """One fit and what was asked of it. Without groups there is just one, whose `name` and `suffix` are empty."""

    label: Hashable
    name: str  # such as "model CX-200"
    suffix: str  # ends the names of its files
    findings: Findings
    checks: Checks | None = None
    forecast: Forecast | None = None


def naming(by: str | None, label: Hashable) -> contextlib.AbstractContextManager[None]:
    """Put the group's name in front of any error."""
    return contextlib.nullcontext() if by is None else located(f"{by} {label!r}")


class Results:
    """`fits` maps each value of the column `by` to its fit. `at` and `forecast` are as the user wrote them."""

    def __init__(
        self,
        fits: Mapping[Hashable, Fit],
        by: str | None,
        sources: Sequence[str],
        at: Any = None,
        level: float = 0.95,
        check: bool = False,
        forecast: Any = None,
    ) -> None:
        self.by, self.sources, self.level = by, list(sources), level
        self.clock = max((fit.clock for fit in fits.values()), key=lambda clock: clock.step_number)
        reaches = [natural_horizon(fit) for fit in fits.values()]
        if at is None:
            self.at = round_times(self.clock, float(np.median(reaches)))
        else:
            self.at = np.unique(self._lengths(at, "--at"))
        horizon = None if forecast is None else self._lengths(forecast, "--forecast")[0]
        if horizon is not None and horizon < self.clock.step_number * (1 - 1e-9):
            raise SmchainError(f"--forecast must be at least one step, which is {length_text(self.clock.step)}.")
        self.groups: list[Group] = []
        if len(fits) <= OVERLAID_UP_TO:
            reaches = [max(reaches)] * len(fits)
        for (label, fit), suffix, reach in zip(fits.items(), _suffixes(list(fits)), reaches, strict=True):
            with naming(by, label):
                name, suffix = ("", "") if by is None else (f"{by} {label}", suffix)
                group = Group(label, name, suffix, Findings(fit, self.at, level, reach))
                group.checks = fit.check() if check else None
                if horizon is not None:
                    group.forecast = group.findings.ask("forecast", self.clock.durations(horizon))
            self.groups.append(group)
        self.comparison = None
        if check and len(fits) > 1:
            from smchain.inference.checks.groups import compare_groups

            self.comparison = compare_groups(fits)
        self.warnings = self._shared(lambda findings: findings.warnings)
        self.notes = self._shared(lambda findings: findings.notes)

    def _lengths(self, texts: Any, flag: str) -> np.ndarray:
        with located(flag):
            return self.clock.numbers(texts, "Times")

    def _shared(self, lines: Callable[[Findings], list[str]]) -> list[str]:
        first, *others = (lines(group.findings) for group in self.groups)
        return [line for line in first if all(line in other for other in others)]

    def own_warnings(self, group: Group) -> list[str]:
        """Those that do not hold for every group."""
        return [line for line in group.findings.warnings if line not in self.warnings]

    def own_notes(self, group: Group) -> list[str]:
        return [line for line in group.findings.notes if line not in self.notes]

    def total(self, count: str) -> int:
        """The units, sojourns, censored sojourns or failures of all groups."""
        return sum(getattr(group.findings.fit, count) for group in self.groups)


def _suffixes(labels: list[Hashable]) -> Iterator[str]:
    """Endings for file names that are safe and distinct, also where letter case does not count."""
    taken = set()
    for label in labels:
        suffix = stem = "-" + (re.sub(r"[^a-z0-9]+", "-", str(label).lower())[:40].strip("-") or "group")
        copies = 1
        while suffix in taken:
            copies += 1
            suffix = f"{stem}-{copies}"
        taken.add(suffix)
        yield suffix
