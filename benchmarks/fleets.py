"""Simulated fleets with known truths, for the accuracy benchmarks and the tests."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import smchain as smc
from smchain.trajectories.sojourns import CENSORED, UNKNOWN_AGE, Sojourns

# For each family, the reported parameters of the laws up -> down, up -> service, down -> up and service -> up.
PARAMETERS = {
    "geometric": [{"p": 0.02}, {"p": 0.04}, {"p": 0.2}, {"p": 0.5}],
    "weibull": [{"scale": s, "beta": b} for s, b in [(50, 2.0), (25, 0.8), (5, 1.2), (3, 0.9)]],
    "poisson": [{"lam": 50.0}, {"lam": 25.0}, {"lam": 4.0}, {"lam": 1.0}],
    "negative_binomial": [{"n": n, "p": p} for n, p in [(3, 0.06), (0.8, 0.03), (2, 0.3), (0.7, 0.2)]],
    "uniform": [{"high": 10_000}, {"high": 5_000}, {"high": 2_000}, {"high": 1_500}],
    "lognormal": [{"median": m, "sigma": s} for m, s in [(45, 0.5), (20, 0.9), (4, 0.7), (2, 0.8)]],
}
_LAWS = {
    "geometric": smc.Geometric,
    "weibull": smc.DiscreteWeibull,
    "poisson": smc.Poisson,
    "negative_binomial": smc.NegativeBinomial,
    "uniform": smc.Uniform,
    "lognormal": lambda median, sigma: stats.lognorm(sigma, scale=median),
}
_EDGES = {("up", "down"): 0.6, ("up", "service"): 0.4, ("down", "up"): 1.0, ("service", "up"): 1.0}


def serviced_machine(family: str, parameters: Sequence[dict] | None = None) -> tuple[smc.SemiMarkovChain, pd.Series]:
    """A machine that fails or is serviced, with laws of one family, and its true parameters by name."""
    transitions, truth = {}, {}
    for ((source, target), p), values in zip(_EDGES.items(), parameters or PARAMETERS[family], strict=True):
        transitions[source, target] = p, _LAWS[family](**values)
        named = {"probability": p, **values} if p < 1 else values
        truth.update({f"{source} -> {target}: {name}": value for name, value in named.items()})
    return smc.SemiMarkovChain(transitions, "up", "down"), pd.Series(truth)


def watched_from(paths: smc.Trajectories, start: int, ages_known: bool) -> smc.Trajectories:
    """The same fleet with everything before the step `start` cut off."""
    rows = paths.arrays.take(
        (paths.arrays.start + paths.arrays.duration > start) | (paths.arrays.next_state == CENSORED)
    )
    lost = np.maximum(start - rows.start, 0)
    ages = lost if ages_known else np.where(rows.is_first, UNKNOWN_AGE, 0)
    return replace(paths, arrays=replace(rows, duration=rows.duration - lost, start=rows.start + lost, entry_age=ages))


def unequal_fleet(
    rng: np.random.Generator, rates: np.ndarray, horizon: int, beta: float = 1.0, repair: float = 0.2
) -> smc.Trajectories:
    """Units that alternate between up, with P(L > k) = exp(−rate · k^beta), and a geometric repair."""
    cycles = int(3 * horizon / (1 / repair + rates.max() ** (-1 / beta) / 2)) + 20
    lengths = np.empty((len(rates), 2 * cycles), dtype=np.int64)
    lives = (rng.standard_exponential((len(rates), cycles)) / rates[:, None]) ** (1 / beta)
    lengths[:, ::2], lengths[:, 1::2] = np.minimum(lives, horizon) + 1, rng.geometric(repair, lives.shape)
    ends = lengths.cumsum(axis=1)
    unit, position = np.nonzero(ends - lengths <= horizon)
    end, start, state = ends[unit, position], (ends - lengths)[unit, position], position % 2
    following = np.where(end > horizon, CENSORED, 1 - state)
    rows = Sojourns(unit, state, following, np.minimum(end, horizon) - start, start, 0 * start)
    return smc.Trajectories(rows, ("up", "down"), range(len(rates)), down=("down",))


def loaded_fleet(rng: np.random.Generator, units: int = 200, horizon: int = 300) -> smc.Trajectories:
    """Weibull lives whose hazard is e^0.7 times higher for model "b", and e^0.05 times higher a unit of load."""
    covariates = pd.DataFrame({"model": rng.choice(["a", "b"], units), "load": rng.uniform(40, 60, units)})
    rates = loaded_rate(covariates["model"].to_numpy(), covariates["load"].to_numpy())
    return replace(unequal_fleet(rng, rates, horizon, beta=1.5), covariates=covariates)


def loaded_machine(model: str, load: float) -> smc.SemiMarkovChain:
    """The truth for one unit of `loaded_fleet`."""
    life = smc.DiscreteWeibull(float(np.exp(-loaded_rate(model, load))), 1.5)
    return smc.SemiMarkovChain({("up", "down"): (1, life), ("down", "up"): (1, smc.Geometric(0.2))}, "up", "down")


def loaded_rate(model: np.ndarray | str, load: np.ndarray | float) -> np.ndarray:
    return 1e-3 * np.exp(0.7 * (model == "b") + 0.05 * (load - 50))


def covers(estimate: smc.Estimate, truth: object) -> np.ndarray:
    """Whether each interval holds its true value."""
    true = np.ravel(truth)
    return (np.ravel(estimate.lower) <= true + 1e-12) & (true - 1e-12 <= np.ravel(estimate.upper))


def percent(shares: object) -> str:
    """One coverage, or the range of several."""
    return " to ".join(dict.fromkeys(f"{100 * share:.1f}" for share in (np.min(shares), np.max(shares))))
