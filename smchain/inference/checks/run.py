"""`fit.check`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from smchain.base.labels import listing
from smchain.errors import SmchainError
from smchain.inference.checks import dependence, goodness
from smchain.inference.checks.fleet import FleetDepartures
from smchain.inference.checks.results import Assumption, Check, Checks, ChiSquare
from smchain.inference.estimators.likelihood.estimator import LikelihoodEstimator
from smchain.inference.formulas import check_alpha
from smchain.inference.observed.history import History
from smchain.inference.parts import FitParts, KernelParts

ASSUMPTIONS = {
    assumption.name: assumption
    for assumption in (
        Assumption(
            "markov",
            "Would a Markov chain do?",
            "the chance of leaving a state changes with the time spent there",
            "stays of more than one step",
        ),
        Assumption("family", "Do the fitted laws fit?", "the fitted laws miss the data", "a state whose stays vary"),
        Assumption(
            "next_state",
            "Is a stay's length unrelated to the next state?",
            "the length of a stay depends on the next state",
            "a state that is left for two different states, after stays that vary",
        ),
        Assumption(
            "previous_state",
            "Is the previous state forgotten?",
            "the process remembers the previous state",
            "a state that is entered from two different states, and whose stays vary",
        ),
        Assumption(
            "previous_sojourn",
            "Is the length of the previous stay forgotten?",
            "the process remembers the length of the previous stay",
            "two stays in a row that both vary",
        ),
        Assumption(
            "previous_visit",
            "Is the last visit to the same state forgotten?",
            "the process remembers its last visit to a state, or units differ",
            "a state that a unit visits twice, and whose stays vary",
        ),
        Assumption(
            "calendar_time",
            "Is the process stable over calendar time?",
            "the process changes over calendar time",
            "a state whose stays vary",
        ),
        Assumption("units", "Are the units alike?", "units differ", "several units that are repaired, and no frailty"),
        Assumption(
            "mid_life",
            "Are the units new when first seen?",
            "the log begins mid-life",
            "units that are repaired, and taken as new when first seen",
        ),
        Assumption(
            "shocks",
            "Do units fail one at a time?",
            "failures strike many units at once",
            "the failures of at least four units on one calendar",
        ),
    )
}
_OF_THE_FLEET = {"units": FleetDepartures.units, "mid_life": FleetDepartures.mid_life, "shocks": FleetDepartures.shocks}
_FROM_COUNTS = {"markov": goodness.markov, "next_state": dependence.next_state}
_FROM_PATHS = {
    "previous_state": dependence.previous_state,
    "previous_sojourn": dependence.previous_sojourn,
    "previous_visit": dependence.previous_visit,
    "calendar_time": dependence.calendar_time,
}


def run_checks(parts: FitParts, names: Sequence[str], alpha: float) -> Checks:
    """Test what a fit assumes. With no `names`, run every check that the fit allows.

    An assumption is rejected when its p-value is under `alpha`.
    """
    check_alpha(alpha)
    for name in names:
        if not isinstance(name, str) or name not in ASSUMPTIONS:
            raise SmchainError(f"Unknown check {name!r}. The checks are {listing(ASSUMPTIONS)}.")
        if obstacle := _obstacle(parts, name):
            raise SmchainError(f"The check {name!r} needs {obstacle}.")
    chosen = names or [name for name in ASSUMPTIONS if not _obstacle(parts, name)]
    return Checks([_run(parts, name, alpha) for name in chosen], parts)


def _obstacle(parts: FitParts, name: str) -> str:
    if name == "family" and parts.settings.family is None:
        return 'a parametric fit, such as smchain.fit(log, family="weibull")'
    if name in {*_FROM_PATHS, *_OF_THE_FLEET} and parts.paths is None:
        return "the order of the stays, and this fit holds only their counts. Fit the log again"
    if name in _OF_THE_FLEET and (not parts.down.any() or parts.repairs == "never"):
        return "units that fail and are repaired"
    if name == "calendar_time" and parts.repairs == "never":
        return "the dates of the stays, and this log holds only lifetimes"
    return ""


def _run(parts: FitParts, name: str, alpha: float) -> Check:
    counts, assumption = parts.counts, ASSUMPTIONS[name]
    left = np.unique(counts.state[counts.completed]).tolist()
    if not left:
        return assumption.answer(dict.fromkeys(counts.states, ChiSquare()), alpha)
    if name == "family":
        assert isinstance(parts, KernelParts) and isinstance(parts.estimator, LikelihoodEstimator)
        estimator = parts.estimator
        findings, whole = goodness.family(counts, estimator.parameters, estimator.kernel_at)
        return assumption.answer(findings, alpha, whole)
    if name in _OF_THE_FLEET:
        fleet = FleetDepartures(History(parts), units_differ=parts.settings.frailty)
        return assumption.answer({"any up state": _OF_THE_FLEET[name](fleet).test}, alpha)
    if name in _FROM_COUNTS:
        return assumption.answer({counts.states[state]: _FROM_COUNTS[name](counts, state) for state in left}, alpha)
    paths = parts.log if parts.repairs == "never" else parts.log.expanded()  # A lifetime has no past to weigh.
    return assumption.answer({counts.states[state]: _FROM_PATHS[name](paths, state) for state in left}, alpha)
