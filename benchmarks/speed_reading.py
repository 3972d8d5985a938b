"""Reading and fitting large simulated CSV logs, beside pandas.read_csv with date parsing on the same files.

Each job runs in a fresh process, so that its peak memory is its own. The files take 0.5 GB of temporary space.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import smchain as smc
from benchmarks.tools import best_time, duration, print_table

OUTAGES_PER_UNIT = 100


def write_outages(path: Path, rows: int) -> None:
    """A fleet's outages in time order, to the second: about ten days up, then four hours down."""
    random = np.random.default_rng(1)
    shape = (rows // OUTAGES_PER_UNIT, OUTAGES_PER_UNIT)
    up, down = 1 + random.weibull(0.8, shape) * 864_000, 1 + random.exponential(14_400, shape)
    end = np.cumsum(up + down, axis=1).ravel()
    start = end - down.ravel()
    with path.open("w") as file:
        file.write("server,failed,repaired\n")
        for block in np.array_split(np.argsort(start), rows // 100_000):
            times = (np.datetime64("2020-01-01") + each[block].astype("timedelta64[s]") for each in (start, end))
            cells = zip(
                (block // OUTAGES_PER_UNIT).tolist(), *(each.astype(str).tolist() for each in times), strict=True
            )
            file.writelines(f"s{unit},{failed},{repaired}\n" for unit, failed, repaired in cells)


def read_and_fit(path: Path) -> None:
    smc.fit(smc.read_log(path)).mttf()


def read_then_convert(path: Path) -> None:
    frame = pd.read_csv(path)
    for name in ("failed", "repaired"):
        frame[name] = pd.to_datetime(frame[name])


def read_with_parse_dates(path: Path) -> None:
    """From pandas 3.1 this parses ISO dates inside the tokenizer, and is several times faster."""
    pd.read_csv(path, parse_dates=["failed", "repaired"], date_format="ISO8601")


def measure(job: Callable[[Path], None], path: Path, warm_up: Path) -> tuple[float, float]:
    """The seconds and the peak gigabytes of a job."""
    job(warm_up)
    started = time.perf_counter()
    job(path)
    seconds = time.perf_counter() - started
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def apart(function: Callable[..., object], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        warm_up, small, large = paths = [Path(folder) / f"{rows}.csv" for rows in (10**5, 10**6, 10**7)]
        for path in paths:
            apart(write_outages, path, int(path.stem))
        ours, converted, parsed = (
            {path: apart(measure, job, path, warm_up) for path in (small, large)}
            for job in (read_and_fit, read_then_convert, read_with_parse_dates)
        )
    rows = [["read and fit 1,000,000 outages", duration(ours[small][0]), duration(converted[small][0]), ""]]
    for name, baseline in (("read_csv, to_datetime", converted), ("read_csv(parse_dates=)", parsed)):
        measured = f"{duration(ours[large][0])}: {ours[large][0] / baseline[large][0]:.1f} times"
        rows.append(["read and fit 10,000,000 outages", measured, f"{name}: {duration(baseline[large][0])}", "3 times"])
    rows.append(["its peak memory", f"{ours[large][1]:.2f} GB", f"{converted[large][1]:.2f} GB", "4 GB"])
    growth = [f"{job[large][0] / job[small][0]:.1f} times" for job in (ours, converted)]
    rows.append(["10,000,000 rows against 1,000,000", *growth, "12 times"])
    codes = np.repeat(np.random.default_rng(1).integers(3, size=500_000), 2)
    labels = [("up", "worn", "down")[code] for code in codes]
    from_list = best_time(lambda: smc.Trajectories.from_sequences(labels))
    factorize = best_time(lambda: pd.factorize(np.array(labels, dtype=object)))
    rows.append(["1,000,000 labels to Trajectories", duration(from_list), f"factorize: {duration(factorize)}", "35 ms"])
    print_table(["job", "measured", "baseline (pandas)", "target"], rows)
