"""The one cause that best explains how a log departs from its fit, and the option that mends it."""

from __future__ import annotations

from typing import NamedTuple

from smchain.inference.checks import goodness
from smchain.inference.checks.fleet import Departure, FleetDepartures
from smchain.inference.checks.results import ChiSquare
from smchain.inference.estimators.likelihood.estimator import LikelihoodEstimator
from smchain.inference.observed.history import History, moment_text
from smchain.inference.parts import KernelParts

_ALPHA = 0.004  # for each of the causes
# The least `size` that matters. 0.02 is a rate that changes by a third half-way.
_LEAST_SIZE = {"units": 0.1, "mid_life": 0.02, "drift": 0.02, "shocks": 0.2, "law": 0.05}
_CLOSE = 0.8  # of the best gain


class Cause(NamedTuple):
    """A departure from the model: its `name`, what the log shows, and what to do."""

    name: str
    finding: str
    remedy: str


def diagnose(history: History, *, is_markov: bool = False, has_covariates: bool = False) -> Cause | None:
    """The departure that adds most likelihood, among those that are both beyond chance and large enough to matter."""
    units_differ = has_covariates or history.parts.settings.frailty
    fleet = FleetDepartures(history, units_differ=units_differ)
    tests = {"units": fleet.units(), "drift": fleet.drift(), "shocks": fleet.shocks(), "mid_life": fleet.mid_life()}
    if not units_differ:
        tests["law"] = _wrong_law(history, is_markov)
    found = {name: test for name, test in tests.items() if test.p_value < _ALPHA and test.size >= _LEAST_SIZE[name]}
    if not found:
        return None
    best = max(test.gain for test in found.values())
    close = sorted(
        (name for name in found if found[name].gain >= min(_CLOSE * best, best)), key=lambda name: -found[name].gain
    )
    # Units that differ mimic the other causes, and so win a close call.
    name = "law" if is_markov and "law" in found else "units" if "units" in close else close[0]
    finding, remedy = _wording(name, found[name], history, is_markov)
    if "units" in found and name not in ("units", "law"):  # Mending only the other cause can widen the gap.
        remedy += f" Units differ as well ({found['units'].test.departure}): add frailty=True (--frailty)."
    if is_markov and name in ("units", "mid_life"):
        remedy += " That needs the semi-Markov model, smchain.fit (no --model)."
    if not is_markov and name != "mid_life" and "mid_life" in close:
        remedy += ' A log that begins mid-life would look much the same: see first_sojourn="ongoing".'
    return Cause(name, finding, remedy)


def _wrong_law(history: History, is_markov: bool) -> Departure:
    """Whether the times spent in the up states follow the laws that the fit assumes, if it assumes any."""
    parts = history.parts
    counts, up = parts.counts, (~parts.down).nonzero()[0].tolist()
    tests: list[ChiSquare] = []
    if is_markov:
        tests = [goodness.markov(counts, state) for state in up]
    elif isinstance(parts, KernelParts) and isinstance(estimator := parts.estimator, LikelihoodEstimator):
        by_state, _ = goodness.family(counts, estimator.parameters, estimator.kernel_at)
        tests = [by_state.get(counts.states[state], ChiSquare()) for state in up]
    tests = [test for test in tests if test.df]
    if not tests:
        return Departure(ChiSquare())
    statistic, df = sum(test.statistic for test in tests), sum(test.df for test in tests)
    worst = max(tests, key=lambda test: test.statistic - test.df)
    jumps = counts.count[counts.completed & ~parts.down[counts.state]].sum()
    return Departure(ChiSquare(statistic, df, worst.departure), (statistic - df) / jumps, statistic - 2 * df)


def _wording(name: str, found: Departure, history: History, is_markov: bool) -> tuple[str, str]:
    seen = found.test.departure
    if name == "units":
        return (
            f"Units differ: {seen}.",
            "The model takes units to be alike. Allow for that with frailty=True (--frailty).",
        )
    if name == "mid_life":
        return f"The log seems to begin mid-life: {seen}.", (
            'The model takes units to be new when first seen. If they were not, use first_sojourn="ongoing" '
            "(--first-sojourn ongoing)."
        )
    if name == "drift":
        window = f"{found.since} {moment_text(history.clock, history.last_step)}"
        return f"The failure rate changes over time: {seen}.", (
            f"The model averages over the whole log. For the fleet as it is now, read the log with --window {window} "
            "(window=)."
        )
    if name == "shocks":
        return f"Failures strike many units at once: {seen}.", (
            "The model takes units to fail independently, so its intervals are too narrow. Use those of the observed "
            "figures and of forecast() (--forecast), which allow for bursts, or leave such events out with where= "
            "(--where)."
        )
    if is_markov:
        return f"The rates are not constant: {seen}.", "Use the semi-Markov model, smchain.fit (no --model)."
    return f"The fitted laws miss the data: {seen}.", "Leave out family= (--family), which then assumes no law."
