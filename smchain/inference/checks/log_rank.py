"""Whether the hazards out of one state are the same in several classes of sojourns.

At each age, the jumps to each next state are shared out among the classes in proportion to the sojourns at risk,
with the hypergeometric covariance, which is exact under ties (Mantel's log-rank test, for competing risks).
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from smchain.inference.checks.results import INAPPLICABLE, ChiSquare
from smchain.inference.checks.scores import LEAST_VARIANCE, StateSojourns, jump_words, whitening

# Rarer next states are counted together from the start, which bounds the work.
_MOST_CAUSES = 8
Describe = Callable[[list[int]], str]


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """Jumps `[class, cause]` and their covariance `[class, cause, class, cause]`.

    `classes` and `causes` list what each row and column holds: class numbers, and next states.
    """

    observed: np.ndarray
    expected: np.ndarray
    covariance: np.ndarray
    classes: list[list[int]]
    causes: list[list[int]]

    @property
    def variance(self) -> np.ndarray:
        return np.einsum("kjkj->kj", self.covariance)

    def pooled(self, ordered: bool, least: float = LEAST_VARIANCE) -> ScoreTable | None:
        """Merge rows and columns until every count is large enough, if that can be done. Ordered rows join a neighbour.

        The choice looks at variances only, never at how far a count is from its expected value.
        """
        table = self
        while len(table.classes) > 1 and table.variance.min() < least:
            row, column = np.unravel_index(table.variance.argmin(), table.variance.shape)
            by_class, by_cause = table.variance.sum(axis=1), table.variance.sum(axis=0)
            rare_cause = by_cause[column] < 3 * least
            if len(table.causes) > 1 and (rare_cause or len(table.classes) == 2):
                table = table.merged(1, int(column), _lightest_other(by_cause, int(column), False))
            else:
                table = table.merged(0, int(row), _lightest_other(by_class, int(row), ordered))
        return table if len(table.classes) > 1 else None

    def merged(self, axis: int, gone: int, kept: int) -> ScoreTable:
        def added(array: np.ndarray, along: int) -> np.ndarray:
            array = np.moveaxis(array, along, 0).copy()
            array[kept] += array[gone]
            return np.moveaxis(np.delete(array, gone, axis=0), 0, along)

        members = list((self.classes, self.causes)[axis])
        members[kept] = sorted(members[kept] + members[gone])
        del members[gone]
        covariance = added(added(self.covariance, axis), axis + 2)
        table = ScoreTable(
            added(self.observed, axis), added(self.expected, axis), covariance, self.classes, self.causes
        )
        return replace(table, causes=members) if axis else replace(table, classes=members)

    def whitening(self) -> np.ndarray:
        return whitening(self.covariance.reshape(self.observed.size, -1))

    def standard_scores(self) -> np.ndarray:
        return self.whitening() @ (self.observed - self.expected).ravel()

    def finding(self, states: Sequence[Hashable], state: int, describe: Describe) -> ChiSquare:
        """The statistic, and the count that most exceeds its expected value. `describe` words a row's classes."""
        scores, excess = self.standard_scores(), (self.observed - self.expected) / np.sqrt(self.variance)
        # Of two classes that mirror each other, the one with the excess is easier to read.
        row, column = cell = np.unravel_index((np.abs(excess) + 1e-6 * excess).argmax(), excess.shape)
        targets = [states[code] for code in self.causes[column]]
        jumps = jump_words(states[state], targets, float(self.observed[cell]), float(self.expected[cell]))
        return ChiSquare(float(scores @ scores), len(scores), f"{describe(self.classes[row])}, the log has {jumps}")


def _lightest_other(weights: np.ndarray, position: int, neighbour: bool) -> int:
    distance = np.abs(np.arange(len(weights)) - position)
    others = np.flatnonzero(distance == 1 if neighbour else distance > 0)
    return int(others[weights[others].argmin()])


def commonest(codes: np.ndarray, weights: np.ndarray, most: int) -> tuple[np.ndarray, list[list[int]]]:
    """Number the distinct codes from 0, with all but the commonest counted as one, and list each number's codes."""
    distinct, position = np.unique(codes, return_inverse=True)
    number = np.minimum(np.argsort(np.argsort(-np.bincount(position, weights), kind="stable")), most - 1)
    return number[position], [distinct[number == each].tolist() for each in range(min(most, len(distinct)))]


