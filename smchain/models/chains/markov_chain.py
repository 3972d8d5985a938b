"""The Markov chain in discrete time: its classes, its long run and its spectral form."""

from __future__ import annotations

import functools
import os
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from smchain.base.arguments import whole_number
from smchain.base.clock import Clock
from smchain.base.labels import listing
from smchain.base.types import Length, Seed, Start, State, States
from smchain.errors import UndefinedError
from smchain.laws.families import Geometric
from smchain.models.chains.matrix import stochastic_matrix
from smchain.models.chains.measures import MatrixMeasures
from smchain.models.labelled import Restartable
from smchain.models.measures.interface import ChainMeasures
from smchain.models.processes.lumping import Partition, lump_rates
from smchain.models.query import Query, stacked
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.replaceable import ReplaceableChain
from smchain.models.semi_markov.semi_markov_chain import SemiMarkovChain
from smchain.numerics.markov import elimination, stepping
from smchain.numerics.markov.m_matrix import off_diagonal
from smchain.trajectories.core import Trajectories
from smchain.trajectories.schedule import VisitsAsked

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MarkovChain(MatrixMeasures, ReplaceableChain, Restartable, ChainMeasures):
    """A chain whose next state depends only on its present one.

    It answers every measure of a SemiMarkovChain, with the same meaning: a visit or a jump is a change of
    state. Only `transition_matrix` differs, in that it keeps the probability of staying.

    Args:
        matrix: The probabilities of going from each state (rows) to each in one step: an array, a sparse matrix, a
            labelled DataFrame, or a mapping from `(from, to)`, in which a state with no entry is absorbing.
        states: Their names. By default they are the labels, or 0, 1, ...
        initial: A state, or a mapping from states to probabilities. By default it is the first state.
        down: The failed states.
        step: How long a step lasts: a number, or a length such as "1h".
    """

    def __init__(
        self,
        matrix: ArrayLike | sparse.sparray | pd.DataFrame | Mapping[tuple[Any, Any], float],
        states: Iterable[Hashable] | None = None,
        initial: Start | None = None,
        down: States | None = None,
        *,
        step: Length | Clock = 1,
    ) -> None:
        self._matrix, space = stochastic_matrix(matrix, states)
        self.clock = step if isinstance(step, Clock) else Clock(step)
        self._set_states(space, initial, down)

    def to_semi_markov(self) -> SemiMarkovChain:
        """The same chain, written with geometric sojourns."""
        return self._semi_markov

    @functools.cached_property
    def _semi_markov(self) -> SemiMarkovChain:
        moves = off_diagonal(self._matrix)
        exits, (sources, targets) = moves.sum(axis=1), np.nonzero(moves)
        laws = {source: Geometric(min(exits[source], 1.0)) for source in np.unique(sources)}
        shares = moves[sources, targets] / exits[sources]
        kernel = Kernel(len(moves), sources, targets, shares, [laws[source] for source in sources])
        return SemiMarkovChain.from_coded(kernel, self.coded, self.clock)

    @property
    def coded_kernel(self) -> Kernel:
        """The kernel of `to_semi_markov()`, with states as codes and times in steps."""
        return self._semi_markov.coded_kernel

    @property
    def _jump_weights(self) -> np.ndarray:
        return self._matrix

    def _answer(self, query: Query, **options: Any) -> Any:
        self._start(options)
        values = stacked([answer.value for answer in query.evaluate(self.coded_kernel)])
        return self._present(query.layout, values * query.layout.step_factor)

    def _solve_transition_matrix(self, **options: Any) -> Any:
        if options.get("start") is not None:
            return self.state_probabilities(self.step, **options)
        self._start(options)
        return pd.DataFrame(self._matrix.copy(), self._space.index("from"), self._space.index("to"))

    @property
    def absorbing(self) -> tuple[Hashable, ...]:
        """The states that are never left."""
        return self._space.chosen(~off_diagonal(self._matrix).any(axis=1))

    @property
    def is_irreducible(self) -> bool:
        """Whether every state leads to every other."""
        return len(self._classes) == 1

    @property
    def is_ergodic(self) -> bool:
        """Whether the chain is irreducible and aperiodic, so that every n-step law has the same limit."""
        return self.is_irreducible and self.period() == 1

    def period(self, state: State | None = None) -> int:
        """The period of a state, or of an irreducible chain. It is 0 for a state that cannot be returned to."""
        if state is None and not self.is_irreducible:
            raise UndefinedError("Each class of this chain has its own period. Name a state, or use classify().")
        code = 0 if state is None else self._space.code(state, "state")
        return self._period(next(members for members in self._classes if code in members))

    def _period(self, members: np.ndarray) -> int:
        return stepping.period(self._matrix[np.ix_(members, members)] > 0)

    def classify(self) -> pd.DataFrame:
        """One row a state: its class (a position in `communicating_classes`), its kind and its period.

        `mean_return_time` is the mean time until the chain is in the state again, where staying counts.
        """
        number, period = np.zeros((2, len(self._space)), dtype=int)
        for position, members in enumerate(self._classes):
            number[members], period[members] = position, self._period(members)
        with np.errstate(divide="ignore", over="ignore"):
            returns = 1 / self.stationary_distributions().to_numpy().sum(axis=0)
        columns = {
            "class": number,
            "recurrent": self._recurrent,
            "absorbing": ~off_diagonal(self._matrix).any(axis=1),
            "period": period,
            "mean_return_time": self.clock.from_steps(returns),
        }
        return pd.DataFrame(columns, index=self._space.index())

    def _solve_stationary_distribution(self, **options: Any) -> Any:
        law = elimination.limiting_law(self._matrix, self._start(options))
        return self._laid_out("stationary probability", "probability", law[None], None, self._space.index())

    def stationary_distributions(self) -> pd.DataFrame:
        """The stationary law of each closed class, one row a class. Every stationary law is a mix of these."""
        laws = [elimination.stationary_law(self._matrix, members) for members in self._closed]
        return pd.DataFrame(laws, index=self._closed_index(), columns=self._space.index())

    def most_probable_states(self, count: int = 10, *, start: Start | None = None) -> pd.Series:
        """The `count` largest long-run probabilities, largest first."""
        return self.stationary_distribution(start=start).nlargest(whole_number(count, "count"))

    def eigenvalues(self) -> np.ndarray:
        """The eigenvalues of the transition matrix, largest modulus first. They may be complex.

        The first is 1. The modulus of the second is the factor by which each step wears down a transient.
        """
        values = np.linalg.eigvals(self._matrix)
        return values[np.lexsort((-values.imag, -values.real.round(12), -np.abs(values).round(12)))]

    def lump(self, partition: Partition) -> MarkovChain:
        """The chain on blocks of states, as `MarkovProcess.lump` makes it. An approximate lumping warns."""
        lumping = lump_rates(off_diagonal(sparse.csr_array(self._matrix)), self.coded, partition)
        moves, space = lumping.rates.toarray(), lumping.coded.space
        matrix = moves + np.diag(np.maximum(1 - moves.sum(axis=1), 0))
        initial = dict(zip(space.labels, lumping.coded.initial, strict=True))
        return MarkovChain(matrix, space.labels, initial, space.chosen(lumping.coded.down), step=self.clock)

    def _solve_absorption_probabilities(self, **options: Any) -> Any:
        law, chances = self._start(options), elimination.absorption_probabilities(self._matrix, self._closed)
        if options.get("start") is None:
            labels = self._state_and_class_pairs()
        else:
            chances, labels = np.minimum(law @ chances, 1), self._closed_index()
        return self._laid_out("absorption probability", "probability", chances[None], None, labels)

    def _solve_absorption_times(self, **options: Any) -> Any:
        law, means = self._start(options), elimination.mean_time_to(self._matrix, self._recurrent)
        if options.get("start") is None:
            return self._laid_out("absorption time", "duration", means[None], None, self._space.index())
        return self._laid_out("absorption time", "duration", np.array([law[law > 0] @ means[law > 0]]), None)

    def _solve_time_before_failure(self, **options: Any) -> Any:
        up = ~self._failed
        steps = elimination.occupation(self._matrix, self._start(options), up)[None, up]
        return self._laid_out("time before failure", "duration", steps, None, self._space.index()[up])

    def spectral_reliability(self, *, start: Start | None = None, age: Length | None = None) -> pd.DataFrame:
        """The terms of R(n) = Σ coefficient · eigenvalueⁿ after n steps, slowest first. They may be complex.

        The form is checked against `reliability`, and refused where it does not exist or loses its digits.
        `start` and `age` are as for `reliability`. The result has the columns `eigenvalue` and `coefficient`.
        """
        law, down = self._start({"start": start, "age": age}), self._failed
        seen = elimination.reachable(self._matrix, law > 0, ~down) & ~down
        steps = np.union1d(np.arange(2 * seen.sum() + 1), 2 ** np.arange(53))
        exact = self._passage(law, steps, down)[:, 0]
        steps, exact = steps[exact > 1e-30], exact[exact > 1e-30]
        values, coefficients = _spectral_terms(self._matrix[np.ix_(seen, seen)], law[seen])
        weight = np.abs(coefficients).sum()
        sound = weight < 1e6 and (1 not in values or not elimination.leading_to(self._matrix, down, seen)[seen].all())
        # Terms that are zero but for rounding are dropped, unless the far tail turns out to need them.
        for kept in (np.abs(coefficients) > 1e-12 * weight, coefficients != 0):
            with np.errstate(over="ignore", invalid="ignore"):
                series = values[kept] ** steps[:, None] @ coefficients[kept]
            if sound and np.allclose(series, exact, rtol=1e-6, atol=0):
                return pd.DataFrame({"eigenvalue": values[kept], "coefficient": coefficients[kept]})
        raise UndefinedError(
            "This reliability is not a sum of powers, or not to six digits: the up states have repeated "
            "eigenvalues, or eigenvalues too close to each other or to 1. `reliability` is exact at any time."
        )

    def _solve_life_quantile(self, fractions: float | Iterable[float], **options: Any) -> Any:
        self._start(options)
        return super()._solve_life_quantile(fractions, start=options.get("start"))

    def loglikelihood(self, paths: Trajectories) -> float:
        """The log-likelihood of trajectories, given each unit's first state."""
        return self._semi_markov.loglikelihood(paths)

    def simulate(
        self,
        horizon: Length,
        units: int = 1,
        seed: Seed = None,
        *,
        start: Start | None = None,
        visits: VisitsAsked | None = None,
    ) -> Trajectories:
        """Independent paths observed at times 0 to `horizon`. The cost follows the jumps, not the steps.

        Args:
            horizon: How long each unit is observed.
            units: How many units to simulate.
            seed: A whole number or a NumPy generator, for a repeatable result.
            start: A state, or a mapping from states to probabilities, in place of `initial`.
            visits: The time between inspections, or a `Schedule`. The result is then `Inspections`.

        Returns:
            Trajectories, which `smchain.fit` takes.
        """
        return self._semi_markov.simulate(horizon, units, seed, start=start, visits=visits)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the state diagram, with the probability of each step."""
        from smchain.present.plots.models.diagram import plot_diagram

        return plot_diagram(self.states, self.edges(), down=self.down, ax=ax)

    def edges(self) -> dict[tuple[Hashable, Hashable], float]:
        """The positive one-step probabilities, by `(from, to)`."""
        labels = self.states
        return {(labels[i], labels[j]): float(self._matrix[i, j]) for i, j in np.argwhere(self._matrix)}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the chain as a TOML file, which `smchain.load` opens."""
        from smchain.storage.models import save_model

        save_model(self, path)

    def __repr__(self) -> str:
        down = f", down: {listing(self.down)}" if self.down else ""
        title = f"{type(self).__name__} with {len(self.states)} states, step {self.step}{down}"
        return f"{title}\n{self.transition_matrix().to_string(max_rows=12, max_cols=12)}"


def _spectral_terms(matrix: np.ndarray, law: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct eigenvalues, largest first, and their coefficients in law·matrixⁿ·1."""
    values, vectors = np.linalg.eig(matrix)
    try:
        coefficients = (law @ vectors) * np.linalg.solve(vectors, np.ones(len(law)))
    except np.linalg.LinAlgError:
        coefficients = np.full(len(law), np.inf)
    values = np.where(np.abs(values - 1) < 1e-14, 1, values)  # A closed class of up states.
    _, first, group = np.unique(-values.round(13), return_index=True, return_inverse=True)
    merged = np.zeros(len(first), dtype=coefficients.dtype)
    np.add.at(merged, group, coefficients)
    order = np.argsort(-np.abs(values[first]).round(13), kind="stable")
    return values[first][order], merged[order]
