"""How the true state moves between visits: at constant rates, or by sojourn laws."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smchain.base.arguments import check_table_size
from smchain.inference.estimators.inspections.histories import VisitHistories
from smchain.inference.estimators.parametric.families import Family
from smchain.inference.estimators.parametric.layout import OddsAndLaws
from smchain.laws.families import Geometric
from smchain.models.semi_markov.kernel import Kernel
from smchain.numerics import hidden_markov, hidden_semi_markov
from smchain.numerics.hidden_semi_markov import LATER, OF_KNOWN_AGE, OF_UNKNOWN_AGE

_LARGEST_ODDS = 15.0


class Passes(NamedTuple):
    """What the forward and backward passes find."""

    chance: np.ndarray  # by visit: its likelihood given the earlier ones, and 0 from an impossible one on
    smoothed: np.ndarray  # [visit, state]: the law of the true state, given all the history's visits
    scores: np.ndarray  # [history, parameter]


class Endings(NamedTuple):
    """The sojourns that may be in progress at each history's last visit, and the chance of each."""

    history: np.ndarray
    state: np.ndarray
    age: np.ndarray
    known: np.ndarray  # whether that is the age, or only the least that it can be
    chance: np.ndarray


class VisitDynamics(ABC):
    """The jumps from `sources` to `targets`, which are sorted. `own` holds the parameters, a row for each pattern."""

    lower: np.ndarray
    upper: np.ndarray
    whole: np.ndarray
    shifted: np.ndarray  # the parameters that covariates add to
    paces: np.ndarray  # those that set how fast time runs

    def __init__(self, allowed: np.ndarray) -> None:
        self.size = len(allowed)
        self.sources, self.targets = (np.ascontiguousarray(ends) for ends in np.nonzero(allowed))

    @abstractmethod
    def passes(self, own: np.ndarray, histories: VisitHistories, emission: np.ndarray) -> Passes:
        """Both passes, for the weights `emission[visit, state]`."""

    @abstractmethod
    def endings(self, own: np.ndarray, histories: VisitHistories, emission: np.ndarray) -> Endings:
        """Where each history stands at its last visit."""

    @abstractmethod
    def kernel(self, own: np.ndarray, step: float) -> Kernel:
        """The chain with one pattern's parameters, on steps of this length."""


class Rates(VisitDynamics):
    """A Markov process. The parameters are the logarithms of the rates."""

    def __init__(self, allowed: np.ndarray, histories: VisitHistories) -> None:
        super().__init__(allowed)
        gaps, edges = histories.gaps.length, len(self.sources)
        watched = histories.weight @ histories.time[histories.bounds[1:] - 1]
        # From a millionth of a jump in the whole log, to a million in a short gap.
        self.lower = np.full(edges, math.log(1e-6 / watched))
        self.upper = np.full(edges, math.log(1e6 / np.quantile(gaps[gaps > 0], 0.05)))
        self.whole, self.shifted, self.paces = np.zeros(edges, dtype=bool), np.arange(edges), np.arange(edges)

    def generator(self, own: np.ndarray) -> np.ndarray:
        """`[from, to]`: the rates. One at its lower limit is 0."""
        rates = np.zeros((self.size, self.size))
        rates[self.sources, self.targets] = np.exp(own) * (own > self.lower + 1)
        return rates

    def passes(self, own: np.ndarray, histories: VisitHistories, emission: np.ndarray) -> Passes:
        """A block at a time, so that a visit costs no more in a large fleet than in a small one."""
        rates, blocks = np.exp(own), histories.blocks
        emissions = np.split(emission, np.cumsum([len(block.time) for block in blocks[:-1]], dtype=int))
        parts = [self._passes(rates, *each) for each in zip(blocks, emissions, strict=True)]
        return Passes(*map(np.concatenate, zip(*parts, strict=True)))

    def _passes(self, rates: np.ndarray, histories: VisitHistories, emission: np.ndarray) -> Passes:
        gaps, nothing = histories.gaps, np.zeros((0, 0))
        edges = rates, self.sources, self.targets
        layout = *edges, histories.timed, gaps.pattern, gaps.length, gaps.uses, gaps.visits
        matrices = hidden_markov.exponentials(*layout, nothing, nothing, nothing)
        chance, smoothed, left, right, slopes = hidden_markov.forward_backward(
            histories.bounds, histories.pattern, gaps.of_visit, histories.entering, emission, matrices, *edges
        )
        hidden_markov.exponentials(*layout, left, right, slopes)
        return Passes(chance, smoothed, histories.totals @ slopes)

    def endings(self, own: np.ndarray, histories: VisitHistories, emission: np.ndarray) -> Endings:
        last = self.passes(own, histories, emission).smoothed[histories.bounds[1:] - 1]
        history, state = np.nonzero(last)
        return Endings(history, state, 0 * state, np.ones(len(state), dtype=bool), last[history, state])

    def kernel(self, own: np.ndarray, step: float) -> Kernel:
        rates = np.exp(own)
        leaving = np.bincount(self.sources, rates)[self.sources]
        laws = [Geometric(-math.expm1(-rate * step)) for rate in leaving]
        return Kernel(self.size, self.sources, self.targets, rates / leaving, laws)


