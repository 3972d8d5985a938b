"""Both bounds on the visits to state 0 of the common-cause system (n = 500), beside a matrix exponential a point.

The baseline gets the time in each state from the exponential and one linear solve, with a shared factorisation.
"""

import numpy as np
from scipy import linalg

from benchmarks.tools import best_time, duration, print_table
from smchain.models.processes.examples import common_cause

STEP = 400
TIMES = STEP * np.arange(1, 64)


def visits_by_exponentials(generator: np.ndarray) -> np.ndarray:
    """The times x in the states solve x A = P(t) − I, with Σ x = t in place of the last equation."""
    system = linalg.lu_factor(np.column_stack([generator[:, :-1], np.ones(len(generator))]).T)
    start = np.eye(1, len(generator))[0]
    changes = [np.append((linalg.expm(generator * time)[0] - start)[:-1], time) for time in TIMES]
    return 1 + generator[1:, 0] @ linalg.lu_solve(system, np.transpose(changes))[1:]


def main() -> None:
    process = common_cause(500)
    generator = process.generator.toarray()
    bounds, exact = process.bounds(STEP).expected_visits(TIMES, 0), visits_by_exponentials(generator)
    if not np.all((bounds.lower <= exact) & (exact <= bounds.upper)):
        raise AssertionError("The bounds miss the baseline's values.")
    ours = best_time(lambda: process.bounds(STEP).expected_visits(TIMES, 0), repeats=20)
    direct = best_time(lambda: process.expected_visits(TIMES, 0))
    theirs = best_time(lambda: visits_by_exponentials(generator), repeats=3, warm_up=False)
    print_table(
        ["Job", "Measured", "Baseline", "Target"],
        [
            [
                job,
                duration(seconds),
                f"SciPy expm a point: {duration(theirs)}, {theirs / seconds:.0f} times ours",
                target,
            ]
            for job, seconds, target in [
                ("both bounds at 63 times, 501 states, step 400", ours, "60 times faster"),
                ("the exact values at those times", direct, "none"),
            ]
        ],
    )
