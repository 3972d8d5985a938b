"""The coverage of 95 % intervals from a simulated cyclic Weibull model that is seen at irregular visits."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

import smchain as smc
from benchmarks.tools import print_table

REPLICATIONS, SEED = 300, 2026
UNITS, HORIZON = 150, 24.0
LAWS = {("good", "worn"): (6.0, 2.0), ("worn", "failed"): (4.0, 1.5), ("failed", "good"): (2.5, 1.3)}  # scale, shape
ERRORS = {("good", "worn"): 0.05, ("worn", "good"): 0.1}
MODEL = smc.SemiMarkovProcess(
    {pair: (1.0, stats.weibull_min(shape, scale=scale)) for pair, (scale, shape) in LAWS.items()},
    initial="good",
    down="failed",
)
MTTF = MODEL.mttf()


def covered(errors: dict[tuple[str, str], float] | None, index: int) -> dict[str, bool]:
    """Whether each interval of one simulated fleet holds its true value."""
    visits = smc.Schedule(2.0, jitter=0.5, misclassified=errors, step=0.2)
    log = MODEL.simulate(HORIZON, UNITS, np.random.default_rng([SEED, index]), visits=visits)
    fit = smc.fit(log, family="weibull", allowed=list(LAWS), misclassified=errors and list(errors))
    ends, truth = fit.conf_int(), np.ravel(list(LAWS.values()))
    found = dict(zip(ends.index, (ends[0] <= truth) & (truth <= ends[1]), strict=True))
    chances = fit.misclassification()
    for pair, chance in (errors or {}).items():
        found[f"{pair[0]} seen as {pair[1]}"] = chances.lower[pair] <= chance <= chances.upper[pair]
    mttf = fit.mttf()
    return found | {"MTTF": mttf.lower <= MTTF <= mttf.upper}


def rows() -> Iterator[list[str]]:
    runs = [[covered(errors, index) for index in range(REPLICATIONS)] for errors in (None, ERRORS)]
    for name in runs[1][0]:
        yield [name, *(f"{100 * np.mean([each[name] for each in run]):.1f}" if name in run[0] else "" for run in runs)]


def main() -> None:
    error = 100 * math.sqrt(0.95 * 0.05 / REPLICATIONS)
    print(f"Coverage in % of {REPLICATIONS} fleets of {UNITS} units (Monte Carlo error {error:.1f}). Target: 92.\n")
    print_table(["Interval", "Seen rightly", "With misclassification"], rows())
