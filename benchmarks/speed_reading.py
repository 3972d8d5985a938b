"""Reading and fitting large simulated CSV logs, beside pandas.read_csv with date parsing on the same files.

A log lists 100 outages for each unit, in time order, with ISO dates. The job is `read_log` with no options, `fit` and
`mttf`. Times are CPU seconds, user and system, after a run on a small file. Each job has a fresh process, so that
its peak memory is its own, and is repeated there with pyarrow hidden. The files take 0.5 GB of temporary space.
"""

import json
import multiprocessing
import resource
import subprocess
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
from benchmarks.tools import duration, print_table

OUTAGES_PER_UNIT = 100
ROOT = Path(__file__).parents[1]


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
    pd.read_csv(path, parse_dates=["failed", "repaired"])


def measure(job: Callable[[Path], None], path: Path, warm_up: Path) -> tuple[float, float]:
    """The CPU seconds and the peak gigabytes of a job."""
    job(warm_up)
    started = time.process_time()
    job(path)
    seconds = time.process_time() - started
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def apart(job: Callable[[Path], None], *paths: Path, pyarrow: bool) -> Any:
    """`measure` in a fresh interpreter, where pyarrow can be hidden before pandas looks for it."""
    program = f"""
import json, pathlib, sys
{"" if pyarrow else "sys.modules['pyarrow'] = None"}
from benchmarks import speed_reading as jobs
print(json.dumps(jobs.measure(jobs.{job.__name__}, *map(pathlib.Path, sys.argv[1:]))))"""
    command = [sys.executable, "-c", program, *map(str, paths)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=ROOT).stdout)


def compare(warm_up: Path, small: Path, large: Path, pyarrow: bool) -> list[list[str]]:
    (ours, memory), (converted, their_memory), (parsed, _) = (
        apart(job, large, warm_up, pyarrow=pyarrow) for job in (read_and_fit, read_then_convert, read_with_parse_dates)
    )
    tenth, their_tenth = (apart(job, small, warm_up, pyarrow=pyarrow)[0] for job in (read_and_fit, read_then_convert))
    job = f"read and fit 10,000,000 outages, {'with' if pyarrow else 'without'} pyarrow"
    baselines = {"read_csv, to_datetime": converted, "read_csv(parse_dates=)": parsed}
    return [
        *(
            [job, f"{duration(ours)}: {ours / seconds:.1f} times", f"{name}: {duration(seconds)}", "3 times"]
            for name, seconds in baselines.items()
        ),
        ["its peak memory", f"{memory:.2f} GB", f"{their_memory:.2f} GB", "4 GB"],
        ["against 1,000,000 outages", f"{ours / tenth:.1f} times", f"{converted / their_tenth:.1f} times", "12 times"],
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        warm_up, small, large = paths = [Path(folder) / f"{rows}.csv" for rows in (10**5, 10**6, 10**7)]
        # A child inherits its parent's peak memory, so the files are written apart too.
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
            list(pool.map(write_outages, paths, [int(path.stem) for path in paths]))
        rows = [row for pyarrow in (True, False) for row in compare(warm_up, small, large, pyarrow)]
    print_table(["job", "measured", "baseline (pandas)", "target"], rows)
