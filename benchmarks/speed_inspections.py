"""Fits of inspections, in CPU time, beside R's msm and SurPyval.

SMCHAIN_FIELD_DATA names the folder of cav.csv and psor.csv, and SMCHAIN_SURPYVAL_PYTHON a Python that has SurPyval.
"""

import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import smchain as smc
from benchmarks.tools import duration, print_table

CAV = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
MSM = """
suppressMessages(library(msm)); cav <- read.csv(commandArgs(TRUE))
q <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), 0)
cat(min(replicate(2, sum(system.time(msm(state ~ years, PTNUM, data = cav, qmatrix = q, deathexact = 4))[1:2]))))
"""
SURPYVAL = """
import sys, time, pandas
from surpyval.multistate import ParametricPanelMultiState
rows, began = pandas.read_csv(sys.argv[1]), time.process_time()
jumps = [(1, 2), (2, 3), (3, 4)]
ParametricPanelMultiState.fit(rows.months, rows.state, rows.ptnum, transitions=jumps, clock="reset")
print(time.process_time() - began)
"""


def cpu_time(job: Callable[[], smc.BaseFit], repeats: int) -> float:
    """The least time of a fit with its covariance and its checks of identification, which the notes need."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        assert job().notes
        times.append(time.process_time() - began)
    return min(times)


def beside(ours: float, name: str, program: str | None, *arguments: object) -> list[str]:
    if program is None:
        return [duration(ours), f"{name} is not installed"]
    theirs = float(subprocess.run([program, *map(str, arguments)], capture_output=True, check=True, text=True).stdout)
    return [duration(ours), f"{name} {duration(theirs)}, {theirs / ours:.1f} times as long"]


def read(path: Path, **options: Any) -> list[smc.Trajectories]:
    """A file, and ten copies of it. Each copy has times of its own, or like histories would be counted once."""
    table = pd.read_csv(path, usecols=range(3)).set_axis(["unit", "time", "state"], axis=1)
    copies = [table.assign(unit=table["unit"] * 10 + n, time=table["time"] * (0.91 + n / 50)) for n in range(10)]
    return [smc.read_log(each, layout="inspections", down=4, **options) for each in (table, pd.concat(copies))]


def rows(folder: Path) -> Iterator[list[str]]:
    cav, more_cav = read(folder / "cav.csv", exact=4, step=1 / 12)
    psor, more_psor = read(folder / "psor.csv", step=0.1)
    markov = cpu_time(lambda: smc.fit_markov_process(cav, allowed=CAV), 5)
    yield ["cav, Markov", *beside(markov, "msm", shutil.which("Rscript"), "-e", MSM, folder / "cav.csv")]
    larger = cpu_time(lambda: smc.fit_markov_process(more_cav, allowed=CAV), 5)
    yield ["the same, ten times the units", duration(larger), f"{larger / markov:.1f} times as long"]
    weibull = cpu_time(lambda: smc.fit(psor, family="weibull"), 3)
    monthly = cpu_time(lambda: smc.fit(cav, family="weibull", allowed=CAV), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    yield ["cav, Weibull, monthly", duration(monthly), f"peak memory {peak:.0f} MB"]
    larger = cpu_time(lambda: smc.fit(more_psor, family="weibull"), 1)
    yield ["psor, Weibull, ten times the units", duration(larger), f"{larger / weibull:.1f} times as long"]
    python = os.environ.get("SMCHAIN_SURPYVAL_PYTHON")
    yield ["psor, Weibull, step 0.1", *beside(weibull, "SurPyval", python, "-c", SURPYVAL, folder / "psor.csv")]


def main() -> None:
    if not (folder := os.environ.get("SMCHAIN_FIELD_DATA")):
        print("Skipped: SMCHAIN_FIELD_DATA does not name the folder of the public field data.\n")
        return
    print_table(["Fit", "CPU time", "Compared"], rows(Path(folder)))
