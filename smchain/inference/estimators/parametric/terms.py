"""The likelihood of some states' sojourns, laid out as a weighted sum of terms ln Σ_e p_e φ_e(k).

With S_i = Σ_j p_ij S_ij, m_i its sum and O_ij(u) = Σ_{k ≥ u} S_ij(k), a sojourn seen for u steps contributes

                    from the known age a          of unknown age (the stationary residual law)
    a jump to j     p_ij f_ij(a + u) / S_i(a)     p_ij S_ij(u − 1) / m_i
    censored        S_i(a + u) / S_i(a)           Σ_j p_ij O_ij(u) / m_i
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from smchain.inference.counts import Counts
from smchain.laws.log_forms import LogForm
from smchain.trajectories.sojourns import UNKNOWN_AGE

FUNCTIONS = ("pmf", "sf", "overshoot")
_PMF, _SF, _OVERSHOOT = range(3)


class Terms:
    """The terms of the states that the given edges leave. Edges are sorted by source, and `law` numbers their laws.

    A cell is one edge of one term. `rows` are the rows of the counts that take part.
    """

    def __init__(self, counts: Counts, sources: np.ndarray, targets: np.ndarray, law: np.ndarray) -> None:
        self.sources, self.targets, self.law, self.laws = sources, targets, law, int(law.max()) + 1
        self.rows = np.flatnonzero(np.isin(counts.state, sources))
        own = counts.keeping(self.rows)
        size, known, done = len(counts.states), own.entry_age != UNKNOWN_AGE, own.completed
        first, last = (np.searchsorted(sources, own.state, side) for side in ("left", "right"))  # type: ignore[call-overload]
        self.row_edge = np.where(done, np.searchsorted(sources * size + targets, own.state * size + own.next_state), -1)
        self.row_length = own.duration + np.maximum(own.entry_age, 0)

        seen = [
            np.where(known, np.where(done, _PMF, _SF), np.where(done, _SF, _OVERSHOOT)),
            self.row_length - (done & ~known),
            np.where(done, self.row_edge, first),
            np.where(done, 1, last - first),
        ]
        given = [np.where(known, _SF, _OVERSHOOT), np.maximum(own.entry_age, 0), first, last - first]
        columns = np.concatenate([seen, given], axis=1)
        order = np.lexsort(columns)
        opens = np.append(True, np.diff(columns[:, order], axis=1).any(axis=0))
        term = np.empty(len(order), dtype=np.int64)
        term[order] = np.cumsum(opens) - 1
        function, length, first_edge, width = columns[:, order[opens]]
        self.numerator, self.denominator = np.split(term, 2)

        self.first_cell = np.cumsum(width) - width
        self.cell_term = np.repeat(np.arange(len(width)), width)
        self.cell_edge = (first_edge - self.first_cell)[self.cell_term] + np.arange(len(self.cell_term))
        self.mixed = np.flatnonzero(width[self.cell_term] > 1)
        # For each law: its cells function by function, and each function's lengths. S(0) = 1 needs no evaluation.
        self.cells, self._lengths = list[np.ndarray](), list[dict[str, np.ndarray]]()
        code = np.where((function == _SF) & (length == 0), -1, function)[self.cell_term]
        lengths = length[self.cell_term].astype(float)
        for index in range(self.laws):
            is_own = law[self.cell_edge] == index
            cells = {name: np.flatnonzero(is_own & (code == number)) for number, name in enumerate(FUNCTIONS)}
            self.cells.append(np.concatenate(list(cells.values())))
            self._lengths.append({name: lengths[each] for name, each in cells.items() if len(each)})
        self._weigh(own)

    def logs(self, law: int, form: LogForm) -> np.ndarray:
        """`[..., cell]`: ln φ at the `cells` of a law that has this form."""
        return np.concatenate([getattr(form, name)(lengths) for name, lengths in self._lengths[law].items()], axis=-1)

    def _weigh(self, own: Counts) -> None:
        self.counts, done = own, own.completed & (own.count > 0)
        self.weight = np.bincount(np.append(self.numerator, self.denominator), np.append(own.count, -own.count))
        self.jumps = np.bincount(self.row_edge[done], own.count[done], len(self.sources))
        self.completed = np.bincount(self.law, self.jumps)
        self.longest = np.zeros(self.laws)
        np.maximum.at(self.longest, self.law[self.row_edge[done]], self.row_length[done].astype(float))

    def reweighted(self, count: np.ndarray) -> Terms:
        """The same terms with each of `rows` seen so many times. A row not seen at all keeps its terms."""
        terms = copy.copy(self)
        terms._weigh(replace(self.counts, count=count))  # noqa: SLF001
        return terms

    def rough(self, favoured: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Sojourns by edge and mean length by law, to start from.

        Censored sojourns are shared out like the completed ones, or all given to the law `favoured` where they can be.
        """
        counts, done = self.counts, self.counts.completed
        size, time = len(counts.states), self.row_length * counts.count.astype(float)
        claim = self.jumps * (1.0 if favoured is None else np.where(self.law == favoured, 1.0, 1e-9))
        share = claim / np.bincount(self.sources, claim, size)[self.sources]
        waiting, waited = (np.bincount(counts.state[~done], v[~done], size)[self.sources] for v in (counts.count, time))
        exposure = np.bincount(self.row_edge[done], time[done], len(share)) + share * waited
        sojourns = self.jumps if favoured is None else self.jumps + share * waiting
        return sojourns, np.bincount(self.law, exposure) / self.completed

    def contested(self) -> list[int]:
        """The laws that compete for enough censored sojourns to give the likelihood several peaks."""
        counts, laws = self.counts, set()
        for state in np.flatnonzero(np.bincount(self.sources) > 1):
            rivals, own = np.unique(self.law[self.sources == state]), counts.state == state
            waiting = own & ~counts.completed
            outlasting = waiting & (self.row_length >= self.longest[rivals].min())
            doubtful = max(0.2 * counts.count[waiting].sum(), 5 * counts.count[outlasting].sum())
            if len(rivals) > 1 and doubtful >= max(self.completed[rivals].min(), 0.02 * counts.count[own].sum()):
                laws.update(rivals.tolist())
        return sorted(laws)
