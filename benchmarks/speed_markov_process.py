"""A stiff process of 6,885 states beside Storm and SciPy, and the small stiff reference cases.

Sixteen independent components fail at 1e-4 (1 + i/10) and are repaired at 0.1 (1 + i/20); the system is down when
five are failed. Every time leaves out building the model. Storm needs `pip install "stormpy>=2"`.
"""

import itertools
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.sparse import linalg

import smchain as smc
from benchmarks.tools import best_time, duration, print_table

COMPONENTS, FATAL, HORIZON = 16, 5, 1e6
FAILURE = [1e-4 * (1 + i / 10) for i in range(COMPONENTS)]
REPAIR = [0.1 * (1 + i / 20) for i in range(COMPONENTS)]
STIFF_CASES = Path(__file__).parent.parent / "tests" / "models" / "processes" / "stiff_processes.json"


def sixteen_components() -> smc.MarkovProcess:
    states = [frozenset(s) for count in range(FATAL + 1) for s in itertools.combinations(range(COMPONENTS), count)]
    rates = {(state - {i}, state): FAILURE[i] for state in states for i in state}
    rates |= {(state, state - {i}): REPAIR[i] for state in states for i in state}
    return smc.MarkovProcess(rates, frozenset(), [state for state in states if len(state) == FATAL])


def storm(formula: str) -> tuple[float, float]:
    """Storm's answer with its default settings, and the seconds that it took."""
    import stormpy

    lines = ["ctmc", f"formula failed = {' + '.join(f'x{i}' for i in range(COMPONENTS))};"]
    for i in range(COMPONENTS):
        lines += [
            f"module component{i} x{i} : [0..1] init 0;",
            f"<> x{i} = 0 & failed < {FATAL} -> {FAILURE[i]:.12f} : (x{i}' = 1);",
            f"<> x{i} = 1 -> {REPAIR[i]:.12f} : (x{i}' = 0); endmodule",
        ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "system.sm"
        path.write_text("\n".join([*lines, f'label "down" = failed = {FATAL};']))
        program = stormpy.parse_prism_program(str(path))
    query = stormpy.parse_properties(formula, program)
    model = stormpy.build_model(program, query)
    started = time.perf_counter()
    value = stormpy.model_checking(model, query[0]).get_value(model.initial_states[0])
    return value, time.perf_counter() - started


def rows() -> Iterator[list[str]]:
    process = sixteen_components()
    unreliability, mttf = process.unreliability(HORIZON), process.mttf()
    ours = best_time(lambda: process.unreliability(HORIZON))
    job = f"unreliability at 1e6 ({unreliability:.7e})"
    try:
        value, seconds = storm(f'P=? [ F<={HORIZON:.0f} "down" ]')
        baseline = (
            f"Storm: {duration(seconds)}, {seconds / ours:.0f} times ours, {abs(value / unreliability - 1):.0e} apart"
        )
    except ImportError:
        baseline = "Storm: not run, as stormpy is not installed"
    yield [job, duration(ours), baseline, "20 times faster than Storm, to 1e-6"]

    up = np.array([not process.is_down(state) for state in process.states])
    generator, start = process.generator[up][:, up], np.eye(1, up.sum(), process.states.index(frozenset()))[0]
    seconds = 100 * best_time(lambda: linalg.expm_multiply(generator.T * (HORIZON / 100), start), 1, warm_up=False)
    yield ["the same", duration(ours), f"SciPy expm_multiply: {duration(seconds)} (100 × its time to 1e4)", "none"]

    def solve() -> float:
        return float(start @ linalg.spsolve(-generator.tocsc(), np.ones(up.sum())))

    baseline = f"SciPy spsolve: {duration(best_time(solve, 1))}, {abs(solve() / mttf - 1):.0e} apart"
    yield [f"MTTF ({mttf:.7e})", duration(best_time(process.mttf)), baseline, "as quick as the unreliability"]

    times, errors = [], []
    for case in json.loads(STIFF_CASES.read_text())["cases"].values():
        small = smc.MarkovProcess({(i, j): rate for i, j, rate in case["rates"]}, case["initial"], case["down"])

        def answers(small: smc.MarkovProcess = small, at: list[float] = case["times"]) -> np.ndarray:
            return np.append(small.unreliability(at), small.mttf())

        times.append(best_time(answers))
        errors.append(np.abs(answers() / [*case["unreliability"], case["mttf"]] - 1).max())
    baseline = f"80-digit values: {max(errors):.0e} apart at most"
    yield ["slowest of four small stiff processes, all values", duration(max(times)), baseline, "1 s each, to 1e-9"]


def main() -> None:
    print_table(["Job", "Measured", "Baseline", "Target"], rows())
