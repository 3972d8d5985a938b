"""Numba compilation, put off until a function is first called."""

import functools
from collections.abc import Callable
from typing import Any


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on its first call. It cannot call another `compiled` function.

    Sums may be reordered so that they vectorise; infinities and NaN keep their meaning.
    """

    @functools.cache
    def machine_code() -> Callable[..., Any]:
        import numba

        options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}
        try:
            return numba.njit(function, cache=True, **options)
        except RuntimeError:  # No writable cache folder, as on a read-only install.
            return numba.njit(function, **options)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return machine_code()(*args)

    return call