def causes_of(spells: StateSojourns) -> tuple[np.ndarray, list[list[int]]]:
    """The column of each completed sojourn, and the next states in each column."""
    return commonest(spells.next_state[spells.completed], spells.count[spells.completed], _MOST_CAUSES)


class ClassRiskSets:
    """The sojourns of each class at risk at each age that saw a jump. `classes` numbers each spell's class from 0."""

    def __init__(self, spells: StateSojourns, classes: np.ndarray) -> None:
        self.spells, self.classes, size = spells, classes, int(classes.max()) + 1
        done = spells.completed
        ages, age_rank = np.unique(spells.exit[done], return_inverse=True)
        self.cause, self.causes = causes_of(spells)
        self.first, self.last = (np.searchsorted(ages, ends, side="right") for ends in (spells.entry, spells.exit))
        change = _crossed(self.first, classes, spells.count, (len(ages) + 1, size))
        change -= _crossed(self.last, classes, spells.count, change.shape)
        by_class = change.cumsum(axis=0)[:-1]
        self.at_risk = by_class.sum(axis=1)
        self.share = by_class / self.at_risk[:, None]
        self.jumps = _crossed(age_rank, self.cause, spells.count[done], (len(ages), len(self.causes)))

    def table(self) -> ScoreTable:
        share, jumps, done = self.share, self.jumps, self.spells.completed
        shape = share.shape[1], jumps.shape[1]
        covariance = np.zeros(shape + shape)
        for one, other in np.ndindex(shape[1], shape[1]):
            weight = jumps[:, one] * ((one == other) * self.at_risk - jumps[:, other]) / np.maximum(self.at_risk - 1, 1)
            covariance[:, one, :, other] = np.diag(weight @ share) - (share.T * weight) @ share
        observed = _crossed(self.classes[done], self.cause, self.spells.count[done], shape)
        return ScoreTable(observed, share.T @ jumps, covariance, [[each] for each in range(shape[0])], self.causes)

    def unit_scores(self, table: ScoreTable, unit: np.ndarray, units: int) -> np.ndarray:
        """`[unit, cell]`: what each unit adds to observed minus expected (Lin and Wei's score residuals)."""
        done, scores = self.spells.completed, np.zeros((units, *table.observed.shape))
        for column, targets in enumerate(table.causes):
            hazard = self.jumps[:, [own[0] in targets for own in self.causes]].sum(axis=1) / self.at_risk
            jumped = done & np.isin(self.spells.next_state, targets)
            residual = jumped - self._while_at_risk(hazard)
            for row, members in enumerate(table.classes):
                share = self.share[:, members].sum(axis=1)
                shared = jumped * share[self.last - 1] - self._while_at_risk(hazard * share)
                scores[:, row, column] = np.bincount(unit, np.isin(self.classes, members) * residual - shared, units)
        return scores.reshape(units, -1)

    def _while_at_risk(self, by_age: np.ndarray) -> np.ndarray:
        running = np.append(0.0, by_age.cumsum())
        return running[self.last] - running[self.first]


def _crossed(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.bincount(rows * shape[1] + columns, weights, shape[0] * shape[1]).reshape(shape)


def independence_table(spells: StateSojourns, classes: np.ndarray) -> ScoreTable:
    """The completed sojourns by class and next state, as a contingency table with fixed margins."""
    cause, causes = causes_of(spells)
    observed = _crossed(classes, cause, spells.count[spells.completed], (int(classes.max()) + 1, len(causes)))
    total = observed.sum()
    rows, columns = observed.sum(axis=1) / total, observed.sum(axis=0) / total
    spreads = (np.diag(share) - np.outer(share, share) for share in (rows, columns))
    covariance = np.einsum("km,jl->kjml", *spreads) * total**2 / (total - 1)
    return ScoreTable(
        observed, total * np.outer(rows, columns), covariance, [[each] for each in range(len(rows))], causes
    )


def log_rank(
    spells: StateSojourns,
    classes: np.ndarray,
    ordered: bool,
    states: Sequence[Hashable],
    state: int,
    describe: Describe,
) -> ChiSquare:
    """The test for one state."""
    if spells.all_alike:
        return INAPPLICABLE
    table = ClassRiskSets(spells, classes).table().pooled(ordered) if spells.completed.any() else None
    return table.finding(states, state, describe) if table else ChiSquare()
