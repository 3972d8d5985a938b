"""The default 95 % intervals of R and A on one path of the three-state example, at every time from 5 to 100."""

import smchain as smc
from benchmarks.tools import print_table

REPLICATIONS, SEED = 4000, 2026
TARGETS = {1000: "at least 92", 5000: "93 to 97"}


def main() -> None:
    options = {"times": range(5, 101), "replications": REPLICATIONS, "seed": SEED, "workers": -1}
    measures, methods = ["reliability", "availability"], ["auto", "wald"]
    table = smc.study(smc.datasets.three_state(), list(TARGETS), measures=measures, method=methods, **options).table
    spans = table.groupby(["horizon", "measure", "method"])["coverage"].agg(
        lambda coverage: f"{100 * coverage.min():.1f} to {100 * coverage.max():.1f}"
    )
    print(f"Coverage in % of {REPLICATIONS:,} replications, of which {table['undefined'].max()} were undefined.\n")
    print_table(
        ["Steps", "Measure", "Default", "Wald", "Target"],
        (
            [f"{steps:,}", measure, *(spans[steps, measure, method] for method in methods), target]
            for steps, target in TARGETS.items()
            for measure in measures
        ),
    )
