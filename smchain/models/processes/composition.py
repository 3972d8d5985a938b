"""Independent Markov processes that work as one system."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from smchain.base.arguments import whole_number
from smchain.base.states import StateSpace
from smchain.errors import LimitError, ModelError
from smchain.laws.lifetimes.lifetime import area_beyond
from smchain.models.processes.markov_process import MarkovProcess
from smchain.numerics.m_matrix import off_diagonal

_MOST_STATES = 1_100_000


class CombinedProcess(MarkovProcess):
    """A system that is up while at least `needed` of its independent `parts` are (None: all of them).

    A state is a tuple with one state a part. Availability, the long-run means and the reliability and MTTF
    of a series come from the parts alone, for any number of them. Other measures build the product of their states.
    """

    def __init__(self, parts: Iterable[MarkovProcess], needed: int | None) -> None:
        self.parts = tuple(parts) if isinstance(parts, Iterable) else ()
        if not self.parts or not all(isinstance(part, MarkovProcess) for part in self.parts):
            raise ModelError("parts must be a list of one or more MarkovProcess objects.")
        for position, part in enumerate(self.parts):
            if not isinstance(part, CombinedProcess) and not part.down:
                raise ModelError(f"parts[{position}] has no down state. Name its failed states with down=[...].")
        self.needed = len(self.parts) if needed is None else whole_number(needed, "k")
        if self.needed > len(self.parts):
            raise ModelError(f"k is {self.needed}, but there are only {len(self.parts)} parts.")

    def __repr__(self) -> str:
        return f"<CombinedProcess: up while {self.needed} of {len(self.parts)} independent parts are>"

    def _product(self, vectors: Iterable[np.ndarray], operation: np.ufunc = np.multiply) -> np.ndarray:
        """One vector a part, combined into a vector over the product of their states."""
        self._check_size()
        return functools.reduce(lambda left, right: operation.outer(left, right).ravel(), vectors)

    @property
    def _size(self) -> int:
        return math.prod(part._size if isinstance(part, CombinedProcess) else len(part.states) for part in self.parts)

    def _check_size(self) -> None:
        if self._size > _MOST_STATES:
            raise LimitError(
                f"This needs every combination of the parts' states, and there are over {_MOST_STATES:,}. "
                "Lump the parts first. Availability, the long-run means and the reliability and MTTF of a series "
                "have no such limit."
            )

    @functools.cached_property
    def _space(self) -> StateSpace:  # type: ignore[override]
        self._check_size()
        return StateSpace(itertools.product(*(part.states for part in self.parts)))

    @functools.cached_property
    def _weights(self) -> Any:  # type: ignore[override]
        self._check_size()
        rates = (part._weights for part in self.parts)
        return off_diagonal(functools.reduce(lambda left, right: sparse.kronsum(right, left, "csr"), rates))

    @functools.cached_property
    def _initial(self) -> np.ndarray:  # type: ignore[override]
        return self._product(part._initial for part in self.parts)

    @functools.cached_property
    def _down(self) -> np.ndarray:  # type: ignore[override]
        return self._product(((~part._down).astype(int) for part in self.parts), np.add) < self.needed

    @functools.cached_property
    def _holding(self) -> np.ndarray:  # type: ignore[override]
        return np.ones(len(self._down))

    def _apart(self, start: Any) -> list[tuple[MarkovProcess, Any]]:
        """Each part with its own start, or nothing for a joint law, which may tie the parts together."""
        starts = (None,) * len(self.parts) if start is None else start
        if isinstance(starts, tuple) and len(starts) == len(self.parts):
            return list(zip(self.parts, starts, strict=True))
        return []

    def _vote(self, measures: Iterable[Any]) -> np.ndarray:
        """The system's [..., (up, down, and perhaps the flow into down)], from the same of each part."""
        values = np.moveaxis(np.array(list(measures)), -1, 1)
        # By the number of parts that are up: its probability, and the flow of failures out of it.
        count, flow = np.zeros((2, len(values) + 1, *values.shape[2:]))
        count[0] = 1
        for up, down, *failing in values:
            shifted = np.roll(count, 1, axis=0)
            flow = flow * down + np.roll(flow, 1, axis=0) * up + shifted * sum(failing)
            count = count * down + shifted * up
        up, down = count[self.needed :].sum(axis=0), count[: self.needed].sum(axis=0)
        return np.stack([up / (up + down), down / (up + down), flow[self.needed]][: values.shape[1]], axis=-1)

    def _service(self, times: Any, start: Any) -> np.ndarray:
        if not (apart := self._apart(start)):
            return super()._service(times, start)
        return self._vote(part._service(times, own) for part, own in apart)

    def _survival(self, times: Any, start: Any) -> np.ndarray:
        if self.needed < len(self.parts) or not (apart := self._apart(start)):
            return super()._survival(times, start)
        return self._vote(part._survival(times, own) for part, own in apart)

    def mttf(self, *, start: Any = None) -> float:
        """The mean time to the first failure. For a series too large to build, it is the area under R."""
        if self._size <= _MOST_STATES or self.needed < len(self.parts) or not self._apart(start):
            return super().mttf(start=start)
        return area_beyond(lambda times: self._survival(times.ravel(), start)[:, 0].reshape(times.shape), 0.0, 0.0)

    def _balance(self, start: Any) -> tuple[float, float, float]:
        if not (apart := self._apart(start)):
            return super()._balance(start)
        return tuple(self._vote(part._balance(own) for part, own in apart).tolist())

    def _has_one_future(self, start: Any) -> bool:
        if not (apart := self._apart(start)):
            return super()._has_one_future(start)
        return all(part._has_one_future(own) for part, own in apart)

    def _long_run_law(self, start: Any) -> np.ndarray:
        if not (apart := self._apart(start)):
            return super()._long_run_law(start)
        return self._product(part._long_run_law(own) for part, own in apart)
