"""The semi-Markov jobs, beside the textbook method in the same run and smmR 1.0.3's recorded times.

Every timed call builds its model or fit anew, so nothing is served from an earlier call's tables.
"""

import os
import resource
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from statsmodels.duration.survfunc import SurvfuncRight

import smchain as smc
from benchmarks import baselines
from benchmarks.tools import best_time, duration, interleaved_times, print_table

EXAMPLE = smc.datasets.three_state()


def three_state() -> smc.SemiMarkovChain:
    return smc.SemiMarkovChain(EXAMPLE.transitions, EXAMPLE.initial, EXAMPLE.down)


def ten_states() -> smc.SemiMarkovChain:
    """All 90 transitions, each with a discrete Weibull law of its own."""
    rng = np.random.default_rng(0)
    transitions = {
        (i, j): (p, smc.DiscreteWeibull(rng.uniform(0.3, 0.8), rng.uniform(0.5, 1.2)))
        for i in range(10)
        for j, p in zip(np.delete(range(10), i).tolist(), rng.dirichlet(np.ones(9)), strict=True)
    }
    return smc.SemiMarkovChain(transitions, 0, [8, 9])


def kernel_array(model: smc.SemiMarkovChain, steps: int) -> np.ndarray:
    return model.kernel(range(steps + 1)).to_numpy().reshape(steps + 1, len(model.states), -1)


def textbook(model: smc.SemiMarkovChain, measure: str, steps: int) -> Callable[[], object]:
    q, up = kernel_array(model, steps), ~np.isin(model.states, model.down)
    weights = np.diag(model.mean_first_passage_times())
    job = lambda: baselines.value_and_variance(q, up, weights, measure == "reliability")  # noqa: E731
    np.testing.assert_allclose(job()[1][:100], model.asymptotic_variance(measure, range(100)), rtol=1e-6, atol=1e-12)
    return job


def with_variance(model: smc.SemiMarkovChain, measure: str, steps: int) -> object:
    return getattr(model, measure)(range(steps + 1)), model.asymptotic_variance(measure, range(steps + 1))


def against_smmr() -> Iterator[tuple[str, ...]]:
    paths = EXAMPLE.simulate(5000, seed=1)
    labels = EXAMPLE.simulate(999_999, seed=1).to_sequences()[0]
    words = [{"1": "good", "2": "worn", "3": "failed"}[label] for label in labels]
    q, ten = kernel_array(EXAMPLE, 2000), ten_states().transitions
    jobs = [
        (
            f"{measure} with intervals from a fit, 3,000 steps",
            lambda measure=measure: getattr(smc.fit(paths), measure)(range(3001)).lower,
            textbook(smc.fit(paths).model, measure, 3000),
            smmr,
            2000,
        )
        for measure, smmr in [("reliability", 45), ("availability", 47)]
    ] + [
        (
            "availability with variance, 10 states, 1,000 steps",
            lambda: with_variance(smc.SemiMarkovChain(ten, 0, [8, 9]), "availability", 1000),
            textbook(ten_states(), "availability", 1000),
            16,
            500,
        ),
        *(
            (
                f"nonparametric fit of 1,000,000 labels, {kind}",
                lambda path=path, down=down: smc.fit(smc.Trajectories.from_sequences([path]), down).model,
                lambda path=path: baselines.count_sojourns(path),
                5.4,
                200,
            )
            for kind, path, down in [
                ("single digits", labels, "3"),
                ("words", words, "failed"),
                ("words split from a text, each a string of its own", " ".join(words).split(), "failed"),
            ]
        ),
        (
            "simulate 1,000,000 steps",
            lambda: EXAMPLE.simulate(1_000_000, seed=1),
            lambda: baselines.simulate(q, 1_000_000, np.random.default_rng(1)),
            0.16,
            8,
        ),
    ]
    rounds = interleaved_times([job for _, job, *_ in jobs], rounds=30, repeats=4)
    for (name, _, baseline, smmr, target), times in zip(jobs, rounds, strict=True):
        ours = f"{duration(min(times))} (median {duration(statistics.median(times))})"
        yield name, ours, duration(best_time(baseline, 2)), duration(smmr), f"{smmr / min(times):,.0f}", f"{target:,}"


def long_horizons() -> Iterator[tuple[str, ...]]:
    jobs = [lambda n=n: with_variance(three_state(), "reliability", n) for n in (10_000, 100_000)]
    short, long = map(min, interleaved_times(jobs, rounds=5, repeats=1))
    baseline = best_time(textbook(EXAMPLE, "reliability", 10_000), 1, warm_up=False)
    yield "a model's reliability and variance, 10,000 steps", duration(short), f"textbook {duration(baseline)}", ""
    yield "the same, 100,000 steps", f"{duration(long)}, {long / short:.1f} times as long", "", "15 times"

    folder = os.environ.get("SMCHAIN_REAL_LOGS")
    name = "LANL system 19 at 10 min, read, fitted, R and A with intervals at 500 times over a year"
    if not folder:
        yield name, "skipped: SMCHAIN_REAL_LOGS is not set", "", ""
        return
    # A process of its own, so that its peak memory is this job's.
    command = [sys.executable, "-m", __name__, str(Path(folder) / "lanl_failures.csv.xz")]
    yield name, *subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines(), "3 s, 1 GB"


def real_log(path: str) -> None:
    times = np.linspace(0, 365 * 144, 500).astype(int) * np.timedelta64(10, "m")
    options = {"unit": "nodenumz", "start": "Prob Started", "end": "Prob Fixed", "where": {"System": 19}}

    def read() -> smc.Trajectories:
        return smc.read_log(path, **options, fleet_size=1024, window=("2002-10-01", "2005-09-10"), step="10min")

    def job() -> object:
        fit = smc.fit(read())
        return fit.reliability(times).lower, fit.availability(times).lower

    seconds, log = best_time(job, 3), read()
    print(f"{duration(seconds)}, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    up = log.arrays.take(log.arrays.state == log.states.index("up"))
    ours, theirs = (
        best_time(lambda: smc.fit(log).reliability(times)),
        best_time(lambda: SurvfuncRight(up.duration, up.next_state >= 0)),
    )
    print(f"R alone: {duration(ours)}, statsmodels' Kaplan-Meier {duration(theirs)}")


def main() -> None:
    print_table(["Job", "smchain", "Textbook", "smmR", "Times faster than smmR", "Target"], against_smmr())
    print_table(["Job", "smchain", "Baseline", "Target"], long_horizons())


if __name__ == "__main__":
    real_log(sys.argv[1])
