"""Semi-Markov processes in continuous time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from smchain.base.types import Start, States, Times
from smchain.errors import ModelError
from smchain.laws.base import SojournLaw
from smchain.laws.scipy_laws import as_frozen, is_frozen, moment
from smchain.models.measures.keywords import OVER, PROCESS_KEYWORDS
from smchain.models.measures.question import Question
from smchain.models.processes import rate_tables
from smchain.models.processes.bracket import Bounds
from smchain.models.processes.continuous import ContinuousModel
from smchain.numerics.rounding import MOST_CELLS, Rounded, RoundedSemiMarkov


class SemiMarkovProcess(ContinuousModel[Bounds, Bounds], keywords=(*PROCESS_KEYWORDS, OVER)):
    """A system whose sojourns follow any laws, such as Weibull wear and lognormal repair.

    Mean times and long-run measures are exact. Measures that depend on time come as `Bounds`, on a default
    grid; `.bounds(step=...)` or `.bounds(width=...)` sets their precision.

    Args:
        transitions: A mapping from `(from, to)` to `(probability, law)`: where a sojourn leads, and how long it
            lasts given that. A law is a frozen `scipy.stats` distribution of positive times, a `PhaseType` or a
            `SwitchOver`. A state with no transition out is absorbing.
        initial: A state, or a mapping from states to probabilities. By default it is the first state.
        down: The failed states.
        states: Their order, with any isolated ones.
    """

    def __init__(
        self,
        transitions: Mapping[tuple[Any, Any], tuple[float, Any]],
        initial: Start | None = None,
        down: States | None = None,
        *,
        states: Iterable[Hashable] | None = None,
    ) -> None:
        space = rate_tables.states_of(transitions, "transitions", states)
        means = {pair: _mean_sojourn(pair, entry) for pair, entry in transitions.items()}
        shares = rate_tables.probability_matrix({pair: entry[0] for pair, entry in transitions.items()}, space)
        self._define(shares, space, initial, down)
        self._weights = self._embedded()
        self._transitions = {pair: (float(share), law) for pair, (share, law) in transitions.items()}
        self._holding = np.where(shares.sum(axis=1) > 0, 0.0, 1.0)
        self._laws = []  # (from, to, probability, law), in the order of the weights
        for pair, share in self.edges().items():
            source, target = (space.code(state, "transitions") for state in pair)
            self._laws.append((source, target, share, as_frozen(transitions[pair][1])))
            self._holding[source] += share * means[pair]

    @property
    def transitions(self) -> dict[tuple[Hashable, Hashable], tuple[float, Any]]:
        """Each transition's probability and sojourn law, by `(from, to)`."""
        return dict(self._transitions)

    def renewal_solution(
        self, times: Times, g: Mapping[Any, Any], minus: Mapping[Any, Any] | None = None, *, start: Start | None = None
    ) -> Bounds:
        """Bounds on the solution of V = (g − minus) + q ∗ V, on the default grid. See `bounds().renewal_solution`."""
        return self.bounds().renewal_solution(times, g, minus, start=start)

    def offers(self, measure: str) -> bool:
        """Whether the measure of this name makes sense here, exactly or as bounds."""
        return super().offers(measure) or self.bounds().offers(measure)

    def _evaluate(self, question: Question) -> Any:
        bounded = self.bounds()
        return question.put_to(bounded) if bounded.offers(question.name) else super()._evaluate(question)

    def _default_steps(self) -> float:
        # A round step may be 2.5 times shorter than the one asked for.
        return min(50_000, MOST_CELLS / 10 / len(self._space) ** 2)

    def _rounded(self, step: float, fast: bool, laws: np.ndarray, counts: np.ndarray, stop: np.ndarray) -> Rounded:
        edges = [edge for edge in self._laws if not stop[edge[0]]]
        return RoundedSemiMarkov(edges, step, fast, laws, counts)

    def _durations(self, edge: int, rng: np.random.Generator, size: int) -> np.ndarray:
        return self._laws[edge][3].rvs(size=size, random_state=rng)

    def _sojourn_tail(self, times: np.ndarray, side: str) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array([getattr(law, side)(times) for *_, law in self._laws]).reshape(-1, len(times)).T


def _mean_sojourn(pair: Any, entry: Any) -> float:
    """The mean of a transition's law, once the law is checked."""
    if not isinstance(entry, tuple | list) or len(entry) != 2:
        raise ModelError(f"Transition {pair!r} must be (probability, law), not {entry!r}.")
    law = as_frozen(entry[1])
    if isinstance(law, SojournLaw) or not is_frozen(law, "cdf", "sf", "mean", "rvs"):
        raise ModelError(
            f"The law of {pair!r} must be a frozen scipy.stats distribution, such as "
            f"stats.weibull_min(2, scale=1000), not {law!r}."
        )
    with np.errstate(all="ignore"):
        at_zero = law.cdf(0.0)
    if np.ndim(at_zero) or np.isnan(at_zero):
        raise ModelError(f"The law of {pair!r} has parameters that are out of range, or are not single numbers.")
    if at_zero > 0:
        raise ModelError(
            f"The law of {pair!r} gives probability {at_zero:.3g} to times of 0 or less. Use a law of "
            "positive times, such as stats.lognorm or stats.truncnorm."
        )
    # A positive variable always has a mean, but SciPy reports some infinite ones as NaN.
    mean = moment(law, 1)
    return mean if mean > 0 else np.inf
