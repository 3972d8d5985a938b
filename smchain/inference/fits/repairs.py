"""Which measures a log with no repair times can give, and why it cannot give the others."""

from __future__ import annotations

from smchain.models.measures.question import MEASURES
from smchain.trajectories.core import Repairs

_OF_REPAIRS = {
    "availability",
    "unavailability",
    "maintainability",
    "mttr",
    "mean_down_time",
    "steady_state_availability",
    "steady_state_unavailability",
    "stationary_distribution",
}
_OF_RENEWALS = {"mtbf", "mean_up_time", "failure_frequency", "cost_rate"}
# These follow a unit past its first failure, where the kernel of such a log ends.
_PAST_A_FAILURE = {
    "state_probabilities",
    "probability_in",
    "transition_function",
    "mean_first_passage_times",
    "renewal_density",
    "renewal_function",
    "expected_visits",
    "expected_jumps",
    "expected_time_in",
    "expected_reward",
}


def why_not(name: str, repairs: Repairs, renews: bool) -> str:
    """Why a measure does not exist, or nothing. `renews` says whether the fit can follow repairs of no length."""
    if repairs == "timed" or name not in MEASURES:
        return ""
    title = MEASURES[name].title
    if repairs == "never":
        lacking = name in _OF_REPAIRS | _OF_RENEWALS
        return f"The log holds lifetimes, with no repair, so there is no {title}." if lacking else ""
    if name in _OF_REPAIRS | _PAST_A_FAILURE:
        return f"The log has no repair times, so there is no {title}."
    if not renews and name in _OF_RENEWALS | {"expected_failures", "expected_cost", "discounted_cost"}:
        return f'With no repair times, this fit has no {title}. smchain.fit has, also with family="geometric".'
    return ""
