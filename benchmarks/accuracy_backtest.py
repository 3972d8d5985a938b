"""Forecasts of 20 real fleets from many past origins, scored against what then happened.

SMCHAIN_REAL_LOGS names the folder of gpu_fault_trace.json (Shou et al., InfiniteHBD) and lanl_failures.csv.xz (provided
by Los Alamos National Laboratory). Every other fleet, from the first, served to develop the method.
"""

import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import smchain as smc
from benchmarks.tools import print_table

DAY, EPOCH, LAST = pd.Timedelta(days=1), pd.Timestamp("2000-01-01"), "2005-09-10"
# By LANL system: the first node and the number in service throughout, and the window.
SYSTEMS = {
    2: (1, 48, "1997-01-23", LAST),
    3: (0, 128, "2003-09-01", LAST),
    4: (0, 128, "2003-10-01", LAST),
    5: (0, 128, "2003-10-01", LAST),
    7: (0, 1, "1995-05-01", "1999-11-01"),
    8: (0, 164, "2002-12-01", LAST),
    **dict.fromkeys(range(9, 14), (0, 256, "2003-10-28", LAST)),
    14: (128, 128, "2003-11-01", "2005-04-13"),
    16: (0, 16, "1997-01-29", "2002-09-24"),
    18: (0, 1024, "2002-05-01", LAST),
    19: (0, 1024, "2002-10-01", LAST),
    20: (0, 512, "2001-12-20", LAST),
    22: (0, 1, "1995-10-01", "2003-01-15"),
    23: (0, 2, "1998-11-01", "2004-12-01"),
    24: (0, 1, "1996-11-01", "2003-12-11"),
}


def _fleets(folder: Path) -> Iterator[tuple[pd.DataFrame, int, int, range]]:
    """Each fleet's faults in days, its units, its days and its origins."""
    events = pd.DataFrame(json.loads((folder / "gpu_fault_trace.json").read_text()))
    events = events.assign(unit=events["node_id"].factorize()[0]).sort_values(["unit", "event_time"], kind="stable")
    opens = events["event_type"] == "fault_start"
    faults = {"unit": events["unit"][opens], "start": events["event_time"][opens], "end": events["event_time"][~opens]}
    yield pd.DataFrame({name: column.to_numpy() for name, column in faults.items()}), 400, 349, range(90, 349, 15)
    table = pd.read_csv(folder / "lanl_failures.csv.xz", low_memory=False)
    for system, (first, size, since, until) in SYSTEMS.items():
        own = table[(table["System"] == system) & table["nodenumz"].between(first, first + size - 1)]
        frame, days = (
            pd.DataFrame({"unit": own["nodenumz"].astype(int) - first}),
            pd.Timestamp(until) - pd.Timestamp(since),
        )
        for name, column in ("start", "Prob Started"), ("end", "Prob Fixed"):
            frame[name] = (pd.to_datetime(own[column], format="%m/%d/%Y %H:%M") - pd.Timestamp(since)) / DAY
        yield frame, size, days.days, range(120, days.days, 90 if days.days > 1461 else 30)


def _merged(faults: pd.DataFrame, days: int) -> pd.DataFrame:
    faults = faults.sort_values(["unit", "start", "end"])
    reached = faults.groupby("unit")["end"].cummax().groupby(faults["unit"]).shift()
    outages = faults.groupby((~(faults["start"] <= reached)).cumsum()).agg(
        {"unit": "first", "start": "min", "end": "max"}
    )
    return outages[outages["start"].between(0, days, inclusive="left")]


def _fit(outages: pd.DataFrame, size: int, origin: int) -> smc.Fit:
    past = outages[outages["start"] < origin]
    times = {"start": past["start"], "end": past["end"].where(past["end"] <= origin)}
    past = past.assign(**{name: EPOCH + pd.to_timedelta((1440 * days).round(), "min") for name, days in times.items()})
    window = EPOCH, EPOCH + origin * DAY
    return smc.fit(smc.read_log(past, unit="unit", start="start", end="end", roster=list(range(size)), window=window))


def _scores(forecast: smc.Forecast, outages: pd.DataFrame, origin: int, end: int) -> dict[str, float]:
    """The interval score is Gneiting and Raftery's: the width, plus 40 times the distance of a miss."""
    ahead = outages[(origin <= outages["start"]) & (outages["start"] < end)]
    downtime = (outages["end"].clip(origin, end) - outages["start"].clip(origin, end)).sum()
    low, high = (forecast.fleet[name] for name in ("prediction_lower", "prediction_upper"))
    miss = max(low["failures"] - len(ahead), len(ahead) - high["failures"], 0)
    risk, auc = forecast.units["probability"], np.nan
    risk, failed = risk.fillna(risk.mean()), risk.index.isin(ahead["unit"])
    if len(risk) >= 16 and 0 < failed.sum() < len(risk):
        auc = stats.mannwhitneyu(risk[failed], risk[~failed]).statistic / failed.sum() / (~failed).sum()
    return {
        "failures": float(not miss),
        "downtime": float(low["downtime"] <= downtime <= high["downtime"]),
        "score": high["failures"] - low["failures"] + 40 * miss,
        "auc": auc,
    }


def _replays(folder: Path) -> Iterator[dict[str, object]]:
    for fleet, (faults, size, days, origins) in enumerate(_fleets(folder)):
        outages, half = _merged(faults, days), ("development", "held out")[fleet % 2]
        for origin in origins:
            if (outages["start"] < origin).sum() < 20 or origin + 30 > days:
                continue
            fit = _fit(outages, size, origin)
            for horizon in [horizon for horizon in (30, 90) if origin + horizon <= days]:
                for rate in ("drifting", "constant"):
                    scores = _scores(fit.forecast(horizon * DAY, rate=rate), outages, origin, origin + horizon)
                    yield {"rate": rate, "half": half, "days": horizon, "fleet": fleet, **scores}


def main() -> None:
    if not (folder := os.environ.get("SMCHAIN_REAL_LOGS")):
        print("Set SMCHAIN_REAL_LOGS to the folder of the two public logs.")
        return
    with warnings.catch_warnings(action="ignore", category=smc.SmchainWarning):
        rows, keys = pd.DataFrame(_replays(Path(folder))), ["rate", "half", "days"]
    rows = pd.concat([rows, rows.assign(half="all")])
    by_fleet = rows.groupby([*keys, "fleet"]).mean()
    ratio = np.log(by_fleet["score"] / by_fleet["score"]["constant"]).groupby(keys).mean()
    table = (
        rows.groupby(keys)[["failures", "downtime"]]
        .mean()
        .assign(ratio=np.exp(ratio), auc=by_fleet["auc"].groupby(keys).mean())
    )
    header = [*keys, "failures covered", "downtime covered", "score ratio", "AUC"]
    print_table(header, table.round(3).reset_index().itertuples(index=False))
