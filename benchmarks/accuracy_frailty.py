"""Coverage with units that differ, with times that were rounded, and in a regression with few failures."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

import smchain as smc
from benchmarks.fleets import covers, percent, unequal_fleet
from benchmarks.tools import print_table
from smchain.base.parallel import replicate

FLEETS, LOGS = 200, 400
UNITS, HORIZON, SCALE, SHAPE, REPAIR, TIME = 100, 365, 70.0, 1.3, 0.5, 30


def frail_fleet(rng: np.random.Generator, variance: float, units: int = UNITS) -> smc.Trajectories:
    """Weibull lives with a gamma factor on each unit's hazard: about 500 failures in a year of days."""
    factors = rng.gamma(1 / variance, variance, units) if variance else np.ones(units)
    return unequal_fleet(rng, np.maximum(factors, 1e-12) / SCALE**SHAPE, HORIZON, SHAPE, REPAIR)


def truths(variance: float) -> tuple[float, float]:
    """A new unit's reliability, and the fleet's MTBF: one over the mean failure frequency."""
    hazard = (TIME / SCALE) ** SHAPE
    factors = stats.gamma(1 / variance, scale=variance).ppf((np.arange(500) + 0.5) / 500) if variance else [1.0]
    lives = np.array([smc.DiscreteWeibull(scale=SCALE * z ** (-1 / SHAPE), beta=SHAPE).mean() for z in factors])
    reliability = (1 + variance * hazard) ** (-1 / variance) if variance else np.exp(-hazard)
    return reliability, 1 / np.mean(1 / (lives + 1 / REPAIR))


def frailty_row(family: str | None, variance: float) -> list:
    reliability, mtbf = truths(variance)

    def once(rng: np.random.Generator) -> list:
        fit = smc.fit(frail_fleet(rng, variance), family=family, frailty=True)
        return [*covers(fit.reliability(TIME), reliability), *covers(fit.mtbf(), mtbf)]

    return [family or "none", variance, *map(percent, np.mean(replicate(once, FLEETS, 1, progress=False), axis=0))]


def rounded_repairs(rng: np.random.Generator, repairs: int = 1000) -> smc.Trajectories:
    """Weibull repairs of scale 2 and shape 2, read at the default step."""
    lengths = 2 * rng.weibull(2, repairs)
    start = np.cumsum(rng.exponential(100, repairs) + np.r_[0, lengths[:-1]])
    rows = pd.DataFrame({"unit": 0, "start": start, "end": start + lengths})
    return smc.read_log(rows, unit="unit", start="start", end="end", window=(0, start[-1] + 50))


def stressed_lives(rng: np.random.Generator) -> smc.Trajectories:
    """24 Weibull lives of shape 3 at four stresses, with a log hazard ratio of 2.5 a level: about 20 failures."""
    stress = np.repeat([0.0, 1, 2, 3], 6)
    life = 1e4 * rng.weibull(3, 24) * np.exp(-2.5 * stress / 3)
    rows = {"unit": range(24), "state": "up", "next_state": np.where(life < 8000, "failed", None), "stress": stress}
    return smc.read_log(pd.DataFrame(rows | {"duration": np.ceil(np.minimum(life, 8000))}), covariates=["stress"])


def parameter_rows() -> Iterator[list]:
    def rows(names: list[str], truth: float, tables: list[pd.DataFrame]) -> Iterator[list]:
        estimate, lower, upper = np.transpose([table[["estimate", "lower", "upper"]] for table in tables])
        for name, values, held in zip(names, estimate, (lower <= truth) & (truth <= upper), strict=True):
            yield [name, truth, f"{np.median(values):.3f}", percent(held.mean())]

    def weibull(rng: np.random.Generator) -> pd.DataFrame:
        fit = smc.fit(rounded_repairs(rng), family={"up": "geometric", "down": "weibull"})
        return fit.parameter_table().query("family == 'weibull'")

    def effects(rng: np.random.Generator) -> pd.DataFrame:
        log = stressed_lives(rng)
        fits = (
            smc.fit_regression(log, "stress", absorbing="failed", baseline=each) for each in ("piecewise", "weibull")
        )
        return pd.concat([fit.coefficients for fit in fits])

    names = ["effect with 20 failures, piecewise baseline", "the same, Weibull baseline"]
    yield from rows(names, 2.5, replicate(effects, LOGS, 3, progress=False))
    yield from rows(
        ["Weibull scale, 1,000 rounded repairs", "its shape"], 2, replicate(weibull, LOGS, 2, progress=False)
    )


def main() -> None:
    print(f"Coverage in %, of {LOGS} logs and of {FLEETS} fleets. Target: at least 92.\n")
    print_table(["parameter", "truth", "median estimate", "coverage"], parameter_rows())
    rows = (frailty_row(family, variance) for family in (None, "weibull") for variance in (0, 0.5, 1))
    print_table(["family", "variance", "new unit's reliability", "fleet's MTBF"], rows)
