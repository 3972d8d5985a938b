"""`smchain fit` as a whole process, in CPU time, beside `python -c "import pandas"`."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tools import duration, print_table

DEMO = Path(__file__).parents[1] / "datasets" / "pump_fleet.csv"


def outages(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    minutes = rng.integers([600, 30], [20_000, 600], (rows, 2)).cumsum()
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(minutes, unit="min")
    return pd.DataFrame({"unit": [f"u{row % 3}" for row in range(rows)], "start": times[::2], "end": times[1::2]})


def stays(states: int, rows: int, longest: int, units: int) -> pd.DataFrame:
    """Every other state is as likely to come next, and every length up to `longest` steps as likely."""
    rng = np.random.default_rng(1)
    visited = rng.integers(1, states, rows).cumsum() % states
    unit, lengths = np.arange(rows) * units // rows, rng.integers(1, longest + 1, rows)
    return pd.DataFrame({"unit": unit, "state": [f"s{code}" for code in visited], "duration": lengths})


def cpu_seconds(arguments: list[str], folder: str, numba_cache: str = "numba") -> float:
    """User and system time, on one thread. Bytecode is kept, as an installer keeps it."""
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    settings |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "NUMBA_CACHE_DIR": f"{folder}/{numba_cache}"}
    settings.setdefault("PYTHONPYCACHEPREFIX", f"{folder}/bytecode")
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], cwd=folder, env=settings, stdout=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def row(name: str, arguments: list[str], folder: str, rounds: int, is_first: bool = False) -> list[str]:
    """Medians over rounds that take turns with the baseline. A first run finds nothing compiled."""
    times, ratios = [], []
    for turn in range(rounds):
        baseline = cpu_seconds(["-c", "import pandas"], folder)
        cache = f"{name} {turn}" if is_first else "numba"
        times.append(cpu_seconds(["-m", "smchain", "fit", *arguments], folder, cache))
        ratios.append(times[-1] / baseline)
    return [name, duration(statistics.median(times)), f"{statistics.median(ratios):.1f}"]


def rows(folder: str) -> Iterator[list[str]]:
    outages(20).to_csv(f"{folder}/short.csv", index=False)
    stays(40, 40_000, 199, 80).to_csv(f"{folder}/40.csv", index=False)
    stays(900, 20_000, 30, 1).to_csv(f"{folder}/900.csv", index=False)
    demo, many = [str(DEMO), "--out", "demo"], ["40.csv", "--down", "s1"]
    cpu_seconds(["-m", "smchain", "fit", *demo], folder)  # Writes the bytecode and matplotlib's list of fonts.
    yield row("20 rows, first run", ["short.csv"], folder, 5, is_first=True)
    yield row("The demo with its report, first run", demo, folder, 3, is_first=True)
    yield row("40 states, 40,000 stays, first run", many, folder, 1)
    yield row("The same, later runs", many, folder, 3)
    yield row("The same with `--out`", [*many, "--out", "many"], folder, 1)
    yield row("The same with `--forecast 1000`", [*many, "--forecast", "1000"], folder, 1)
    yield row("900 states, 20,000 stays", ["900.csv", "--down", "s1"], folder, 1)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table(["`smchain fit`", "CPU time", "Times `import pandas`"], rows(folder))
