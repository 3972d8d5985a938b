"""`smchain.compare_groups`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.labels import listing, recode
from smchain.errors import SmchainError
from smchain.inference.checks.log_rank import ClassRiskSets
from smchain.inference.checks.results import INAPPLICABLE, Assumption, Check, ChiSquare
from smchain.inference.checks.scores import StateSojourns, rows_in
from smchain.inference.formulas import check_alpha
from smchain.inference.parts import HasParts
from smchain.trajectories.core import Trajectories
from smchain.trajectories.sojourns import Sojourns

Group = Trajectories | HasParts
GROUPS = Assumption("groups", "Do the groups behave alike?", "the groups differ", "a state whose stays vary")
# With fewer units in a group, their spread cannot be told.
_LEAST_UNITS = 10
_MOST_GROUPS = 100


def compare_groups(
    *groups: Group | Sequence[Group] | Mapping[Any, Group], cluster: bool | None = None, alpha: float = 0.05
) -> Check:
    """Test whether separate groups of units have the same kernel, by a log-rank test in each state.

    Groups with different steps are compared on the longest.

    Args:
        groups: Two or more Trajectories or fits, or one mapping from names to them, such as `log.groupby("model")`.
        cluster: Whether to allow for units that differ within a group, so that one bad unit does not condemn its
            group. By default it does so if every group has at least 10 units.
        alpha: The p-value under which the groups are said to differ.

    Returns:
        A `Check`, with a p-value, a verdict, one sentence, and the same for each state in `by_state`.

    >>> import smchain as smc
    >>> slow, quick = (smc.Trajectories.from_sequences(list(cycle * 30)) for cycle in ("uuuuduuuuud", "uduud"))
    >>> smc.compare_groups(slow, quick).verdict
    'rejected'
    """
    check_alpha(alpha)
    named = _named(groups)
    states, rows, group_of_unit = _joined([paths.expanded() for paths in named.values()])
    fewest = np.bincount(group_of_unit).min()
    if cluster and fewest < _LEAST_UNITS:
        raise SmchainError(f"cluster=True needs at least {_LEAST_UNITS} units in each group, and one has {fewest}.")
    cluster = fewest >= _LEAST_UNITS if cluster is None else cluster
    names, findings, scores, by_unit = list(named), {}, [], []

    def describe(members: list[int]) -> str:
        return "in group " + " or ".join(repr(names[member]) for member in members)

    for state in np.unique(rows.state[rows.next_state >= 0]).tolist():
        own = rows_in(rows, state)
        spells, label = StateSojourns.of(rows, own), states[state]
        findings[label] = INAPPLICABLE if spells.all_alike else ChiSquare()
        if spells.all_alike or not spells.completed.any():
            continue
        risk_sets = ClassRiskSets(spells, group_of_unit[rows.unit[own]])
        if table := risk_sets.table().pooled(ordered=False):
            findings[label] = table.finding(states, state, describe)
            if cluster:
                scores.append(table.standard_scores())
                shares = risk_sets.unit_scores(table, rows.unit[own], len(group_of_unit)) @ table.whitening().T
                by_unit.append(_within_groups(shares, group_of_unit))
                findings[label] = replace(findings[label], statistic=_clustered(scores[-1], by_unit[-1]))
    if not scores:
        return GROUPS.answer(findings or {states[0]: ChiSquare()}, alpha, aside="taking a group's units to be alike")
    together = np.concatenate(scores)
    return GROUPS.answer(findings, alpha, ChiSquare(_clustered(together, np.hstack(by_unit)), len(together)))


def _within_groups(by_unit: np.ndarray, group_of_unit: np.ndarray) -> np.ndarray:
    """Each unit's scores less its group's mean, with Bessel's correction."""
    sizes = np.bincount(group_of_unit)[:, None]
    means = np.add.reduceat(by_unit, np.cumsum(sizes) - sizes[:, 0]) / sizes
    return (by_unit - means[group_of_unit]) * np.sqrt(sizes / (sizes - 1))[group_of_unit]


