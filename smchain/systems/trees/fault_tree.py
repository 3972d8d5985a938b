"""Coherent fault trees of independent components that are not repaired."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.arguments import check_kind, is_number
from smchain.base.clock import is_scalar
from smchain.base.states import listing
from smchain.base.types import Times
from smchain.errors import ModelError, SmchainError, UndefinedError
from smchain.laws.lifetimes.lifetime import LawOrModel, Lifetime, area_beyond, offers
from smchain.models.measures.interface import PlainCurve, ProcessMeasures
from smchain.models.measures.question import MEASURES, warn_caller
from smchain.models.plain_times import CLOCK, time_numbers
from smchain.models.semi_markov.quantiles import read_fractions
from smchain.systems.trees.decision_diagram import FAILS, WORKS
from smchain.systems.trees.gates import AtLeast, named
from smchain.systems.trees.tree import Tree

_NO_SURVIVOR = 1e-250


class FaultTree(Tree, ProcessMeasures, keywords=()):
    """A system whose failure, the `top` event, is a coherent function of independent failures.

    Args:
        top: The name of the gate (or leaf) that stands for the system's failure.
        gates: Each gate's name and its `And`, `Or` or `AtLeast`. An event may feed several gates.
        leaves: Each component's name and its lifetime: a failure rate, a law with `sf` and `cdf` (from
            scipy.stats, or a `PhaseType`), or a model. The names alone are enough to study the structure.

    >>> tree = smc.FaultTree("no flow", {"no flow": smc.And("a", "b")}, {"a": 0.01, "b": 0.01})
    >>> tree.minimal_cut_sets(), round(tree.mttf(), 6)
    ([('a', 'b')], 150.0)
    """

    def __init__(
        self, top: str, gates: Mapping[str, AtLeast], leaves: Mapping[str, float | LawOrModel | None] | list[str]
    ) -> None:
        self.leaves = named(dict.fromkeys(leaves) if isinstance(leaves, list | tuple) else leaves, "leaves")
        super().__init__(top, gates, self.leaves)
        self._logic.require_used([self._logic.top], "the top event")
        self._lifetimes = {name: _lifetime(law, name) for name, law in self.leaves.items() if law is not None}

    def probability(self, failed: Mapping[str, float]) -> float:
        """The probability of the top event, given in `failed` the probability that each leaf has failed."""
        chances = np.full(len(self.leaves), np.nan)
        for name, chance in named(failed.to_dict() if isinstance(failed, pd.Series) else failed, "failed").items():
            if not is_number(chance) or not 0 <= chance <= 1:
                raise SmchainError(f"The probability of {name!r} must lie between 0 and 1, not {chance!r}.")
            chances[self._logic.leaf(name, "failed")] = chance
        if missing := [name for name, chance in zip(self.leaves, chances, strict=True) if np.isnan(chance)]:
            raise SmchainError(f"No probability is given for {listing(missing)}.")
        return float(self._diagram.probability(FAILS, (1 - chances).tolist(), chances.tolist()))

    def _solve_reliability(self, times: Times) -> PlainCurve:
        return _curve(times, self._probabilities(WORKS, CLOCK.numbers(times)), "reliability")

    def _solve_unreliability(self, times: Times) -> PlainCurve:
        return _curve(times, self._probabilities(FAILS, CLOCK.numbers(times)), "unreliability")

    def _solve_mttf(self) -> float:
        return area_beyond(functools.partial(self._probabilities, WORKS), 0.0, self._step)

    def _solve_mean_residual_life(self, times: Times) -> PlainCurve:
        ages = time_numbers(times)
        if np.any(self._probabilities(WORKS, ages) < _NO_SURVIVOR):
            raise UndefinedError("The mean residual life is undefined: every unit has already failed.")
        return _curve(times, self._top_event().integrated_residual_life(ages), "mean residual life")

    def _solve_life_quantile(self, fractions: float | Iterable[float]) -> PlainCurve:
        wanted = read_fractions(fractions)
        lives = self._top_event().quantiles(wanted)
        if is_scalar(fractions):
            return float(lives[0])
        return pd.Series(lives, pd.Index(wanted, name="fraction"), name="life quantile")

    def _solve_failure_rate(self, times: Times, kind: str) -> PlainCurve:
        check_kind(kind)
        ages = time_numbers(times)
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = self._rate_over_a_step(ages, kind) if self._step else self._rate_at_an_instant(ages)
        if np.isnan(rates).any():
            warn_caller("The failure rate is NaN where every unit has already failed, or a leaf's density is infinite.")
        return _curve(times, rates, "failure rate")

    def _rate_over_a_step(self, times: np.ndarray, kind: str) -> np.ndarray:
        top = self._top_event()
        before = np.where(top.on_steps(times) > 0, top.cumulative_hazard(np.maximum(times - top.step, 0)), 0.0)
        gained = top.cumulative_hazard(times) - before
        return (gained if kind == "rg" else -np.expm1(-gained)) / top.step

    def _rate_at_an_instant(self, times: np.ndarray) -> np.ndarray:
        """The sum over the leaves of their density times the chance that they are critical, over R."""
        sound, failed = self._leaf_probabilities(times)
        surviving = self._diagram.probability(WORKS, sound, failed)
        density = np.zeros(len(times))
        for code, (name, lifetime) in enumerate(self._lifetimes.items()):
            # The diagram is linear in each leaf, so an imaginary shift gives the slope with no difference of totals.
            shifted = [*sound[:code], sound[code] - 1j, *sound[code + 1 :]]
            opposite = [*failed[:code], failed[code] + 1j, *failed[code + 1 :]]
            early = np.imag(self._diagram.probability(FAILS, shifted, opposite))
            late = -np.imag(self._diagram.probability(WORKS, shifted, opposite))
            density += np.where(surviving > 0.5, early, late) * _density(lifetime, name, times)
        return density / np.where(surviving < _NO_SURVIVOR, np.nan, surviving)

    def _why_not(self, name: str) -> str:
        return (
            f"A FaultTree has no {MEASURES[name].title}: it has no states and no repairs, and describes the first "
            f"failure only. It offers {', '.join(filter(self.offers, MEASURES))}. Build a BDMP for the others."
        )

    @property
    def _step(self) -> float:
        """The step that all the leaves share, or 0."""
        steps = {lifetime.step for lifetime in self._lifetimes.values()}
        return steps.pop() if len(steps) == 1 else 0.0

    def _top_event(self) -> Lifetime:
        top = Lifetime(self, "The tree")
        top.step = self._step
        return top

    def _probabilities(self, outcome: int, times: np.ndarray) -> np.ndarray:
        return np.minimum(self._diagram.probability(outcome, *self._leaf_probabilities(times)), 1.0)

    def _leaf_probabilities(self, times: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        if missing := [name for name in self.leaves if name not in self._lifetimes]:
            raise ModelError(f"No lifetime is given for {listing(missing)}. Map each leaf to a rate or a law.")
        sound = [lifetime.sf(times) for lifetime in self._lifetimes.values()]
        failed = [lifetime.cdf(times) for lifetime in self._lifetimes.values()]
        return sound, failed

    def __repr__(self) -> str:
        return f"<FaultTree {self.top!r}: {len(self.gates)} gates, {len(self.leaves)} leaves>"


def _curve(times: Times, values: np.ndarray, name: str) -> PlainCurve:
    return float(values[0]) if is_scalar(times) else pd.Series(values, index=CLOCK.index(times), name=name)


def _density(lifetime: Lifetime, name: str, times: np.ndarray) -> np.ndarray:
    source = lifetime.source
    if not lifetime.step and hasattr(source, "pdf"):
        return source.pdf(times)
    if not lifetime.step and offers(source, "failure_rate"):
        return np.nan_to_num(np.asarray(source.failure_rate(times))) * lifetime.sf(times)
    raise UndefinedError(
        f"The failure rate needs a density for every leaf, or one step for all, but {name!r} has no density."
    )


class _Exponential:
    """Unlike scipy's, it allows the rate 0."""

    def __init__(self, rate: float) -> None:
        self.rate = rate

    def sf(self, times: np.ndarray) -> np.ndarray:
        return np.exp(-self.rate * times)

    def cdf(self, times: np.ndarray) -> np.ndarray:
        return -np.expm1(-self.rate * times)

    def pdf(self, times: np.ndarray) -> np.ndarray:
        return self.rate * self.sf(times)


def _lifetime(law: Any, name: str) -> Lifetime:
    if is_number(law):
        if not 0 <= law < math.inf:
            raise ModelError(f"The rate of {name!r} must be finite and not negative, not {law!r}.")
        law = _Exponential(float(law))
    lifetime = Lifetime(law, f"The lifetime of {name!r}, if not a rate,")
    if lifetime.clock and lifetime.clock.has_timestamps:
        raise ModelError(f"The model for {name!r} counts time in Timedeltas, and a tree in plain numbers.")
    return lifetime
