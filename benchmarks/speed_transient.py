"""Three processes of the PRISM benchmark suite beside Storm, in CPU time on one thread.

SMCHAIN_SYSTEM_MODELS names a folder whose `processes` holds each model as `.sm`, and its rates as `.npz`. Every time
leaves out building the model, but the first long one includes loading or compiling our step. Storm needs
`pip install "stormpy>=2"`, and runs with its default settings.
"""

import os
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import smchain as smc
from benchmarks.tools import duration, print_table

DOWN = {"embedded_8": '"down"', "cluster_16": '!"minimum"', "tandem_127": "sc=c & ph=2"}
FORMULAS = {"unreliability": "P=? [ F<={time} ({down}) ]", "unavailability": "P=? [ F[{time},{time}] ({down}) ]"}


def prism_process(path: Path) -> tuple[smc.MarkovProcess, float]:
    """The process in an `.npz` file, and its mission time."""
    with np.load(path) as data:
        moves = data["r"] != data["c"]
        rates = sparse.coo_array((data["v"][moves], (data["r"][moves], data["c"][moves])), shape=(int(data["n"]),) * 2)
        process = smc.MarkovProcess.from_generator(rates, initial=int(data["init"]), down=data["down"].tolist())
        return process, float(data["T"])


def timed(job: Callable[[], float]) -> tuple[float, float]:
    started = time.process_time()
    return job(), time.process_time() - started


def storm(path: Path, formula: str) -> tuple[float, float]:
    import stormpy

    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    query = stormpy.parse_properties(formula, program)
    model = stormpy.build_model(program, query)
    return timed(lambda: stormpy.model_checking(model, query[0]).get_value(model.initial_states[0]))


def main() -> None:
    if not (folder := os.environ.get("SMCHAIN_SYSTEM_MODELS")):
        print("Not run, as SMCHAIN_SYSTEM_MODELS is not set.\n")
        return
    rows, ratios = [], []
    for name, down in DOWN.items():
        path = Path(folder) / "processes" / f"{name}.npz"
        process, horizon = prism_process(path)
        for measure, formula in FORMULAS.items():
            with threadpool_limits(1):
                value, ours = timed(partial(getattr(process, measure), horizon))
            try:
                theirs, seconds = storm(path.with_suffix(".sm"), formula.format(time=horizon, down=down))
                ratios.append(seconds / ours)
                baseline = f"{duration(seconds)}, {ratios[-1]:.1f} times ours, {abs(theirs / value - 1):.0e} apart"
            except ImportError:
                baseline = "not run, as stormpy is not installed"
            rows.append(
                [f"{name}, {len(process.states):,} states: {measure}", f"{value:.10g}", duration(ours), baseline]
            )
    print_table(["Job", "Value", "smchain", "Storm"], rows)
    if ratios:
        print(f"Geometric mean: {statistics.geometric_mean(ratios):.1f} times faster (target: 5, and none slower).\n")
