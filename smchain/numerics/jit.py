"""Numba compilation, put off until it is needed."""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

PLAIN_SECONDS, PLAIN_ROWS = 0.3, 2**14
# What stand-ins may cost before Numba is loaded: about as much as loading it does.
SPARE_SECONDS = 0.8
_spare_seconds = 0.0


@contextlib.contextmanager
def sparing() -> Iterator[None]:
    """Let NumPy stand in for compiled loops while that is quicker than loading Numba.

    The two differ in rounding, so this is for a process that does one job: the same job then gives the same bits.
    """
    global _spare_seconds
    _spare_seconds = SPARE_SECONDS
    try:
        yield
    finally:
        _spare_seconds = 0.0


def is_spared(seconds: Callable[[], float]) -> bool:
    """Whether a stand-in should run. `seconds` guesses its cost from sizes, and never from a clock."""
    global _spare_seconds
    if _spare_seconds > 0:
        _spare_seconds -= seconds()
    return _spare_seconds > 0


def compiled(function: Callable[..., Any], *, reordered: bool = True) -> Callable[..., Any]:
    """Compile `function` on its first call. It cannot call another `compiled` function.

    Sums may be `reordered` so that they vectorise; infinities and NaN keep their meaning.
    """

    @functools.cache
    def machine_code() -> Callable[..., Any]:
        import numba

        fastmath = {"reassoc", "contract"} if reordered else False
        options: dict[str, Any] = {"fastmath": fastmath, "error_model": "numpy", "nogil": True}
        try:
            return numba.njit(function, cache=True, **options)
        except RuntimeError:  # No writable cache folder, as on a read-only install.
            return numba.njit(function, **options)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return machine_code()(*args)

    return call


def compiled_once_busy(function: Callable[..., Any]) -> Callable[..., Any]:
    """Run `function` as plain Python until it has taken `PLAIN_SECONDS`, or meets an array of over `PLAIN_ROWS`.

    Small jobs then never wait for the compiler. Nothing is reordered, so both ways give the same bits.
    """
    fast, spent = compiled(function, reordered=False), 0.0

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        nonlocal spent
        if any(isinstance(arg, np.ndarray) and len(arg) > PLAIN_ROWS for arg in args):
            spent = math.inf
        if spent >= PLAIN_SECONDS:
            return fast(*args)
        start = time.thread_time()
        result = function(*args)
        spent += time.thread_time() - start
        return result

    return call
