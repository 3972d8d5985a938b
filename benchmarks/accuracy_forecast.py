"""How often a forecast's 95 % intervals hold the true mean, and the total that then comes about.

The fleets are simulated. If SMCHAIN_REAL_LOGS names the folder of the two public logs, their past is forecast too.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import smchain as smc
from benchmarks.tools import print_table
from smchain.inference.forecasting.expectations import Expectation, Starts
from smchain.trajectories.sojourns import CENSORED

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


def _until(paths: smc.Trajectories, time: int) -> smc.Trajectories:
    rows = paths.arrays.take(paths.arrays.start <= time)
    following = np.where(rows.start + rows.duration <= time, rows.next_state, CENSORED)
    return replace(
        paths, arrays=replace(rows, next_state=following, duration=np.minimum(rows.duration, time - rows.start))
    )


def _hits(units: int, observed: int, horizon: int, family: Any, rng: np.random.Generator) -> list[float]:
    whole = MODEL.simulate(observed + horizon, units, rng)
    past, rows = _until(whole, observed), whole.arrays
    result = smc.fit(past, family=family).forecast(horizon)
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
    ]


def _rows() -> Iterator[list[str]]:
    for number, (units, observed, horizon, family) in enumerate(DESIGNS):
        rng = np.random.default_rng(number)
        failures, *shares = np.mean([_hits(units, observed, horizon, family, rng) for _ in range(REPLICATIONS)], axis=0)
        percent = [f"{100 * share:.1f}" for share in shares]
        design = [str(units), str(horizon), family or "none", f"{failures:.0f}"]
        yield [*design, percent[0], " / ".join(percent[1:4]), " / ".join(percent[4:])]


def _backtest_rows(folder: Path) -> Iterator[list[Any]]:
    gpu = smc.read_log(folder / "gpu_fault_trace.json", fleet_size=400, window=(0, 349), step=1 / 24)
    columns: dict[str, Any] = {
        "unit": "nodenumz",
        "start": "Prob Started",
        "end": "Prob Fixed",
        "where": {"System": 19},
    }
    window = "2002-10-01", "2005-09-10"
    lanl = smc.read_log(folder / "lanl_failures.csv.xz", **columns, fleet_size=1024, window=window, step="1h")
    for name, log, days, horizon in ("GPU", gpu, (120, 180, 240, 300), 30), ("LANL", lanl, (365, 545, 725, 905), 90):
        for day in days:
            past, later = (smc.fit(_until(log, 24 * end)) for end in (day, day + horizon))
            total = past.forecast(log.clock.durations(horizon)).fleet.loc["failures"]
            interval = f"{total['prediction_lower']:.0f} to {total['prediction_upper']:.0f}"
            yield [name, day, horizon, f"{total['expected']:.0f}", interval, later.failures - past.failures]


def main() -> None:
    print(f"Coverage in % of {REPLICATIONS} fleets; totals are failures / failing units / downtime; target 95\n")
    header = ["units", "horizon", "family", "failures ahead", "a unit's probability", "mean totals", "observed totals"]
    print_table(header, _rows())
    if folder := os.environ.get("SMCHAIN_REAL_LOGS"):
        header = ["log", "fitted to day", "horizon (days)", "expected failures", "prediction interval", "observed"]
        print_table(header, _backtest_rows(Path(folder)))
