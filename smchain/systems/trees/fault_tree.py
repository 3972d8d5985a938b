"""Static fault trees of independent components."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smchain.base.arguments import check_kind, probability_value, whole_number
from smchain.base.clock import Clock, is_scalar
from smchain.base.labels import listing
from smchain.base.types import Length, Times
from smchain.errors import ModelError, SmchainError, UndefinedError, warn_caller
from smchain.inference.estimate import Estimate
from smchain.laws.lifetimes.lifetime import Lifetime, area_beyond
from smchain.models.measures.interface import Measures, PlainCurve, PlainCurves, PlainTable
from smchain.models.measures.keywords import Keyword
from smchain.models.measures.question import MEASURES, NO_RESIDUAL_LIFE, UNTIL_FAILURE, Question
from smchain.models.plain_times import CLOCK, by_fraction, over_time, time_numbers
from smchain.models.query import Layout
from smchain.models.semi_markov.solvers.quantiles import read_fractions
from smchain.systems.trees.components import BasicEvent, Component, TreeLeaf, in_unit
from smchain.systems.trees.gates import Gate, Not, Xor, named
from smchain.systems.trees.importance import importance_table
from smchain.systems.trees.intervals import FittedLeaves, system_numbers
from smchain.systems.trees.tree import Tree

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_SURVIVOR = 1e-250
_FAILED, _SOUND = 0, 1
# The measures that are the probability of the top event or of its complement, with the leaves' measure of failure.
_PROBABILITIES = {
    "reliability": ("unreliability", _SOUND),
    "unreliability": ("unreliability", _FAILED),
    "availability": ("unavailability", _SOUND),
    "unavailability": ("unavailability", _FAILED),
    "steady_state_availability": ("steady_state_unavailability", _SOUND),
    "steady_state_unavailability": ("steady_state_unavailability", _FAILED),
}
_CYCLES = ("failure_frequency", "mtbf", "mean_up_time", "mean_down_time")
_LEVEL = Keyword("level", "float", 0.95, "Where a leaf is a fit, the confidence level of the interval.")


class FaultTree(
    Tree,
    Measures[
        float | Estimate, float, pd.Series, PlainCurves, PlainTable, PlainCurve | Estimate, PlainCurve, PlainCurves
    ],
    keywords=(_LEVEL,),
):
    """A system whose failure, the `top` event, is a function of independent components.

    Args:
        top: The name of the gate (or leaf) that stands for the system's failure.
        gates: Each gate's name and its `And`, `Or`, `AtLeast`, `Not`, `Xor` or `House`. An event may feed several.
        leaves: Each component's name and its failure rate, `BasicEvent`, law with `sf` and `cdf` (from scipy.stats,
            or a `PhaseType`), model or fit. With a fit, reliability and availability have intervals. The names
            alone are enough to study the structure.
        time_unit: What the rates and times count, such as "hours". Leaves with a unit of their own are converted.
        notes: What to know about the tree, such as what a reader assumed.

    >>> tree = smc.FaultTree("no flow", {"no flow": smc.And("a", "b")}, {"a": 0.01, "b": 0.01})
    >>> tree.minimal_cut_sets(), round(tree.mttf(), 6)
    ([('a', 'b')], 150.0)
    """

    def __init__(
        self,
        top: str,
        gates: Mapping[str, Gate],
        leaves: Mapping[str, TreeLeaf | None] | list[str],
        *,
        time_unit: str | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self.leaves = named(dict.fromkeys(leaves) if isinstance(leaves, list | tuple) else leaves, "leaves")
        super().__init__(top, gates, self.leaves)
        self._logic.require_used([self._logic.top], "the top event")
        if any(gate.ordered for gate in self._logic.gates.values()):
            raise ModelError("A fault tree does not know in which order events occur. Use a BDMP for a PriorityAnd.")
        if time_unit is not None and not (isinstance(time_unit, str) and time_unit.isalpha()):
            raise ModelError(f'time_unit must be one word, such as "hours", not {time_unit!r}.')
        self.time_unit, self._notes = time_unit, list(notes)
        self.is_coherent = not any(isinstance(gate, Not | Xor) for gate in self._logic.gates.values())
        shared: dict[int, list[int]] = {}
        for code, leaf in enumerate(self.leaves.values()):
            if leaf is not None:
                shared.setdefault(id(leaf), []).append(code)
        names = self._logic.names
        self._components = {
            Component(self.leaves[names[codes[0]]], names[codes[0]], time_unit): codes for codes in shared.values()
        }
        self._fitted = [component for component in self._components if component.fit]
        if self._fitted and not self.is_coherent:
            raise ModelError("A tree with a Not or an Xor has no intervals. Give each fit's .model as its leaf.")
        units = sorted({component.unit for component in self._components if component.unit})
        if len(units) > 1 and time_unit is None:
            raise ModelError(f"The leaves count time in {listing(units)}. Choose one, as in time_unit={units[0]!r}.")

    @property
    def notes(self) -> list[str]:
        """What to know before relying on results: what a file's reader assumed, and the warnings of fitted leaves."""
        doubts = [f"Leaf {each.name!r}: {text}" for each in self._fitted if each.fit for text in each.fit.warnings]
        return [*self._notes, *doubts]

    @property
    def is_timed(self) -> bool:
        """Whether any leaf's probability depends on time."""
        return not all(component.is_constant for component in self._components)

    @property
    def common_step(self) -> float:
        """The step in which all leaves move, or 0 if some move in continuous time or their steps differ."""
        steps = {component.step for component in self._components if not component.is_constant}
        return steps.pop() if len(steps) == 1 else 0.0

    @property
    def is_repaired(self) -> bool:
        """Whether any leaf can work again after a failure."""
        return any(component.is_repaired for component in self._components)

    def probability(self, failed: Mapping[str, float] | None = None, *, time: Length | None = None) -> float:
        """The probability of the top event. Fitted leaves are taken at their estimates.

        Args:
            failed: Probabilities for some or all of the leaves, in place of their own.
            time: When to take the unavailability of the leaves that depend on time; `math.inf` for the long run.

        >>> tree = smc.FaultTree("top", {"top": smc.Or("a", "b")}, dict.fromkeys("ab", smc.BasicEvent(0.1)))
        >>> round(tree.probability(), 6), round(tree.probability({"a": 0.5}), 6)
        (0.19, 0.55)
        """
        return float(self._diagram.probabilities(self._chances(failed, time)[None])[0, _FAILED])

    def importance(self, failed: Mapping[str, float] | None = None, *, time: Length | None = None) -> pd.DataFrame:
        """How much each leaf matters, exactly. `failed` and `time` are as for `probability`.

        Returns:
            A row for each leaf, by falling `fussell_vesely`. Where the top event has the probability P, or P₁ if the
            leaf has failed and P₀ if it cannot, the columns are the leaf's `probability`, `birnbaum` (P₁ − P₀),
            `fussell_vesely` (1 − P₀/P), `risk_achievement` (P₁/P) and `risk_reduction` (P/P₀).
        """
        return importance_table(self._diagram, self._chances(failed, time), list(self.leaves))

    def birnbaum(self, failed: Mapping[str, float] | None = None, *, time: Length | None = None) -> pd.Series:
        """That column of `importance`, in the order of `leaves`. It exists even where the top event cannot occur."""
        slopes = self._diagram.slopes(self._chances(failed, time)[None])[0]
        return pd.Series(slopes, pd.Index(list(self.leaves), name="leaf"), name="birnbaum")

    def plot_importance(
        self,
        failed: Mapping[str, float] | None = None,
        *,
        time: Length | None = None,
        measure: str = "fussell_vesely",
        count: int = 15,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the `count` leaves that rank highest in one column of `importance`, and return the Axes."""
        from smchain.present.plots.models.importance import plot_importance

        return plot_importance(self.importance(failed, time=time), measure, count, ax)

    def likeliest_cut_sets(
        self, count: int = 10, failed: Mapping[str, float] | None = None, *, time: Length | None = None
    ) -> pd.DataFrame:
        """The `count` most probable minimal cut sets, without listing the others. See `probability` for the rest.

        Returns:
            The columns `cut_set`, a tuple of names, and `probability`, the product of its leaves'. Sets that cannot
            occur are left out.
        """
        chances = self._chances(failed, time)[:, _FAILED]
        with np.errstate(divide="ignore"):
            cuts = list(
                itertools.islice(self._cut_sets.cheapest((-np.log(chances)).tolist()), whole_number(count, "count"))
            )
        rows = [(tuple(self._logic.names[code] for code in cut), chances[cut].prod()) for cut in cuts]
        return pd.DataFrame(rows, columns=["cut_set", "probability"])

    def offers(self, measure: str) -> bool:
        """Whether the measure of this name makes sense for these gates and leaves."""
        return self._objection(measure) is None

    def _objection(self, name: str) -> str | None:
        if name not in (*_PROBABILITIES, *UNTIL_FAILURE, *_CYCLES):
            return "it has no states. Build a BDMP for that."
        if not self.is_coherent and name in (*UNTIL_FAILURE, *_CYCLES):
            return "with a Not or an Xor, a failure can end the top event. Ask for probability or unavailability."
        if self._fitted and name not in _PROBABILITIES:
            return "with a fit as a leaf, only probabilities have intervals. For a plain value, use the fit's .model."
        if name in _CYCLES and not self.is_repaired:
            return "no leaf is repaired. Give leaves a repair rate, as in BasicEvent(rate=1e-3, repair_rate=0.1)."
        if name in _CYCLES and sum(len(codes) for each, codes in self._components.items() if each.step) > 1:
            return "leaves that move in whole steps can fail at the same instant. Use models in continuous time."
        return None

    def _evaluate(self, question: Question) -> Any:
        name, arguments = question.name, dict(question.arguments)
        if objection := self._objection(name):
            raise UndefinedError(f"This FaultTree has no {MEASURES[name].title}: {objection}")
        if question.options and not self._fitted:
            raise SmchainError("level= sets an interval, and no leaf of this tree is a fit.")
        if missing := [name for name, leaf in self.leaves.items() if leaf is None]:
            raise ModelError(f"No lifetime is given for {listing(missing)}. Map each leaf to a rate or a law.")
        if name in UNTIL_FAILURE:
            self._warn_of_repairs()
        if "times" in arguments:
            arguments["times"] = in_unit(arguments["times"], self.time_unit)
        if name in _PROBABILITIES:
            return self._probability_measure(replace(question, arguments=arguments))
        return getattr(self, f"_solve_{name}")(**arguments)

    @functools.cached_property
    def _spared_by_repair(self) -> list[str]:
        """The repaired leaves, apart from those that fail the system alone, whose repair comes too late."""
        names = [
            self._logic.names[code] for each, codes in self._components.items() if each.is_repaired for code in codes
        ]
        return [name for name in names if self.works(name)]

    def _warn_of_repairs(self) -> None:
        if self._spared_by_repair:
            warn_caller(
                f"A fault tree's time to failure ignores the repairs of {listing(self._spared_by_repair, 4)}, so it is "
                "pessimistic. Its availability counts them. For reliability with repairs, build a BDMP."
            )

    def _probability_measure(self, question: Question) -> PlainCurve | Estimate:
        (of_leaves, side), asked = _PROBABILITIES[question.name], question.arguments.get("times")
        times = None if question.name.startswith("steady") else CLOCK.numbers(asked)
        ask: Callable[..., np.ndarray] = Component.lifetime if of_leaves == "unreliability" else Component.state
        leaves = self._exact_leaves(ask, times)
        index = None if times is None or is_scalar(asked) else CLOCK.index(times)
        layout = Layout(question.title, "probability", Clock(unit=self.time_unit or "time units"), index)
        if not self._fitted:
            return layout.present(self._diagram.probabilities(leaves)[:, [side]])
        level = question.options.get("level", 0.95)
        fitted = [
            FittedLeaves(each.fit, codes, each.estimate(of_leaves, times, level).numbers)
            for each, codes in self._components.items()
            if each.fit
        ]
        return Estimate(layout, system_numbers(self._diagram, leaves, fitted, side), level, "auto")

    def _exact_leaves(self, ask: Callable[..., np.ndarray], times: np.ndarray | None) -> np.ndarray:
        """`[time, leaf, (failed, sound)]`, with the places of fits left empty."""
        leaves = np.full((1 if times is None else len(times), len(self.leaves), 2), np.nan)
        for component, codes in self._components.items():
            if not component.fit:
                leaves[:, codes] = ask(component, times)[:, None]
        return leaves

    def _chances(self, failed: Mapping[str, float] | None, time: Length | None) -> np.ndarray:
        """`[leaf, (failed, sound)]`, from the arguments of `probability`."""
        if time is not None and not is_scalar(time):
            raise SmchainError("time must be one time. For several, ask for unavailability(times).")
        times = None if time is None or time == math.inf else CLOCK.numbers(in_unit(time, self.time_unit), "time")
        chances = np.full((len(self.leaves), 2), np.nan)
        given = failed.to_dict() if isinstance(failed, pd.Series) else {} if failed is None else failed
        for name, chance in named(given, "failed").items():
            probability_value(chance, f"The probability of {name!r}")
            chances[self._logic.leaf(name, "failed")] = chance, 1 - chance
        for component, codes in self._components.items():
            leaf, free = component.leaf, [code for code in codes if math.isnan(chances[code, 0])]
            if isinstance(leaf, BasicEvent) and leaf.is_constant:
                chances[free] = leaf.probability, 1 - leaf.probability
            elif free and time is not None:
                chances[free] = component.state(times)
        if missing := [self._logic.names[code] for code in np.flatnonzero(np.isnan(chances[:, 0]))]:
            is_timed = all(self.leaves[name] is not None for name in missing)
            advice = "They depend on time: give time=, the mission time." if is_timed else "Give each in failed=."
            raise SmchainError(f"No probability is given for {listing(missing)}. {advice}")
        return chances

    def _solve_failure_frequency(self) -> float:
        """The sum over the leaves of their own frequency times the chance that they are critical."""
        slopes = self._diagram.slopes(self._exact_leaves(Component.state, None))[0]
        return float(sum(slopes[codes].sum() * each.failure_frequency() for each, codes in self._components.items()))

    def _solve_mtbf(self) -> float:
        if frequency := self._solve_failure_frequency():
            return 1 / frequency
        raise UndefinedError("The long run holds no cycle of failure and repair: the system stays up, or stays down.")

    def _solve_mean_up_time(self) -> float:
        return float(self.steady_state_availability()) * self._solve_mtbf()

    def _solve_mean_down_time(self) -> float:
        return float(self.steady_state_unavailability()) * self._solve_mtbf()

    def _solve_mttf(self) -> float:
        return area_beyond(self._first_failure.sf, 0.0, self.common_step)

    def _solve_mean_residual_life(self, times: Times) -> PlainCurve:
        ages = time_numbers(times)
        if np.any(self._first_failure.sf(ages) < _NO_SURVIVOR):
            raise UndefinedError(NO_RESIDUAL_LIFE)
        return over_time(times, self._first_failure.integrated_residual_life(ages), "mean residual life")

    def _solve_life_quantile(self, fractions: float | Iterable[float]) -> PlainCurve:
        wanted = read_fractions(fractions)
        return by_fraction(fractions, wanted, self._first_failure.quantiles(wanted))

    def _solve_failure_rate(self, times: Times, kind: str) -> PlainCurve:
        check_kind(kind)
        ages = time_numbers(times)
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = self._rate_over_a_step(ages, kind) if self.common_step else self._rate_at_an_instant(ages)
        if np.isnan(rates).any():
            warn_caller("The failure rate is NaN where every unit has already failed, or a leaf's density is infinite.")
        return over_time(times, rates, "failure rate")

    def _rate_over_a_step(self, times: np.ndarray, kind: str) -> np.ndarray:
        top = self._first_failure
        before = np.where(top.on_steps(times) > 0, top.cumulative_hazard(np.maximum(times - top.step, 0)), 0.0)
        gained = top.cumulative_hazard(times) - before
        return (gained if kind == "rg" else -np.expm1(-gained)) / top.step

    def _rate_at_an_instant(self, times: np.ndarray) -> np.ndarray:
        """The sum over the leaves of their density times the chance that they are critical, over R."""
        leaves = self._exact_leaves(Component.lifetime, times)
        surviving, slopes = self._diagram.probabilities(leaves)[:, _SOUND], self._diagram.slopes(leaves)
        density = sum(slopes[:, codes].sum(axis=1) * each.density(times) for each, codes in self._components.items())
        return density / np.where(surviving < _NO_SURVIVOR, np.nan, surviving)

    @property
    def _first_failure(self) -> Lifetime:
        def chances(times: np.ndarray) -> np.ndarray:
            return self._diagram.probabilities(self._exact_leaves(Component.lifetime, times))

        return Lifetime(_TopLaw(chances, self.common_step), "The tree")

    def __repr__(self) -> str:
        return f"<FaultTree {self.top!r}: {len(self.gates)} gates, {len(self.leaves)} leaves>"


class _TopLaw:
    """The time to the top event as a law."""

    def __init__(self, chances: Callable[[np.ndarray], np.ndarray], common_step: float) -> None:
        self._chances, self.common_step = chances, common_step

    def sf(self, times: np.ndarray) -> np.ndarray:
        return self._chances(times)[:, _SOUND]

    def cdf(self, times: np.ndarray) -> np.ndarray:
        return self._chances(times)[:, _FAILED]
