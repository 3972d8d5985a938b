"""Whether a fit's replacement policy can be trusted: its interval, its saving, and its advice when nothing wears.

The logs are simulated. If SMCHAIN_FIELD_DATA names the folder of power_transformer.csv, that is compared with ReLife.
"""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import smchain as smc
from benchmarks.tools import duration, print_table

REPLICATIONS = 100
SCALE, WATCHED = 200, 300
# The Weibull shape, the units, and the cost of a failure over that of a planned renewal.
DESIGNS = [(3, 50, 10), (3, 500, 10), (1.7, 200, 10), (1, 50, 10), (1, 500, 10), (1, 100, 200)]
# The discount rate, with ReLife's best age and cost a year for costs of 1 and 10.
RELIFE = [(0, 33.348, 0.0423597), (0.04, 38.902, 0.0219318)]


def _true_cost(law: smc.DiscreteWeibull, age: float, failure_cost: float) -> float:
    if np.isinf(age):
        return failure_cost / law.mean()
    return (1 + (failure_cost - 1) * law.cdf(age)) / law.sf(np.arange(age)).sum()


def _simulated_rows() -> Iterator[list[object]]:
    for number, (shape, units, failure_cost) in enumerate(DESIGNS):
        law = smc.DiscreteWeibull(scale=SCALE, beta=shape)
        model, unplanned = (
            smc.SemiMarkovChain({("up", "down"): (1, law)}, down="down"),
            _true_cost(law, np.inf, failure_cost),
        )
        for family in ("weibull", None):
            rng, outcomes = np.random.default_rng(number), []
            for _ in range(REPLICATIONS):
                fit = smc.fit(model.simulate(WATCHED, units, rng), absorbing="down", family=family)
                policy = fit.replacement_policy(1, failure_cost)
                cost, true = policy.cost_rate, _true_cost(law, policy.age.estimate, failure_cost)
                excess = (policy.saving.estimate - (unplanned - true)) / unplanned
                outcomes.append([policy.replace, cost.lower <= true <= cost.upper, excess])
            yield [shape, units, failure_cost, family or "none", *(f"{100 * x:.1f}" for x in np.mean(outcomes, axis=0))]


def _transformer_rows(path: Path) -> Iterator[list[object]]:
    log = smc.read_log(path, layout="lifetimes", duration="time", event="event", entry="entry")
    fit = smc.fit(log, family="weibull")
    for rate, age, cost in RELIFE:
        times = []
        for _ in range(5):
            started = time.process_time()
            policy = fit.replacement_policy(1, 10, discount_rate=rate)
            times.append(time.process_time() - started)
        yield [rate, f"{policy.age.estimate:.2f}", age, f"{policy.cost_rate.estimate:.5f}", cost, duration(min(times))]


def main() -> None:
    if folder := os.environ.get("SMCHAIN_FIELD_DATA"):
        header = ["discount rate", "best age", "ReLife", "cost a year", "ReLife", "CPU time"]
        print_table(header, _transformer_rows(Path(folder) / "power_transformer.csv"))
    print(f"In % of {REPLICATIONS} logs. The saving's bias is in % of the cost of running to failure.\n")
    header = ["shape", "units", "failure cost", "family", "advised", "true cost covered", "bias of the saving"]
    print_table(header, _simulated_rows())