def _clustered(scores: np.ndarray, by_unit: np.ndarray) -> float:
    """The statistic with the covariance seen among units, but in no direction less than if they were all alike.

    Without that floor, a small group with no failure would seem to be known exactly. A covariance within what noise
    alone gives (Marchenko and Pastur's edge) is ignored, since with the floor, noise could only weaken the test.
    """
    spread, directions = np.linalg.eigh(by_unit.T @ by_unit)
    if spread.max() <= (1 + np.sqrt(len(scores) / len(by_unit))) ** 2:
        return float(scores @ scores)
    return float(((scores @ directions) ** 2 / np.maximum(spread, 1)).sum())


def _named(groups: tuple[Any, ...]) -> dict[Hashable, Trajectories]:
    given = groups[0] if len(groups) == 1 and isinstance(groups[0], Mapping | list | tuple) else groups
    named = dict(given if isinstance(given, Mapping) else enumerate(given, 1))
    if not 2 <= len(named) <= _MOST_GROUPS:
        raise SmchainError(
            f"compare_groups needs from 2 to {_MOST_GROUPS} groups, not {len(named)}. Give it several logs, or "
            "log.groupby(column)."
        )
    for name, group in named.items():
        if isinstance(group, HasParts) and group.parts.paths is None:
            raise SmchainError(f"The fit of group {name!r} holds only counts. Give its Trajectories instead.")
        named[name] = group = group.parts.paths if isinstance(group, HasParts) else group
        if not isinstance(group, Trajectories):
            raise SmchainError(f"Group {name!r} must be Trajectories or a fit, not {type(group).__name__}.")
    if len({id(paths.arrays) for paths in named.values()}) < len(named):
        raise SmchainError("Two of the groups are the same log. To compare two models of one log, use their AIC.")
    clocks = [paths.clock for paths in named.values()]
    if len(units := sorted({clock.unit for clock in clocks if clock.unit})) > 1:
        raise SmchainError(f"The groups count time in {' and '.join(units)}. Give their logs the same unit of time.")
    steps = list(dict.fromkeys(str(clock.step) for clock in clocks))
    if len(steps) > 1 and len({(isinstance(clock.step, pd.Timedelta), clock.unit) for clock in clocks}) > 1:
        raise SmchainError(f"The groups have steps of {' and '.join(steps)}. Read their logs with the same step=.")
    if not set.intersection(*(set(paths.states) for paths in named.values())):
        found = "; ".join(f"{name!r} has {listing(paths.states)}" for name, paths in named.items())
        raise SmchainError(f"The groups have no state in common: {found}.")
    return named


def _coarsened(rows: Sojourns, ratio: float) -> Sojourns:
    """Sojourns on a step that is longer by 1 / `ratio`, so that ties fall alike in every group."""
    if ratio == 1:
        return rows
    duration, start, age = (
        np.rint(each * ratio).astype(np.int64) for each in (rows.duration, rows.start, rows.entry_age)
    )
    duration = np.maximum(duration, rows.next_state >= 0)
    return replace(rows, duration=duration, start=start, entry_age=np.where(rows.entry_age < 0, rows.entry_age, age))


def _joined(logs: list[Trajectories]) -> tuple[list[Hashable], Sojourns, np.ndarray]:
    """The states of all the logs, their sojourns with units numbered right through, and each unit's log."""
    states = list(dict.fromkeys(state for paths in logs for state in paths.states))
    sizes, parts = [len(paths.units) for paths in logs], []
    coarsest = max(paths.clock.step for paths in logs)
    for paths, first_unit in zip(logs, np.cumsum([0, *sizes]), strict=False):
        rows, codes = (
            _coarsened(paths.arrays, paths.clock.step / coarsest),
            [states.index(state) for state in paths.states],
        )
        state, next_state = recode(rows.state, codes), recode(rows.next_state, codes)
        parts.append(replace(rows, unit=rows.unit + first_unit, state=state, next_state=next_state))
    columns = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Sojourns))
    return states, Sojourns(*columns), np.repeat(np.arange(len(logs)), sizes)
