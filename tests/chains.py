"""Chains and measures that several test files share."""

import numpy as np

import smchain as smc


def three_state():
    return smc.SemiMarkovChain(
        {
            ("1", "2"): (1.00, smc.Geometric(0.8)),
            ("2", "1"): (0.95, smc.DiscreteWeibull(0.3, 0.5)),
            ("2", "3"): (0.05, smc.DiscreteWeibull(0.5, 0.7)),
            ("3", "1"): (1.00, smc.DiscreteWeibull(0.6, 0.9)),
        },
        initial="1",
        down=["3"],
    )


def random_kernel(seed, states=4, longest=4, absorbing=()):
    q = np.random.default_rng(seed).random((longest + 1, states, states)) + 0.05
    q[0] = 0
    q *= 1 - np.eye(states)
    q /= q.sum(axis=(0, 2))[:, None]
    q[:, list(absorbing)] = 0
    return q


COSTS = {0: 0.5, 3: 3.0, (0, 2): 4.0, (1, 3): 9.0, (2, 0): 1.0}
TIMES = [0, 1, 2, 5, 9]
# Every measure with its arguments, for states 0 to 3.
MEASURES = {
    **dict.fromkeys(
        [
            "transition_matrix",
            "mean_holding_times",
            "mean_first_passage_times",
            "mttf",
            "mttr",
            "mean_up_time",
            "mean_down_time",
            "mtbf",
            "stationary_distribution",
            "steady_state_availability",
            "steady_state_unavailability",
            "failure_frequency",
            "time_before_failure",
            "absorption_probabilities",
            "absorption_times",
        ],
        (),
    ),
    **dict.fromkeys(
        [
            "sojourn_pmf",
            "sojourn_cdf",
            "kernel",
            "cumulative_kernel",
            "holding_pmf",
            "holding_cdf",
            "holding_sf",
            "renewal_density",
            "renewal_function",
            "transition_function",
            "reliability",
            "unreliability",
            "availability",
            "unavailability",
            "maintainability",
            "failure_rate",
            "expected_failures",
            "state_probabilities",
            "mean_residual_life",
        ],
        (TIMES,),
    ),
    "probability_in": (TIMES, [0, 2]),
    "expected_visits": (TIMES, [0, 2]),
    "expected_jumps": (TIMES, [0, 3], [1, 2]),
    "expected_time_in": (TIMES, [1, 2]),
    "expected_reward": (TIMES, {0: 2.0, 1: 0.5, 3: -3.0}),
    "expected_cost": (TIMES, COSTS),
    "cost_rate": (COSTS,),
    "discounted_cost": (COSTS, 0.07),
}


def flat(result):
    return np.asarray(result, dtype=float).ravel()
