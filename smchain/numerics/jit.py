"""Numba compilation, put off until it is needed."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

PLAIN_SECONDS, PLAIN_ROWS = 0.3, 2**14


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
