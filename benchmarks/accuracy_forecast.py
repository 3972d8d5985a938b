"""How often a forecast's 95 % intervals hold the true mean, and the total that then comes about.

The fleets are simulated, so the model holds. What the default forecast then costs in width is measured too.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import smchain as smc
from benchmarks.tools import print_table
from smchain.inference.forecasting.backtest import log_until
from smchain.inference.forecasting.expectations import Expectation, Starts

REPLICATIONS = 500
MODEL = smc.SemiMarkovChain(
    {
        ("up", "down"): (1, smc.DiscreteWeibull(scale=300, beta=0.8)),
        ("down", "up"): (1, smc.DiscreteWeibull(scale=10, beta=0.8)),
    },
    down=["down"],
)
DOWN = np.array([False, True])
# Units, steps observed, horizon and family.
DESIGNS: list[tuple[int, int, int, Any]] = [
    (200, 600, 60, None),
    (200, 600, 60, "weibull"),
    (20, 600, 60, None),
    (50, 600, 600, None),
]


def _hits(units: int, observed: int, horizon: int, family: Any, rng: np.random.Generator) -> list[float]:
    whole = MODEL.simulate(observed + horizon, units, rng)
    past, rows = log_until(whole, observed), whole.arrays
    fit = smc.fit(past, family=family)
    result, drifting = fit.forecast(horizon, rate="constant"), fit.forecast(horizon).fleet
    table, fleet = result.units, result.fleet

    now = Starts((table["state"] == "down").to_numpy(int), table["age"].to_numpy(int), np.ones(units, dtype=bool))
    kinds = Expectation.failures, Expectation.failing, Expectation.downtime
    truth = np.array([kind(MODEL._kernel, DOWN, horizon).answer(now, 2).value for kind in kinds])
    ends = rows.start + rows.duration
    failed = (rows.next_state == 1) & (ends > observed)
    downtime = np.maximum(ends - np.maximum(rows.start, observed), 0) @ DOWN[rows.state]
    happened = np.array([failed.sum(), len(np.unique(rows.unit[failed])), downtime])
    return [
        truth[0].sum(),
        np.mean((table["lower"] <= truth[1]) & (truth[1] <= table["upper"])),
        *((fleet["lower"] <= truth.sum(axis=1)) & (truth.sum(axis=1) <= fleet["upper"])),
        *((fleet["prediction_lower"] <= happened) & (happened <= fleet["prediction_upper"])),
        *(each["prediction_upper"]["failures"] - each["prediction_lower"]["failures"] for each in (fleet, drifting)),
    ]


def _rows() -> Iterator[list[str]]:
    for number, (units, observed, horizon, family) in enumerate(DESIGNS):
        rng = np.random.default_rng(number)
        failures, *shares, width, wider = np.mean(
            [_hits(units, observed, horizon, family, rng) for _ in range(REPLICATIONS)], axis=0
        )
        percent = [f"{100 * share:.1f}" for share in shares]
        design = [str(units), str(horizon), family or "none", f"{failures:.0f}"]
        yield [*design, percent[0], " / ".join(percent[1:4]), " / ".join(percent[4:]), f"{wider / width:.2f}"]


def main() -> None:
    print(f"Coverage in % of {REPLICATIONS} fleets; totals are failures / failing units / downtime; target 95\n")
    header = ["units", "horizon", "family", "failures ahead", "a unit's probability", "mean totals", "observed totals"]
    print_table([*header, "default's width"], _rows())