class Laws(VisitDynamics, OddsAndLaws):
    """A semi-Markov chain whose edge e has the law `law[e]`. `means` are rough mean lengths of the laws, in steps.

    Where time runs on between steps (`rounded`), a law is that of a length rounded to the nearest step. A visit at
    step k would then see half a step ahead, so the first sojourn is lengthened by that half, which puts it right for
    every later jump too.
    """

    def __init__(
        self, allowed: np.ndarray, law: np.ndarray, families: Sequence[Family], means: np.ndarray, rounded: bool
    ) -> None:
        VisitDynamics.__init__(self, allowed)
        OddsAndLaws.__init__(self, self.sources, families, means, _LARGEST_ODDS)
        self.law, self.means, self.rounded = law, means, rounded
        scales = np.array([own.start for own in self.slices])  # A family's first parameter sets its scale of time.
        self.shifted, self.paces = np.append(np.arange(len(self.contrasts)), scales), scales[~self.whole[scales]]

    def kernel(self, own: np.ndarray, step: float) -> Kernel:
        laws = [family.law(step, *own[place]) for family, place in zip(self.families, self.slices, strict=True)]
        return Kernel(self.size, self.sources, self.targets, self.probabilities(own), [laws[at] for at in self.law])

    def passes(self, own: np.ndarray, histories: VisitHistories, emission: np.ndarray) -> Passes:
        chance, smoothed, by_edge = self._run(own, histories, emission, np.zeros((0, 0)))
        scores, p = np.zeros((len(histories), own.shape[1])), self.probabilities(own)[histories.pattern]
        of_odds = by_edge[:, :, 0] - p * self.state_totals(by_edge[:, :, 0])
        scores[:, self.odds] = of_odds[:, self.contrasts]
        for edge, law in enumerate(self.law):
            place = self.slices[law]
            scores[:, place] += by_edge[:, edge, 1 : 1 + place.stop - place.start]
        return Passes(chance, smoothed, scores)

    def endings(self, own: np.ndarray, histories: VisitHistories, emission: np.ndarray) -> Endings:
        last = histories.time[histories.bounds[1:] - 1]
        ends = np.cumsum(last + 1)
        check_table_size(ends[-1] * self.size, "Forecast fewer units at a time, with units=.")
        table = np.zeros((ends[-1], self.size))
        self._run(own, histories, emission, table)
        row, state = np.nonzero(table > 1e-12)
        history = np.searchsorted(ends, row, side="right")
        age = ends[history] - 1 - row
        earlier = np.where(age == last[history], histories.age[history], 0)
        return Endings(history, state, age + np.maximum(earlier, 0), earlier >= 0, table[row, state])

    def _run(
        self, own: np.ndarray, histories: VisitHistories, emission: np.ndarray, ending: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        length = int((histories.time[histories.bounds[1:] - 1] + np.maximum(histories.age, 0)).max()) + 2
        kinds = 3 if histories.age.min() < 0 else 2
        remedy = "Use a longer step, or covariates with fewer distinct values."
        check_table_size(6 * len(own) * kinds * len(self.law) * length, remedy)
        by_law = [
            self._tables(family, own[:, place], length, kinds)
            for family, place in zip(self.families, self.slices, strict=True)
        ]
        tables = np.stack([by_law[law] for law in self.law], axis=3) * self.probabilities(own)[:, None, :, None, None]
        lasting = np.ones((len(own), kinds, self.size, length))
        lasting[:, :, np.unique(self.sources)] = np.add.reduceat(
            tables[1, :, :, :, 0], np.unique(self.first_edge), axis=2
        )
        visits = histories.time, histories.entering, emission, histories.timed
        laws = self.sources, self.targets, *np.ascontiguousarray(tables), lasting
        return hidden_semi_markov.forward_backward(
            histories.bounds, histories.pattern, histories.age, *visits, *laws, ending
        )

    @np.errstate(all="ignore")
    def _tables(self, family: Family, own: np.ndarray, length: int, kinds: int) -> np.ndarray:
        """`[mass or tail, pattern, kind of sojourn, layer, length]`: one law and its derivatives."""
        size = own.shape[1]
        nudges = family.nudges(own[0]) / 30
        moves = np.zeros((size, size)) if family.whole else np.diag(nudges)
        points = own[:, None] + np.vstack([np.zeros(size), moves, -moves])
        form, lengths = family.form(*points.reshape(-1, size).T[:, :, None]), np.arange(length, dtype=float)
        values = np.zeros((2, kinds, len(own) * (1 + 2 * size), length))
        for kind, early in ((LATER, 0.0), (OF_KNOWN_AGE, 0.5 if self.rounded else 0.0)):
            logs = np.maximum(form.sf(np.maximum(lengths - early, 0)), -1e4)
            values[1, kind] = np.exp(logs)
            values[0, kind, :, 1:] = values[1, kind, :, :-1] * np.abs(np.expm1(np.diff(logs)))
        if kinds > OF_UNKNOWN_AGE:  # the stationary residual law, which the recursion divides by the mean
            values[0, OF_UNKNOWN_AGE, :, 1:] = values[1, LATER, :, :-1]
            values[1, OF_UNKNOWN_AGE] = np.exp(form.overshoot(lengths))
        values = np.where(values > 1e-140, values, 0.0).reshape(2, kinds, len(own), -1, length).swapaxes(1, 2)
        tables = np.zeros((2, len(own), kinds, 3, length))
        tables[..., 0, :] = values[..., 0, :]
        up, down = values[..., 1 : 1 + size, :], values[..., 1 + size :, :]
        tables[..., 1 : 1 + size, :] = (up - down) / (2 * nudges[:, None])
        return tables
