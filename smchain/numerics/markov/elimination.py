"""Classes, long-run laws, absorption and mean times of a Markov model, by state elimination.

`weights[i, j]` is the rate or the probability of a jump from i to j, dense or sparse. The diagonal is
ignored, so a generator and a transition matrix both serve. "Time" means steps for probabilities.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import overload

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from smchain.errors import LimitError
from smchain.numerics.markov.m_matrix import Elimination, Matrix, dense, off_diagonal

_SMALL = 40  # states, up to which building a sparse graph costs more than searching a dense one


def _links(weights: Matrix) -> Matrix:
    """Where a jump is possible: a dense array for a small model, and a sparse one otherwise."""
    if weights.shape[0] <= _SMALL:
        return off_diagonal(dense(weights)) > 0
    # csgraph would take the small entries of a dense matrix for zeros.
    return sparse.csr_array(off_diagonal(weights) > 0)


def _closure(links: np.ndarray) -> np.ndarray:
    """[i, j]: whether j is i or can be reached from it."""
    paths = links + np.eye(len(links))
    for _ in range((len(links) - 1).bit_length()):
        paths = np.minimum(paths @ paths, 1)
    return paths > 0


def reachable(weights: Matrix, sources: np.ndarray, through: np.ndarray | None = None) -> np.ndarray:
    """Mask of the states that the mask `sources` leads to, itself included, leaving only states in `through`.

    Pass `weights.T` for the states that lead to `sources`.
    """
    links = _links(weights)
    if not sparse.issparse(links):
        return (sources > 0) @ _closure(links if through is None else links & through[:, None])
    rows, columns = links.nonzero()
    if through is not None:
        rows, columns = rows[through[rows]], columns[through[rows]]
    root, first = len(sources), np.flatnonzero(sources)
    ends = np.append(rows, np.full(len(first), root)), np.append(columns, first)
    graph = sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(root + 1, root + 1))
    found = np.zeros(root + 1, dtype=bool)
    found[csgraph.breadth_first_order(graph, root, return_predecessors=False)] = True
    return found[:root]


def leading_to(weights: Matrix, targets: np.ndarray, through: np.ndarray) -> np.ndarray:
    """Mask of the states of `through` from which the mask `targets` can be reached without leaving it."""
    return reachable(weights.T, targets, through | targets) & through


def _classes(weights: Matrix, closed_only: bool) -> list[np.ndarray]:
    links = _links(weights)
    if sparse.issparse(links):
        labels = csgraph.connected_components(sparse.csr_matrix(links), connection="strong")[1]
    else:
        paths = _closure(links)
        labels = np.unique((paths & paths.T).argmax(axis=1), return_inverse=True)[1]
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    wanted = np.ones(len(members), dtype=bool)
    if closed_only:
        sources, targets = (labels[ends] for ends in links.nonzero())
        wanted[sources[sources != targets]] = False
    return sorted((members[label] for label in np.flatnonzero(wanted)), key=lambda states: states[0])


def communicating_classes(weights: Matrix) -> list[np.ndarray]:
    """The states of each communicating class, in the order of their first states."""
    return _classes(weights, closed_only=False)


def closed_classes(weights: Matrix) -> list[np.ndarray]:
    """The communicating classes that cannot be left. An absorbing state is one."""
    return _classes(weights, closed_only=True)


@overload
def submatrix(weights: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray: ...
@overload
def submatrix(weights: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array: ...
def submatrix(weights: Matrix, rows: np.ndarray, columns: np.ndarray) -> Matrix:
    """The rows and columns picked by masks or positions, from a dense matrix or a CSR array."""
    return weights[rows][:, columns]


def eliminate(weights: Matrix, inside: np.ndarray) -> Elimination:
    """The factorised system of the mask `inside`, whose exits are its weights to the other states."""
    weights = off_diagonal(weights)
    return Elimination(submatrix(weights, inside, inside), (weights @ (~inside).astype(float))[inside])


def stationary_law(weights: Matrix, members: np.ndarray | None = None) -> np.ndarray:
    """The stationary law of the closed class `members` (default: all states), as a vector over all states."""
    weights = off_diagonal(weights)
    law = np.zeros(weights.shape[0])
    members = np.arange(len(law)) if members is None else np.arange(len(law))[members]
    if len(members) == 1:
        law[members] = 1.0
        return law
    within = submatrix(weights, members, members)
    try:
        law[members] = _cycle_shares(within, 0)
    except LimitError:
        # The first state may be too rare to time cycles by. A very long, finite run shows a common one.
        run = Elimination(within, 1e-30 * within.sum(axis=1)).solve_left(np.ones(len(members)))
        law[members] = _cycle_shares(within, int(run.argmax()))
    return law


def _cycle_shares(weights: Matrix, base: int) -> np.ndarray:
    """The share of time in each state over a cycle from `base` back to it."""
    others = np.arange(weights.shape[0]) != base
    shares = eliminate(weights, others).shares(((1.0 * ~others) @ weights)[others])
    return np.insert(shares[1:], base, shares[0])


def absorption_probabilities(weights: Matrix, targets: Sequence[np.ndarray]) -> np.ndarray:
    """[state, k]: the probability that the first target entered is `targets[k]`.

    The targets are disjoint masks or positions. A row sums to less than 1 where all may be missed.
    """
    weights = off_diagonal(weights)
    result = np.zeros((weights.shape[0], len(targets)))
    for column, target in enumerate(targets):
        result[target, column] = 1.0
    stopped = result.sum(axis=1) > 0
    inside = leading_to(weights, stopped, ~stopped)
    result[inside] = eliminate(weights, inside).solve((weights @ result)[inside])
    return np.minimum(result, 1.0)


def mean_time_to(weights: Matrix, target: np.ndarray, holding: np.ndarray | None = None) -> np.ndarray:
    """The mean time from each state to the mask `target`: 0 on it, and `inf` where it may be missed.

    For a semi-Markov model, pass the embedded probabilities and each state's mean `holding` time.
    """
    weights = off_diagonal(weights)
    holding = np.ones(len(target)) if holding is None else holding
    trapped = ~target & ~(leading_to(weights, target, ~target) & np.isfinite(holding))
    endless = leading_to(weights, trapped, ~target)
    inside = ~target & ~endless
    means = np.where(endless, np.inf, 0.0)
    means[inside] = eliminate(weights, inside).solve(holding[inside])
    return means


def occupation(weights: Matrix, start: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The mean time in each state, from the law `start`, before the mask `inside` is first left.

    It is `inf` in a closed class that can be reached first. With embedded probabilities, it counts visits.
    """
    weights = off_diagonal(weights)
    seen = reachable(weights, (start > 0) & inside, inside) & inside
    times = np.zeros(len(start))
    for members in closed_classes(weights):
        if seen[members].all():
            times[members] = np.inf
    passing = seen & (times == 0)
    times[passing] = eliminate(weights, passing).solve_left(start[passing])
    return times


def entry_law(weights: Matrix, start: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The probability, from the law `start`, that each state is the first of the mask `target` entered."""
    weights = off_diagonal(weights)
    inside = leading_to(weights, target, ~target) & reachable(weights, start > 0, ~target)
    law = np.where(target, start, 0.0)
    law[target] += eliminate(weights, inside).flow(start[inside], submatrix(weights, inside, target))
    return np.minimum(law, 1.0)


def limiting_law(weights: Matrix, start: np.ndarray) -> np.ndarray:
    """The long-run share of time in each state, from the law `start`, for any class structure."""
    weights = off_diagonal(weights)
    seen = reachable(weights, start > 0)
    classes = [members for members in closed_classes(weights) if seen[members[0]]]
    if len(classes) == 1:
        return stationary_law(weights, classes[0])
    recurrent = np.zeros(len(start), dtype=bool)
    recurrent[np.concatenate(classes)] = True
    law = entry_law(weights, start, recurrent)
    for members in classes:
        if len(members) > 1:
            law[members] = law[members].sum() * stationary_law(submatrix(weights, members, members))
    return law / law.sum()
