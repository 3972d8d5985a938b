"""The coverage of nominal 95 % intervals, by design, number of failures, measure and method."""

from collections.abc import Iterator

import pandas as pd

import smchain as smc
from benchmarks.coverage_designs import CASES, Case
from benchmarks.tools import print_table

REPLICATIONS, SEED = 600, 2026
FAILURES = (5, 15, 50, 500)
METHODS = ("auto", "logit", "log", "wald")
MEASURES = {
    "reliability": "R",
    "availability": "A",
    "mttf": "MTTF",
    "mttr": "MTTR",
    "steady_state_availability": "steady-state A",
}


def coverage(case: Case, failures: int) -> pd.DataFrame:
    """The study's table for one design. A model that is never repaired has only R and the MTTF."""
    measures = ["reliability", "mttf"] if case.model.absorbing else list(MEASURES)
    options = {"times": case.times, "replications": REPLICATIONS, "seed": SEED, "workers": -1}
    design = case.design(failures)
    return smc.study(case.model, *design, measures=measures, method=METHODS, estimator=case.estimator, **options).table


def row(case: Case, failures: int, table: pd.DataFrame) -> list[object]:
    """Each cell has every method's worst coverage over the times."""
    worst = 100 * table.groupby(["measure", "method"])["coverage"].min()
    cells = [
        f"**{worst[name, 'auto']:.1f}** " + " ".join(f"{worst[name, method]:.0f}" for method in METHODS[1:])
        if name in worst
        else ""
        for name in MEASURES
    ]
    widths = table.set_index(["method", "measure", "time"])["width"]
    wider = (widths["auto"] / widths["logit"]).median()
    return [case.name if failures == FAILURES[0] else "", failures, *cells, f"{wider:.2f}", table["undefined"].max()]


def rows() -> Iterator[list[object]]:
    for case in CASES:
        for failures in FAILURES:
            yield row(case, failures, coverage(case, failures))


def main() -> None:
    print(f"Coverage in % of {REPLICATIONS:,} replications: {', '.join(METHODS)}. Target: 92 from 15 failures on.\n")
    print_table(["Design", "Failures", *MEASURES.values(), "Width, auto / logit", "Undefined"], rows())
