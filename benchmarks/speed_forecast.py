"""The forecast and the checks on a simulated fleet of 1,024 units, watched for three years at ten-minute steps."""

import smchain as smc
from benchmarks.tools import best_time, duration, print_table

UNITS, OBSERVED, HORIZON = 1024, 150_000, 50_000
MODEL = smc.SemiMarkovChain(
    {
        ("up", "degraded"): (0.4, smc.DiscreteWeibull(scale=30_000, beta=1.3)),
        ("up", "down"): (0.6, smc.DiscreteWeibull(scale=40_000, beta=0.7)),
        ("degraded", "down"): (1.0, smc.DiscreteWeibull(scale=10_000, beta=1.1)),
        ("down", "up"): (1.0, smc.DiscreteWeibull(scale=20, beta=0.7)),
    },
    down=["down"],
)


def _rows(paths: smc.Trajectories, family: str | None) -> list[list[str]]:
    name = family or "nonparametric"
    fit = smc.fit(paths, family=family)
    sample = fit.forecast(HORIZON, rate="constant").units.iloc[:: UNITS // 8]

    def one_by_one() -> None:
        for row in sample.itertuples():
            fit.unreliability(HORIZON, start=row.state, age=row.age)

    # A new fit each time, since a fit remembers the renewal equations that it has solved.
    forecast = best_time(lambda: smc.fit(paths, family=family).forecast(HORIZON), 3, warm_up=False)
    baseline = best_time(one_by_one, 1, warm_up=False) * UNITS / len(sample)
    return [
        [f"{name} fit and forecast, {HORIZON:,} steps", duration(forecast), duration(baseline), "a few seconds"],
        [f"all checks of the {name} fit", duration(best_time(fit.check, 3)), "", "1 s"],
    ]


def main() -> None:
    paths = MODEL.simulate(OBSERVED, UNITS, seed=1)
    header = ["job", "measured", "unreliability(start=, age=) for each unit, scaled from 8", "target"]
    print_table(header, (row for family in (None, "weibull") for row in _rows(paths, family)))
