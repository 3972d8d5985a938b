"""The true asymptotic variance of the nonparametric estimator on one long path.

σ² = Σ_i μ_ii Var_i(gradient), where the variance is over the next state and the length of a sojourn in i
(Barbu and Limnios, "Semi-Markov Chains and Hidden Semi-Markov Models toward Applications").
"""

from __future__ import annotations

import numpy as np

from smchain.errors import UndefinedError
from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import NEVER, Answer, Gradient, Lagged, Window
from smchain.models.semi_markov.solvers.cost_measures import Discounted
from smchain.numerics.markov import elimination
from smchain.numerics.products import convolve

# Cells summed at once, and the most for which summing them all beats convolution.
_CHUNK = 1_000_000
_DIRECT_CELLS = 100_000
# A variance below this share of the second moment has lost too many digits to the subtraction.
_CANCELLATION = 1e-9


def recurrence_times(kernel: Kernel) -> np.ndarray:
    """μ_ii, the steps per sojourn in each state of a long path. It is infinite where sojourns stay few."""

    def compute() -> np.ndarray:
        classes = elimination.closed_classes(kernel.embedded)
        if len(classes) > 1 or kernel.absorbing.any():
            raise UndefinedError("one path of this chain does not keep returning to its states")
        shares = elimination.stationary_law(kernel.embedded, classes[0])
        cycle = shares[shares > 0] @ kernel.holding_means[shares > 0]
        return np.divide(cycle, shares, out=np.full(kernel.size, np.inf), where=shares > 0)

    return kernel.remember("recurrence", compute)


def asymptotic_variance(kernel: Kernel, answer: Answer) -> np.ndarray:
    """σ² in √M (estimate − truth) → N(0, σ²), where M is the path's length in steps."""
    recurrence = recurrence_times(kernel)
    if not np.isfinite(answer.value).any():
        return answer.value.copy()
    gradient = answer.gradient
    states = [state for state in range(kernel.size) if gradient.touches(kernel.leaving(state))]
    weights = np.where(np.isfinite(recurrence), recurrence, 1.0)
    spread = np.zeros((kernel.size, gradient.outputs))
    pending = np.ones(gradient.outputs, dtype=bool)
    terms = list(gradient)
    lagged = [term for term in terms if isinstance(term, Lagged) and not term.shift]
    if terms and len(lagged) == len(terms) and gradient.outputs * max(len(t.table) for t in lagged) > _DIRECT_CELLS:
        square, mean, pending = _moments_by_convolution(kernel, lagged, gradient.outputs)
        spread = np.maximum(square - mean**2, 0)
        pending |= weights @ spread < _CANCELLATION * (weights @ square)
    if pending.any():
        for state in states:
            spread[state, pending] = _spread_by_summing(kernel, gradient, state, np.flatnonzero(pending))
    total = np.where((spread[np.isinf(recurrence)] > 0).any(axis=0), np.inf, weights @ spread)
    return np.where(np.isfinite(answer.value), total, answer.value)


def _moments_by_convolution(
    kernel: Kernel, terms: list[Lagged], outputs: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each state's second moment and mean of the gradient, and the outputs that this route cannot give."""
    square, mean = np.zeros((2, kernel.size, outputs))
    active = np.zeros((len(kernel.laws), outputs), dtype=np.int8)
    for length in {len(term.table) for term in terms}:
        group = [term for term in terms if len(term.table) == length]
        edges, powers = np.array([term.edge for term in group]), np.empty((2 * len(group), length))
        np.stack([term.table for term in group], out=powers[::2])
        np.square(powers[::2], out=powers[1::2])
        moments = convolve(kernel.tabulate("pmf", edges, length), powers, np.arange(len(powers)) // 2)
        for row, term in enumerate(group):
            first, second = moments[2 * row][term.steps], moments[2 * row + 1][term.steps]
            if term.beyond:
                survival = kernel.tabulate("sf", edges[[row]], length)[0, term.steps]
                first, second = first + term.beyond * survival, second + term.beyond**2 * survival
            mean[kernel.sources[term.edge]] += term.weight * first
            square[kernel.sources[term.edge]] += term.weight * (term.weight * second)
            active[term.edge] += term.weight != 0
    # Two terms at once on an edge would need their cross product.
    return square, mean, active.max(axis=0) > 1


def _spread_by_summing(kernel: Kernel, gradient: Gradient, state: int, rows: np.ndarray) -> np.ndarray:
    """The variance of the gradient over one sojourn in `state`, centred before squaring."""
    edges = kernel.leaving(state)
    # Past the last lag at which a term changes form, the gradient is linear and the laws' moments take over.
    last = max(_last_change(term) for edge in edges for term in gradient.terms.get(edge, ()))
    pmf = kernel.tabulate("pmf", edges, kernel.length_for(np.array([last])))
    lags = np.flatnonzero(pmf.any(axis=0))
    pmf = pmf[:, lags]
    spreads = []
    for chunk in np.array_split(rows, 1 + len(rows) * pmf.size // _CHUNK):
        values = np.array([gradient.at(edge, np.append(lags, last + 1), chunk) for edge in edges])
        inside = values[:, :, :-1]
        # Each edge's tail, as a point mass at its mean plus a variance around it.
        masses, levels, tail_spread = np.zeros(len(edges)), values[:, :, -1], np.zeros(len(chunk))
        for row, edge in enumerate(edges):
            law, sloped = (kernel.laws[edge], [t for t in gradient.terms.get(edge, ()) if isinstance(t, Window)])
            survival = law.sf(last)
            masses[row] = kernel.probabilities[edge] * survival
            slope = sum((t.weight * t.slope for t in sloped), np.zeros(gradient.outputs))[chunk]
            if survival > 0 and slope.any():
                excess = law.overshoot(last) / survival
                levels[row] += slope * (excess - 1)
                tail_spread += masses[row] * slope**2 * max(law.overshoot(last, 2) / survival - excess**2, 0)
        mean = np.einsum("erl,el->r", inside, pmf) + masses @ levels
        deviation = inside - mean[:, None]
        spread = np.einsum("erl,erl,el->r", deviation * np.sqrt(pmf)[:, None], deviation, np.sqrt(pmf))
        spreads.append(spread + ((levels - mean) * masses[:, None] * (levels - mean)).sum(axis=0) + tail_spread)
    return np.concatenate(spreads)


def _last_change(term: Lagged | Window | Discounted) -> int:
    if isinstance(term, Discounted):  # Beyond this, no sojourn is left or nothing has any present value.
        return int(min(term.grid.knots[-1], 30 / term.rate)) + term.shift
    if isinstance(term, Lagged):
        return int(term.steps.max()) + term.shift
    return int(max(np.max(term.after), np.max(np.where(term.until == NEVER, 0, term.until)))) + term.shift
