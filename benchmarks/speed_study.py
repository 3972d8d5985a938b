"""A study of the three-state example, and a bootstrap of the pump fleet with the families that "auto" chooses.

A replication simulates 5,000 steps, fits them, and finds R with intervals at 301 times.
"""

import statistics
from collections.abc import Iterator

import smchain as smc
from benchmarks.tools import best_time, cpu_time, duration, print_table

SHORT, LONG = 1000, 6000
TIMES = range(301)


def studies() -> Iterator[tuple[str, ...]]:
    model = smc.datasets.three_state()

    def study(replications: int, workers: int) -> None:
        smc.study(model, 5000, times=TIMES, replications=replications, seed=1, workers=workers, progress=False).table  # noqa: B018

    def loop() -> None:
        for seed in range(SHORT):
            smc.fit(model.simulate(5000, seed=seed)).reliability(TIMES)

    study(SHORT, 1)
    rounds = [(cpu_time(lambda: study(SHORT, 1)), cpu_time(loop)) for _ in range(3)]
    each, by_hand = (duration(statistics.median(times) / SHORT) for times in zip(*rounds, strict=True))
    yield f"one of {SHORT:,} replications, CPU time", each, f"plain loop: {by_hand}", "2.85 ms"

    alone = best_time(lambda: study(LONG, 1), 1, warm_up=False)
    for state, target in (("and their start", ""), ("already running", "1.7 times")):
        time = best_time(lambda: study(LONG, 2), 1, warm_up=False)
        measured = f"{duration(time)}, {alone / time:.2f} times faster"
        yield f"{LONG:,} replications, two workers {state}", measured, f"one worker: {duration(alone)}", target


def bootstraps() -> Iterator[tuple[str, ...]]:
    fit = smc.fit(smc.datasets.pump_fleet(), family="auto")
    estimator = fit.parts.estimator
    refits = cpu_time(lambda: [estimator.refitted(estimator.counts.count).kernel.holding_means for _ in range(37)])

    def bootstrap(workers: int) -> None:
        fit.mttf(method="bootstrap", workers=workers, progress=False)

    name, baseline = "MTTF from 999 parametric resamples", f"new fits: {duration(27 * refits)} (scaled from 37)"
    yield f"{name}, CPU time", duration(cpu_time(lambda: bootstrap(1))), baseline, "9 s"
    yield f"{name}, two workers already running", duration(best_time(lambda: bootstrap(2), 1)), "", "5 s"


def main() -> None:
    for rows in (studies(), bootstraps()):
        print_table(["Job", "Measured", "Baseline", "Target"], rows)
