"""A study of the three-state example: simulate 5,000 steps, fit, and find R with intervals at 301 times."""

import smchain as smc
from benchmarks.tools import best_time, duration, print_table

SHORT, LONG = 1000, 6000
TIMES = range(301)


def main() -> None:
    model = smc.datasets.three_state()

    def study(replications: int, workers: int) -> None:
        smc.study(model, 5000, times=TIMES, replications=replications, seed=1, workers=workers, progress=False).table  # noqa: B018

    def loop() -> None:
        for seed in range(SHORT):
            smc.fit(model.simulate(5000, seed=seed)).reliability(TIMES)

    study(2, 1)
    each, by_hand = (best_time(job, 2, warm_up=False) / SHORT for job in (lambda: study(SHORT, 1), loop))
    alone = best_time(lambda: study(LONG, 1), 1, warm_up=False)
    cold, warm = (best_time(lambda: study(LONG, 2), 1, warm_up=False) for _ in range(2))
    print_table(
        ["Job", "Measured", "Baseline", "Target"],
        [
            [f"one of {SHORT:,} replications, one core", duration(each), f"plain loop: {duration(by_hand)}", "5 ms"],
            *(
                [
                    f"{LONG:,} replications, two workers {state}",
                    f"{duration(time)}, {alone / time:.2f} times faster",
                    f"one worker: {duration(alone)}",
                    target,
                ]
                for state, time, target in (("already running", warm, "1.7 times"), ("and their start", cold, ""))
            ),
        ],
    )
