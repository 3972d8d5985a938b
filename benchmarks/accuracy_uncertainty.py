"""Coverage of 95 % bands, clustered intervals, bootstraps, quantiles and differences, on simulated data."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

import smchain as smc
from benchmarks.fleets import covers, percent, unequal_fleet
from benchmarks.tools import print_table
from smchain.base.parallel import replicate

REPLICATIONS, FEWER = 1000, 500
BOOTSTRAPS, RESAMPLES = 200, 199
# Mean up times vary from unit to unit: the failure probability a step is gamma distributed with this mean.
MEAN_RATE, REPAIR, HORIZON = 0.02, 0.2, 1000


def shares(once: Callable[[np.random.Generator], list], seed: int, replications: int) -> np.ndarray:
    return np.mean(replicate(once, replications, seed), axis=0)


def band_row(label: str, horizon: int, units: int, seed: int, replications: int, **options: str) -> list:
    model, times = smc.datasets.three_state(), range(101)
    reliability, availability = model.reliability(times), model.availability(times)

    def once(rng: np.random.Generator) -> list:
        fit = smc.fit(model.simulate(horizon, units, rng), **options)
        return [
            covers(fit.reliability(times, band="simultaneous"), reliability).all(),
            covers(fit.reliability(times), reliability).all(),
            covers(fit.availability(times, band="simultaneous"), availability).all(),
        ]

    return [label, f"{replications:,}", *map(percent, shares(once, seed, replications))]


def band_rows() -> Iterator[list]:
    yield band_row("one path of 5,000 steps", 5000, 1, 0, REPLICATIONS)
    yield band_row("one path of 1,000 steps", 1000, 1, 1, FEWER)
    yield band_row("100 units of 100 steps", 100, 100, 2, FEWER)
    yield band_row("one path of 5,000 steps, Weibull fit", 5000, 1, 3, FEWER, family="weibull")


def fleet_availability(shape: float) -> float:
    """The mean over units of the share of the horizon that is spent up, which is the fleet's availability."""
    from scipy import stats

    failure = -np.expm1(-stats.gamma(shape, scale=MEAN_RATE / shape).ppf((np.arange(100_000) + 0.5) / 100_000))
    switching = failure + REPAIR
    return float(np.mean(REPAIR / switching + failure / switching**2 * (1 - (1 - switching) ** HORIZON) / HORIZON))


def gamma_fleet(rng: np.random.Generator, units: int, shape: float) -> smc.Trajectories:
    return unequal_fleet(rng, rng.gamma(shape, MEAN_RATE / shape, units), HORIZON, repair=REPAIR)


def cluster_row(units: int, shape: float, seed: int) -> list:
    truth = fleet_availability(shape)

    def once(rng: np.random.Generator) -> list:
        paths = gamma_fleet(rng, units, shape)
        fit, geometric = smc.fit(paths), smc.fit(paths, family="geometric")
        asked = (fit, True), (geometric, True), (fit, False)
        return [covers(each.steady_state_availability(cluster=cluster), truth).item() for each, cluster in asked]

    return [units, f"{shape**-0.5:.2g}", *map(percent, shares(once, seed, REPLICATIONS))]


def other_rows() -> Iterator[list]:
    model, times, fractions = smc.datasets.three_state(), [5, 20, 100], [0.1, 0.5]
    laws = model.transitions
    worse = smc.SemiMarkovChain(
        laws | {("2", "1"): (0.9, laws["2", "1"][1]), ("2", "3"): (0.1, laws["2", "3"][1])}, "1", "3"
    )
    lives, curve = model.life_quantile(fractions), range(101)

    def pair(rng: np.random.Generator) -> list:
        fit = smc.fit(model.simulate(5000, 1, rng))
        difference = fit.difference(smc.fit(worse.simulate(2500, 1, rng)))
        band = difference.reliability(curve, band="simultaneous")
        return [
            *covers(fit.life_quantile(fractions), lives),
            *covers(difference.reliability(times), model.reliability(times) - worse.reliability(times)),
            *covers(difference.mttf(), model.mttf() - worse.mttf()),
            covers(band, model.reliability(curve) - worse.reliability(curve)).all(),
        ]

    names = "B10", "median life", "difference in reliability, 3 times", "difference in MTTF", "band for a difference"
    for name, held in zip(names, np.split(shares(pair, 20, FEWER), [1, 2, 5, 6]), strict=True):
        yield [name, FEWER, percent(held)]


def bootstrap_rows() -> Iterator[list]:
    model = smc.datasets.three_state()

    def path(rng: np.random.Generator) -> list:
        estimate = smc.fit(model.simulate(5000, 1, rng)).mttf(method="bootstrap", resamples=RESAMPLES, seed=rng)
        return list(covers(estimate, model.mttf()))

    def fleet(rng: np.random.Generator) -> list:
        fit = smc.fit(gamma_fleet(rng, 50, 2))
        return list(covers(fit.steady_state_availability(method="bootstrap", resamples=RESAMPLES, seed=rng), truth))

    truth = fleet_availability(2)
    yield ["bootstrap of one path, MTTF", BOOTSTRAPS, percent(shares(path, 21, BOOTSTRAPS))]
    yield ["bootstrap of 50 unequal units, availability", BOOTSTRAPS, percent(shares(fleet, 22, BOOTSTRAPS))]


def main() -> None:
    print("Whole curves held, in %. Target for the first figure: 93.\n")
    print_table(["data", "replications", "reliability band", "pointwise intervals", "availability band"], band_rows())
    print(f"Steady-state availability of unequal units, in % of {REPLICATIONS:,} replications. Target: 92.\n")
    designs = (100, 1), (50, 2), (10, 2)
    rows = (cluster_row(*design, seed) for seed, design in enumerate(designs, 10))
    print_table(["units", "variation of the rate", "clustered", "clustered, geometric fit", "not clustered"], rows)
    print_table(["interval", "replications", "coverage"], itertools.chain(other_rows(), bootstrap_rows()))
