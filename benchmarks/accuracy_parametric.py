"""Coverage of the 95 % intervals of parametric fits and of the hazard regression, on simulated fleets."""

from collections.abc import Iterator

import numpy as np

import smchain as smc
from benchmarks.fleets import PARAMETERS, covers, loaded_fleet, loaded_machine, percent, serviced_machine, watched_from
from benchmarks.tools import print_table
from smchain.base.parallel import replicate

REPLICATIONS, FEWER = 1000, 500
UNITS = 100
LONG = [{"scale": s, "beta": b} for s, b in [(130_000, 2.0), (60_000, 0.8), (500, 1.2), (100, 0.9)]]


def family_row(label: str, family: str, seed: int, parameters: list | None = None, ages: bool | None = None) -> list:
    """Each unit is watched for four mean up sojourns. With `ages`, that is after it has run for ten times as long."""
    model, truth = serviced_machine(family, parameters)
    mean = model.mean_holding_times()["up"]
    horizon, time = round(4 * mean), min(round(mean), 5000)
    start = 0 if ages is None else 10 * horizon
    replications = REPLICATIONS if parameters is None and ages is None else FEWER
    measures = model.reliability(time), model.mttf(), model.steady_state_availability()

    def once(rng: np.random.Generator) -> list:
        paths = model.simulate(start + horizon, UNITS, rng)
        fit = smc.fit(paths if ages is None else watched_from(paths, start, ages), family=family, initial="up")
        ends = fit.conf_int().loc[truth.index]
        estimates = fit.reliability(time), fit.mttf(), fit.steady_state_availability()
        held = (covers(*pair).item() for pair in zip(estimates, measures, strict=True))
        return [*((ends[0] <= truth) & (truth <= ends[1])), *held, fit.censored / fit.sojourns, fit.converged]

    *held, reliability, mttf, availability, censored, converged = np.mean(replicate(once, replications, seed), axis=0)
    shares = censored, converged, held, reliability, mttf, availability
    return [label, f"{replications:,}", len(held), *map(percent, shares)]


def family_rows() -> Iterator[list]:
    for seed, family in enumerate(PARAMETERS):
        yield family_row(family, family, seed)
    yield family_row("weibull, mean near 100,000 steps", "weibull", 6, LONG)
    yield family_row("weibull, first ages known", "weibull", 7, ages=True)
    yield family_row("weibull, first ages unknown", "weibull", 8, ages=False)


def regression_rows() -> Iterator[list]:
    first, second, times = loaded_machine("a", 45), loaded_machine("b", 55), [20, 50, 100]
    true = np.array([0.7, 0.05, 0, 0])

    def once(rng: np.random.Generator) -> list:
        regression = smc.fit_regression(loaded_fleet(rng), "model + load")
        table, one, other = (
            regression.coefficients,
            regression.given(model="a", load=45),
            regression.given(model="b", load=55),
        )
        return [
            *((table["lower"] <= true) & (true <= table["upper"])),
            *covers(one.reliability(times), first.reliability(times)),
            *covers(one.mttf(), first.mttf()),
            *covers(other.steady_state_availability(), second.steady_state_availability()),
            *covers(one.difference(other).mttf(), first.mttf() - second.mttf()),
        ]

    names = "4 coefficients", "reliability at 3 times", "MTTF", "steady-state availability", "difference in MTTF"
    held = np.split(np.mean(replicate(once, FEWER, 9), axis=0), [4, 7, 8, 9])
    yield from ([name, percent(shares)] for name, shares in zip(names, held, strict=True))


def main() -> None:
    print("Coverage in %. Target for the parameters: 93 to 97.\n")
    header = ["laws", "replications", "parameters", "censored", "converged"]
    print_table([*header, "parameters held", "reliability", "MTTF", "availability"], family_rows())
    print_table([f"regression, {FEWER} replications", "coverage"], regression_rows())
