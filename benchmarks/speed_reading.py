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


def read_with_pandas(path: Path) -> None:
    pd.read_csv(path, parse_dates=["failed", "repaired"], date_format="ISO8601")


def measure(job: Callable[[Path], None], path: Path, warm_up: Path) -> tuple[float, float]:
    """The seconds and the peak gigabytes of a job."""
    job(warm_up)
    started = time.perf_counter()
    job(path)
    seconds = time.perf_counter() - started
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def apart(function: Callable[..., object], *arguments: object) -> tuple[float, float]:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{rows}.csv" for rows in (10**5, 10**6, 10**7)]
        for path in paths:
            apart(write_outages, path, int(path.stem))
        (small, _), (small_pandas, _), (large, memory), (large_pandas, pandas_memory) = (
            apart(measure, job, path, paths[0]) for path in paths[1:] for job in (read_and_fit, read_with_pandas)
        )
    labels = np.array(["up", "worn", "down"])[np.repeat(np.random.default_rng(1).integers(3, size=500_000), 2)].tolist()
    from_list = best_time(lambda: smc.Trajectories.from_sequences(labels))
    print_table(
        ["job", "measured", "baseline", "target"],
        [
            ["read and fit 1,000,000 outages", duration(small), f"pandas: {duration(small_pandas)}", ""],
            [
                "read and fit 10,000,000 outages",
                f"{duration(large)}, {large / large_pandas:.2f} times pandas",
                f"pandas: {duration(large_pandas)}",
                "3 times",
            ],
            ["the same, peak memory", f"{memory:.2f} GB", f"pandas: {pandas_memory:.2f} GB", "4 GB"],
            [
                "10,000,000 rows against 1,000,000",
                f"{large / small:.1f} times",
                f"pandas: {large_pandas / small_pandas:.1f} times",
                "12 times",
            ],
            [
                "a list of 1,000,000 labels to Trajectories",
                duration(from_list),
                f"pandas.factorize: {duration(best_time(lambda: pd.factorize(np.array(labels, dtype=object))))}",
                "35 ms",
            ],
        ],
    )
