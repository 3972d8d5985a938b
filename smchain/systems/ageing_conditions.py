"""Sufficient conditions for a lifetime to age, read from its parts: a spare's three laws, or a fault tree's leaves.

At time t the survivors of a spare are a mixture: some still wait, with the hazard λ₀(t), and the others have run
for a time u, with λ₁(u). The spare's hazard is the mean over that mixture, and so has the slope

    mean slope − variance + (share that waits)·λ(t)·(λ₁(0) − λ₀(t)),

where λ is the hazard of the switch. The conditions bound these terms.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from smchain.base.labels import listing
from smchain.errors import ModelError, SmchainError
from smchain.laws.lifetimes.ageing import ageing
from smchain.laws.lifetimes.ageing_classes import Verdict
from smchain.laws.lifetimes.switch_over import SwitchOver
from smchain.systems.trees.components import BasicEvent, Component, TreeLeaf
from smchain.systems.trees.fault_tree import FaultTree

_POINTS, _SURVIVAL, _SLACK = 400, 1e-9, 1e-9
# Each condition in words, and at which times of the grid it holds.
Conditions = Mapping[str, Any]


def ageing_conditions(lifetime: SwitchOver | FaultTree) -> dict[str, Verdict]:
    """Check the known sufficient conditions for a lifetime to age, or to improve with age.

    They say why a lifetime is in a class. A "no" only means that they do not apply: `ageing` then looks at the
    lifetime itself. The parts' laws are checked on a grid.

    Args:
        lifetime: A `SwitchOver` of continuous laws, or a `FaultTree` of components that are not repaired.

    Returns:
        A `Verdict` by class: "ifr" and "dfr" for a SwitchOver, and "ifra" and "nbu" for a FaultTree.

    >>> tree = smc.FaultTree("top", {"top": smc.And("a", "b")}, {"a": 1.0, "b": 2.0})
    >>> smc.ageing_conditions(tree)["ifra"]
    yes: the tree is coherent and each of its leaves is IFRA
    """
    if isinstance(lifetime, SwitchOver):
        return _of_spare(lifetime)
    if isinstance(lifetime, FaultTree):
        return _of_tree(lifetime)
    raise SmchainError(
        f"ageing_conditions takes a SwitchOver or a FaultTree, not a {type(lifetime).__name__}. For a Markov model, "
        "use prove_nbu or prove_nwu."
    )


def _of_tree(tree: FaultTree) -> dict[str, Verdict]:
    """Both classes are closed under the forming of coherent systems of independent components."""
    if not tree.is_coherent:
        return dict.fromkeys(("ifra", "nbu"), Verdict(False, "a Not or an Xor may keep the tree from being coherent"))
    distinct = {id(leaf): (name, leaf) for name, leaf in reversed(tree.leaves.items())}.values()
    found = {name: _classes_of_leaf(name, leaf, tree) for name, leaf in distinct}
    verdicts = {}
    for kind in ("ifra", "nbu"):
        others = tuple(name for name in tree.leaves if name in found and kind not in found[name])
        if others:
            verdicts[kind] = Verdict(False, f"the lifetime of {listing(others)} is not {kind.upper()}", others)
        else:
            verdicts[kind] = Verdict(True, f"the tree is coherent and each of its leaves is {kind.upper()}")
    return verdicts


def _classes_of_leaf(name: str, leaf: TreeLeaf | None, tree: FaultTree) -> list[str]:
    if leaf is None:
        raise ModelError(f"No lifetime is given for {name!r}. Map each leaf to a rate or a law.")
    component = Component(leaf, name, tree.time_unit)
    if component.is_repaired:
        raise ModelError(f"The conditions are for components that are not repaired, and {name!r} is.")
    if isinstance(component.leaf, BasicEvent):
        return [] if component.leaf.probability else ["ifra", "nbu"]
    lifetime: Any = getattr(leaf, "model", leaf)  # A fit is taken at its estimate.
    found = ageing(lifetime)
    # Seen between its own steps, a lifetime stands still, and its average failure rate falls.
    kinds = ("ifra", "nbu") if component.step == tree.common_step else ("nbu",)
    return [kind for kind in kinds if getattr(found, kind)]


def _of_spare(spare: SwitchOver) -> dict[str, Verdict]:
    end = float(spare.mean())
    if not end < np.inf:
        end = 1.0
    first = end * 1e-5
    while spare.sf(end) > _SURVIVAL and end < 1e30 * first:
        end *= 1.5
    times = np.geomspace(first, end, _POINTS)
    waiting, switch, running = (_hazard(getattr(spare, name), name, times) for name in ("before", "switch", "after"))
    fresh = _hazard(spare.after, "after", np.zeros(1))[0]
    with np.errstate(invalid="ignore", over="ignore"):
        if np.ptp(waiting) <= _SLACK * waiting[0] and np.ptp(running) <= _SLACK * running[0]:
            step = running[0] - waiting[0]
            options = _with_constant_rates(spare, times, switch, step if abs(step) > _SLACK * running[0] else 0.0)
        elif spare.refusal:
            unknown = Verdict(False, "with refusals, conditions are only known if before and after are exponential")
            return {"ifr": unknown, "dfr": unknown}
        else:
            options = _with_any_laws(spare, times, waiting, switch, running, fresh)
    return {name: _first_that_holds(each, times) for name, each in options.items()}


def _with_constant_rates(
    spare: SwitchOver, times: np.ndarray, switch: np.ndarray, step: float
) -> dict[str, list[Conditions]]:
    """The slope has the sign of γλ′ + (d − γλ)((1 − γ)λ − w(d − γλ)), where d = λ₁ − λ₀ and a share w runs."""
    refusal, switched = spare.refusal, spare.switch.cdf(times)
    if not step:
        extra = refusal * spare.switch.pdf(times) / (1 - refusal + refusal * spare.switch.sf(times))
        return {
            "ifr": [{"γf/(1 − γF) does not fall": _slope_reaches(extra, times, 0)}],
            "dfr": [{"γf/(1 − γF) does not rise": _slope_reaches(-extra, times, 0)}],
        }
    refusing = refusal * switch if refusal else np.zeros(len(times))
    ifr = {
        "γλ ≤ λ₁ − λ₀": _at_least(step, refusing),
        "γλ does not fall": _slope_reaches(refusing, times, 0),
        # Under the first condition, w is at most F.
        "(1 − γ)λ ≥ F·(λ₁ − λ₀ − γλ)": _at_least((1 - refusal) * switch, switched * (step - refusing)),
    }
    dfr = {"γλ ≥ λ₁ − λ₀": _at_least(refusing, step), "γλ does not rise": _slope_reaches(-refusing, times, 0)}
    return {"ifr": [ifr], "dfr": [dfr]}


def _with_any_laws(
    spare: SwitchOver, times: np.ndarray, waiting: np.ndarray, switch: np.ndarray, running: np.ndarray, fresh: float
) -> dict[str, list[Conditions]]:
    step = fresh - waiting
    share = spare.switch.sf(times) * (1 if spare.before is None else spare.before.sf(times)) / spare.sf(times)
    # The variance is at most the mean square about λ₁(0), and at most a quarter of the squared range.
    about_the_start = {
        "λ₀′ + λδ ≥ δ²": _slope_reaches(waiting, times, step**2 - switch * step),
        "λ₁′ ≥ (λ₁ − λ₁(0))²": _slope_reaches(running, times, (running - fresh) ** 2),
    }
    by_the_range = {
        "δ ≥ 0": _at_least(fresh, waiting),
        "λ₀ does not fall": _slope_reaches(waiting, times, 0),
        "λ₁ does not fall": _slope_reaches(running, times, 0),
        "λδ·(share that waits) ≥ (λ₁ − λ₀)²/4": _at_least(switch * step * share, (running - waiting) ** 2 / 4),
    }
    dfr = {
        "λ₀′ + λδ ≤ 0": _slope_reaches(-waiting, times, switch * step),
        "λ₁ does not rise": _slope_reaches(-running, times, 0),
    }
    return {"ifr": [about_the_start, by_the_range], "dfr": [dfr]}


def _hazard(law: Any, name: str, times: np.ndarray) -> np.ndarray:
    if law is None:
        return np.zeros(len(times))
    if not hasattr(law, "pdf"):
        raise SmchainError(
            f"The conditions need {name} to be a continuous law with `pdf`. `ageing` takes any lifetime."
        )
    with np.errstate(all="ignore"):
        if hasattr(law, "logsf"):
            return np.exp(law.logpdf(times) - law.logsf(times))
        return np.asarray(law.pdf(times) / law.sf(times))


def _at_least(left: np.ndarray | float, right: np.ndarray | float) -> np.ndarray:
    return np.asarray(left >= right - _SLACK * np.abs(right))


def _slope_reaches(values: np.ndarray, times: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """Whether the slope over each interval is at least `least` at both of its ends."""
    least = np.broadcast_to(least, times.shape)
    needed = np.maximum(least[:-1], least[1:]) * np.diff(times)
    return np.asarray(np.diff(values) >= needed - _SLACK * (np.abs(values[1:]) + np.abs(needed)))


def _first_that_holds(options: list[Conditions], times: np.ndarray) -> Verdict:
    breaches = []
    for conditions in options:
        broken = [(text, float(times[np.argmin(holds)])) for text, holds in conditions.items() if not holds.all()]
        if not broken:
            return Verdict(True, ", and ".join(conditions))
        breaches.append(broken[0])
    reason = "; ".join(f"at t = {time:.4g} it is not true that {text}" for text, time in breaches)
    return Verdict(False, reason, tuple(time for _, time in breaches))
