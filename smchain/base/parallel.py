"""Seeded replications through joblib, with the same results for any backend and any number of workers."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import numbers
import pickle
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from smchain.base.arguments import random_generator, whole_number

Result = TypeVar("Result")
# A run that ends sooner than this shows no progress bar.
QUIET_SECONDS = 3.0
_LARGEST_BATCH = 50
# A stage that takes longer gains nothing from company, and may hold much memory.
_SHORT_STAGE_SECONDS = 0.01
# Work within a task, such as a bootstrap in a study, leaves the bar to the run that it is part of.
_within_a_task = contextvars.ContextVar("within_a_task", default=False)


def whole_seed(seed: Any) -> int:
    """A whole number that stands for any kind of seed, and repeats the run when passed as one."""
    rng = random_generator(seed)
    return int(seed) if isinstance(seed, numbers.Integral) else int(rng.integers(2**40))


def stream(seed: int, *key: int) -> np.random.Generator:
    """The generator of one replication. It depends on the seed and the key alone."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def replicate(
    job: Callable[[np.random.Generator], Result],
    replications: int,
    seed: Any = None,
    *,
    workers: int | None = None,
    progress: bool | None = None,
    label: str = "replications",
) -> list[Result]:
    """`job(rng)` for each replication, in order. `workers` and `progress` are those of `run_tasks`."""
    count, seed = whole_number(replications, "The number of replications"), whole_seed(seed)

    def batch(indices: Sequence[int]) -> list[Result]:
        return [job(stream(seed, index)) for index in indices]

    return list(run_tasks(_SentOnce(batch), range(count), workers, progress, label))


class _SentOnce(Generic[Result]):
    """A job that is pickled once, and that a worker keeps from one batch to the next with all that it has cached."""

    def __init__(self, job: Callable[[Sequence[int]], list[Result]]) -> None:
        self._job = job

    def __call__(self, indices: Sequence[int]) -> list[Result]:
        return self._job(indices)

    @functools.cached_property
    def _pickled(self) -> bytes:
        import joblib

        return pickle.dumps(joblib.wrap_non_picklable_objects(self._job, keep_wrapper=False))

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (self._pickled,)


@functools.lru_cache(maxsize=1)
def _unpickled(job: bytes) -> object:
    return pickle.loads(job)


def run_tasks(
    job: Callable[[Any], list[Result]], tasks: Sequence[Any], workers: int | None, progress: bool | None, label: str
) -> Generator[Result, None, None]:
    """The result of each task, in order, as they arrive. `job` takes a batch of tasks.

    workers: a number of processes, or -1 for one a core. None follows `joblib.parallel_config`, or else is 1.
    progress: whether to show a bar. None shows one once the run has lasted a few seconds, unless it is within a task.
    """
    import joblib
    from tqdm import tqdm

    if workers is not None and workers != -1:
        whole_number(workers, "workers (or -1, for one a core)")
    size = min(max(len(tasks) // 64, 1), _LARGEST_BATCH)
    # The wrapper lets a lambda reach even the backends that use plain pickle.
    portable = joblib.wrap_non_picklable_objects(job, keep_wrapper=False)
    calls = (joblib.delayed(_batch)(portable, tasks[first : first + size]) for first in range(0, len(tasks), size))
    streaming = joblib.parallel.get_active_backend()[0].supports_return_generator
    options = {} if workers is None else {"n_jobs": workers}
    batches = joblib.Parallel(return_as="generator" if streaming else "list", batch_size=1, **options)
    if progress is None and _within_a_task.get():
        progress = False
    delay = 0.0 if progress else QUIET_SECONDS
    bar = tqdm(total=len(tasks), desc=label, delay=delay, mininterval=1, disable=progress is False, leave=False)
    # Held here as well, because workers that are threads would lift the limit for one another.
    with bar, _one_thread():
        for results in batches(calls):
            bar.update(len(results))
            yield from results


def in_step(jobs: Iterable[Generator[None, None, Result]]) -> list[Result]:
    """What each job returns. Independent jobs take turns at every `yield`, except that a slow one runs to its end.

    Short jobs spend their time fetching code. Doing one stage for all of them keeps it in the processor's cache.
    """
    running, results = dict(enumerate(jobs)), dict[int, Result]()
    while running:
        for position, job in list(running.items()):
            started = time.perf_counter()
            try:
                next(job)
                while time.perf_counter() - started > _SHORT_STAGE_SECONDS:
                    next(job)
            except StopIteration as end:
                results[position] = end.value
                del running[position]
    return [results[position] for position in range(len(results))]


@contextlib.contextmanager
def progress_of(label: str, total: float, seconds: float) -> Iterator[Callable[[float], object]]:
    """A function to call with each amount done, out of `total`, in a job that may take about `seconds`.

    A bar appears once the job has lasted a few seconds.
    """
    if seconds < QUIET_SECONDS / 10 or _within_a_task.get():
        yield lambda _: None
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}, at most {remaining} more"
    with tqdm(total=total, desc=label, delay=QUIET_SECONDS, mininterval=1, leave=False, bar_format=layout) as bar:
        yield lambda amount: bar.update(min(amount, total - bar.n))


def _batch(job: Callable[[Any], list[Result]], tasks: Sequence[Any]) -> list[Result]:
    outside = _within_a_task.set(True)
    try:
        with _one_thread():
            return job(tasks)
    finally:
        _within_a_task.reset(outside)


def _one_thread() -> Any:
    """A context for linear algebra on one thread: a long sum's last digit depends on how many share it."""
    return _thread_pools().limit(limits=1)


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
