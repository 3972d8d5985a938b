"""Timing and printing, shared by the benchmarks."""

import time
from collections.abc import Callable, Iterable, Sequence


def best_time(job: Callable[[], object], repeats: int = 5, warm_up: bool = True) -> float:
    """The shortest wall time of `job` in seconds, after one run that loads and compiles what it needs."""
    if warm_up:
        job()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return min(times)


def cpu_time(job: Callable[[], object]) -> float:
    """The seconds that this process spends on one run of `job`. Other work on the machine disturbs them less."""
    started = time.process_time()
    job()
    return time.process_time() - started


def interleaved_times(jobs: Sequence[Callable[[], object]], rounds: int, repeats: int) -> list[list[float]]:
    """Each job's best time in every round. Taking turns spreads a shared machine's slow spells over all jobs."""
    by_round = [[best_time(job, repeats) for job in jobs] for _ in range(rounds)]
    return [list(times) for times in zip(*by_round, strict=True)]


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print("| " + " | ".join(header) + " |")
    print("|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
