"""A measure's value together with its gradient in the kernel, from which every variance follows.

The gradient ∂θ/∂q_e(l) is a function of the edge e and the lag l, for each output θ (usually one a time).
Since each state's kernel sums to 1, it matters only up to a constant for each state. It is kept as a sum of
terms of two kinds, which can be read at a few lags or averaged over a whole law.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smchain.laws.base import SojournLaw
from smchain.models.semi_markov.kernel import Kernel
from smchain.numerics.products import convolve

NEVER = 2**62
# An average is one sum an output, or one convolution. In terms of such a sum, these are the costs of starting it,
# and of each entry of the convolution.
_SUM_COST, _CONVOLUTION_COST = 2000, 64


def _rows(values: Any, rows: slice | np.ndarray) -> Any:
    """Per-output values as a column for the given rows. One value serves all outputs."""
    return values[rows, None] if np.size(values) > 1 else values


def _masses(law: SojournLaw, offset: int, last: int) -> np.ndarray:
    """The chance that `offset` + `law` is 0, 1, ... `last`, cut short where the law ends."""
    return np.append(0.0, law.pmf(np.arange(1, int(min(last, law.support_end + offset)) + 1) - offset))


@dataclass(frozen=True)
class Lagged:
    """weight · table[steps − x] for 1 ≤ x ≤ steps, and weight · beyond for larger x, where x = l − shift.

    Where `near[output, x]` holds those values for the x that a log shows, the table may be put off as a function.
    """

    edge: int
    source: np.ndarray | Callable[[], np.ndarray]
    steps: np.ndarray
    weight: Any = 1.0
    beyond: float = 0.0
    shift: int = 0
    near: np.ndarray | None = None

    @property
    def table(self) -> np.ndarray:
        return self.source() if callable(self.source) else self.source

    def at(self, lags: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        lags = lags - self.shift
        if self.near is not None and lags.max(initial=0) < self.near.shape[1]:
            values = self.near.take(lags, axis=1, mode="clip")[rows]
        else:
            positions = self.steps[rows, None] - lags
            values = np.where(positions < 0, self.beyond, self.table.take(positions, mode="clip"))
        if self.shift:
            values[:, lags < 1] = 0
        values *= _rows(self.weight, rows)
        return values

    def mean(self, law: SojournLaw, offset: int, masses: Callable[[int, int], np.ndarray] | None = None) -> np.ndarray:
        """`masses` stands for `_masses` of this law, where many terms share it."""
        offset -= self.shift
        if self.near is not None and 0 <= offset < self.near.shape[1] - law.support_end:
            end = int(law.support_end)
            return self.weight * (
                self.near[:, offset + 1 : offset + end + 1] @ law.unchecked_pmf(np.arange(1.0, end + 1))
            )
        inside, last = np.zeros(len(self.steps)), int(self.steps.max())
        if last > offset:
            pmf = masses(offset, last) if masses else _masses(law, offset, last)
            lags = np.flatnonzero(pmf)
            if len(lags) * len(self.steps) <= _CONVOLUTION_COST // 8 * last:
                positions = self.steps[:, None] - lags
                inside = np.where(positions < 0, 0.0, self.table.take(positions, mode="clip")) @ pmf[lags]
            elif len(self.steps) * (len(pmf) // 2 + _SUM_COST) <= _CONVOLUTION_COST * (last + _SUM_COST):
                inside = np.array([pmf[: step + 1] @ self.table[step::-1][: len(pmf)] for step in self.steps])
            else:
                inside = convolve(np.pad(pmf, (0, last + 1 - len(pmf)))[None], self.table[None, : last + 1])[
                    0, self.steps
                ]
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

    @property
    def is_line(self) -> bool:
        """Whether it holds for every x > 0."""
        return isinstance(self.after, int) and isinstance(self.until, int) and (self.after, self.until) == (0, NEVER)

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
        by_edge: dict[int, list[Term]] = {}
        for term in terms:
            by_edge.setdefault(int(term.edge), []).append(term)
        self.outputs = outputs
        self.terms: Mapping[int, list[Term]] = by_edge

    def __iter__(self) -> Iterator[Any]:
        return (term for terms in self.terms.values() for term in terms)

    def times(self, factor: float) -> Iterable[Term]:
        return scaled(self, factor)

    @property
    def is_lagged(self) -> bool:
        """Whether it is that of a measure over time."""
        return Lagged in map(type, self)

    def touches(self, edges: Iterable[int]) -> bool:
        return not self.terms.keys().isdisjoint(edges)

    def sources(self, kernel: Kernel) -> list[int]:
        """The states out of which it touches an edge, in order."""
        return sorted(set(kernel.sources[list(self.terms)].tolist()))

    def at(self, edge: int, lags: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`[row, lag]`: the gradient of the outputs `rows` at the given lags of one edge."""
        values = [term.at(lags, rows) for term in self.terms.get(edge, ())]
        return np.broadcast_to(functools.reduce(np.add, values) if values else 0.0, (len(rows), len(lags)))

    def mean(self, edge: int, law: SojournLaw, offset: int = 0) -> np.ndarray:
        """For each output, the gradient on one edge averaged over lags distributed as `offset` + `law`."""
        return sum((term.mean(law, offset) for term in self.terms.get(edge, ())), np.zeros(self.outputs))

    def at_cells(self, edges: Sequence[int], bounds: np.ndarray, lags: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`at` for several edges side by side. Each has the lags between two neighbours of `bounds`."""
        values = np.empty((len(rows), len(lags)))
        for edge, (begin, end) in zip(edges, itertools.pairwise(bounds.tolist()), strict=True):
            values[:, begin:end] = self.at(edge, lags[begin:end], rows)
        return values

    def means(self, edges: Sequence[int], law: SojournLaw, offset: int) -> np.ndarray:
        """`[output, edge]`: `mean` for several edges, which share the work on the law. `offset` is not negative."""
        means, masses = np.zeros((len(edges), self.outputs)), functools.cache(functools.partial(_masses, law))
        for edge, mean in zip(edges, means, strict=True):
            for term in self.terms.get(edge, ()):
                mean += term.mean(law, offset, masses) if isinstance(term, Lagged) else term.mean(law, offset)
        return means.T


class Lines(Gradient):
    """The gradient of a mean or a long-run figure: weight · (constant + slope · l) on the mask `touched` of the edges.

    It is held in arrays by edge, since a term for each would be most of the work with many states.
    """

    def __init__(self, touched: np.ndarray, weight: ArrayLike, constant: ArrayLike, slope: ArrayLike = 0.0) -> None:
        self.outputs, self._touched, self._lines = 1, touched, np.zeros((3, len(touched)))
        for line, part in zip(self._lines, (weight, constant, slope), strict=True):
            np.copyto(line, part, where=touched)
        self.terms = _Windows(touched, self._lines)

    @property
    def is_lagged(self) -> bool:
        return False

    def times(self, factor: float) -> Lines:
        return Lines(self._touched, factor * self._lines[0], *self._lines[1:])

    def at_cells(self, edges: Sequence[int], bounds: np.ndarray, lags: np.ndarray, rows: np.ndarray) -> np.ndarray:
        weight, constant, slope = self._lines[:, edges].repeat(np.diff(bounds), axis=1)
        return (weight * (constant + slope * lags))[None].repeat(len(rows), axis=0)

    def means(self, edges: Sequence[int], law: SojournLaw, offset: int) -> np.ndarray:
        weight, constant, slope = self._lines[:, edges]
        return (weight * (constant + slope * (offset + law.mean())))[None]


class _Windows(Mapping[int, list[Term]]):
    """The terms of `Lines`, each made when it is asked for."""

    def __init__(self, touched: np.ndarray, lines: np.ndarray) -> None:
        self._touched, self._lines = touched, lines

    def __getitem__(self, edge: int) -> list[Term]:
        if not self._touched[edge]:
            raise KeyError(edge)
        weight, constant, slope = self._lines[:, edge].tolist()
        return [Window(edge, constant, slope, weight=weight)]

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self._touched).tolist())

    def __len__(self) -> int:
        return int(np.count_nonzero(self._touched))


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
        terms = self.terms()
        return terms if isinstance(terms, Gradient) else Gradient(terms, len(self.value))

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
        return replace(self, terms=lambda: self.gradient.times(-1.0), **swapped)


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
