"""A measure's value together with its gradient in the kernel, from which every variance follows.

The gradient ∂θ/∂q_e(l) is a function of the edge e and the lag l, for each output θ (usually one a time).
Since each state's kernel sums to 1, it matters only up to a constant for each state. It is kept as a sum of
terms of two kinds, which can be read at a few lags or averaged over a whole law.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smchain.laws.base import SojournLaw
from smchain.numerics.products import convolve

NEVER = 2**62
# Up to this many outputs, an average is quicker as one sum each than as a convolution.
_FEW_OUTPUTS = 32


def _rows(values: Any, rows: slice | np.ndarray) -> Any:
    """Per-output values as a column for the given rows. One value serves all outputs."""
    return values[rows, None] if np.size(values) > 1 else values


@dataclass(frozen=True)
class Lagged:
    """weight · table[steps − x] for 1 ≤ x ≤ steps, and weight · beyond for larger x, where x = l − shift."""

    edge: int
    table: np.ndarray
    steps: np.ndarray
    weight: Any = 1.0
    beyond: float = 0.0
    shift: int = 0

    def at(self, lags: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        padded = np.concatenate([[self.beyond], self.table])
        lags = lags - self.shift
        values = padded.take(self.steps[rows, None] + 1 - lags, mode="clip")
        if self.shift:
            values[:, lags < 1] = 0
        values *= _rows(self.weight, rows)
        return values

    def mean(self, law: SojournLaw, offset: int) -> np.ndarray:
        offset -= self.shift
        inside = np.zeros(len(self.steps))
        if self.steps.max() > offset:
            length = self.steps.max() + 1
            pmf = np.append(0.0, law.pmf(np.arange(1, length) - offset))
            if len(self.steps) <= _FEW_OUTPUTS:
                inside = np.array([pmf[: step + 1] @ self.table[step::-1] for step in self.steps])
            else:
                inside = convolve(pmf[None], self.table[None, :length])[0, self.steps]
        return self.weight * (inside + (self.beyond * law.sf(self.steps - offset) if self.beyond else 0))


@dataclass(frozen=True)
class Window:
    """weight · (constant + slope · x) for after < x ≤ until, where x = l − shift. A slope needs until = NEVER."""

    edge: int
    constant: Any
    slope: float = 0.0
    after: Any = 0
    until: Any = NEVER
    weight: Any = 1.0
    shift: int = 0

    def at(self, lags: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        lags = lags - self.shift
        inside = (lags > _rows(self.after, rows)) & (lags <= _rows(self.until, rows))
        return _rows(self.weight, rows) * (_rows(self.constant, rows) + self.slope * lags) * inside

    def mean(self, law: SojournLaw, offset: int) -> np.ndarray:
        offset -= self.shift
        low, high = self.after - offset, self.until - offset
        if np.all(self.until == NEVER):
            mass = law.sf(low)
        else:
            mass = np.where(law.sf(low) < 0.5, law.sf(low) - law.sf(high), law.cdf(high) - law.cdf(low))
        total = self.constant * mass
        if self.slope:
            total = total + self.slope * ((offset + max(low, 0)) * mass + law.overshoot(max(low, 0)))
        return self.weight * total


Term = Lagged | Window


class Gradient:
    """The terms of a gradient with `outputs` outputs, by edge."""

    def __init__(self, terms: Iterable[Term], outputs: int) -> None:
        self.outputs = outputs
        self.terms: dict[int, list[Term]] = {}
        for term in terms:
            self.terms.setdefault(int(term.edge), []).append(term)

    def __iter__(self) -> Any:
        return (term for terms in self.terms.values() for term in terms)

    def touches(self, edges: Iterable[int]) -> bool:
        return any(edge in self.terms for edge in edges)

    def at(self, edge: int, lags: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`[row, lag]`: the gradient of the outputs `rows` at the given lags of one edge."""
        values = [term.at(lags, rows) for term in self.terms.get(edge, ())]
        return np.broadcast_to(functools.reduce(np.add, values) if values else 0.0, (len(rows), len(lags)))

    def mean(self, edge: int, law: SojournLaw, offset: int = 0) -> np.ndarray:
        """For each output, the gradient on one edge averaged over lags distributed as `offset` + `law`."""
        return sum((term.mean(law, offset) for term in self.terms.get(edge, ())), np.zeros(self.outputs))


@dataclass(frozen=True, eq=False)
class Answer:
    """The outputs of a measure, and what an interval for them needs. The costly parts are put off."""

    value: np.ndarray
    terms: Callable[[], Iterable[Term]]
    # [state, output]: the mean number of sojourns in each state that the output depends on.
    visits: Callable[[], np.ndarray]
    # The longest age at which those sojourns matter.
    horizon: Any = np.inf
    floor: Any = 0.0
    ceiling: Any = np.inf
    # ceiling − value, where it is known more accurately than by subtraction.
    complement: np.ndarray | None = None
    # [state]: for an infinite value, the chance of being caught for ever in each state or its class.
    trapped: np.ndarray | None = None
    # 1 for the chance that a first event has happened, and -1 for the chance that it has not.
    trend: int = 0

    @functools.cached_property
    def gradient(self) -> Gradient:
        return Gradient(self.terms(), len(self.value))

    @property
    def headroom(self) -> np.ndarray:
        """The distance to the ceiling."""
        if self.complement is not None:
            return self.complement
        with np.errstate(invalid="ignore"):
            return self.ceiling - self.value

    def opposite(self) -> Answer:
        """One minus a probability."""
        swapped: dict[str, Any] = {"value": self.headroom, "complement": self.value, "trend": -self.trend}
        return replace(self, terms=lambda: scaled(self.gradient, -1.0), **swapped)


def scaled(terms: Iterable[Term], factor: Any) -> list[Term]:
    return [replace(term, weight=term.weight * factor) for term in terms]


def derived(value: np.ndarray, parts: Sequence[tuple[Any, Answer]], **fields: Any) -> Answer:
    """A function of other answers, given with its partial derivative in each: the chain rule."""
    fields.setdefault("horizon", functools.reduce(np.maximum, (part.horizon for _, part in parts)))
    fields.setdefault("visits", lambda: functools.reduce(np.maximum, (part.visits() for _, part in parts)))
    return Answer(value, lambda: [t for slope, part in parts for t in scaled(part.gradient, slope)], **fields)


def product(first: Answer, second: Answer) -> Answer:
    return derived(first.value * second.value, [(second.value, first), (first.value, second)])


def as_probability(answer: Answer, complement: np.ndarray) -> Answer:
    """Mark an answer as a probability. The smaller of it and its complement is trusted, so 0 and 1 are exact."""
    small = answer.value <= complement
    value = np.where(small, answer.value, 1 - complement)
    return replace(answer, value=value, complement=np.where(small, 1 - answer.value, complement), ceiling=1.0)
