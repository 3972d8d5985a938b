"""Coverage of the 95 % intervals of fault trees whose leaves are fitted to simulated logs.

Each log holds about 15 failures, so the intervals are wide and skewed. The argument is the number of replications.
"""

import sys
import warnings

import numpy as np

import smchain as smc
from benchmarks.tools import print_table

UNITS = {
    name: smc.MarkovChain([[1 - rate, rate], [0.2, 0.8]], ["up", "down"], down="down")
    for name, rate in {"a": 0.01, "b": 0.012, "c": 0.015}.items()
}
# Each system's gate, and the unit that stands at each of its leaves x, y and z.
SYSTEMS = {
    "2 of 3, one fit": (smc.AtLeast(2, *"xyz"), "aaa"),
    "series, three fits": (smc.Or(*"xyz"), "abc"),
    "parallel, three fits": (smc.And(*"xyz"), "abc"),
    "a pair of one fit, in series with another": (smc.Or(smc.And(*"xy"), "z"), "ccb"),
}


def answers(units):
    trees = [
        smc.FaultTree("top", {"top": gate}, dict(zip("xyz", map(units.get, names), strict=True)))
        for gate, names in SYSTEMS.values()
    ]
    return [[tree.reliability(20), tree.steady_state_availability()] for tree in trees]


def main() -> None:
    warnings.filterwarnings("ignore", "A fault tree's time to failure")
    replications, rng = int(sys.argv[1]) if sys.argv[1:] else 400, np.random.default_rng(0)
    truth, covered = np.array(answers(UNITS)), []
    for _ in range(replications):
        fits = {name: smc.fit_markov_chain(unit.simulate(1500, seed=rng)) for name, unit in UNITS.items()}
        lower, upper = np.array([[[each.lower, each.upper] for each in row] for row in answers(fits)]).transpose(
            2, 0, 1
        )
        covered.append((lower <= truth) & (truth <= upper))
    rows = [[name, *(f"{share:.1%}" for share in row)] for name, row in zip(SYSTEMS, np.mean(covered, 0), strict=True)]
    print_table(["system", "reliability", "steady-state availability"], rows)


if __name__ == "__main__":
    main()
