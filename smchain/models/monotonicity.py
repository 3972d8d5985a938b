"""Proving that a Markov model's lifetime is NBU or NWU from its rates alone.

If a worse state always has a stochastically worse future, and a new unit starts in the best state, then no
used unit can outlive a new one. If it starts in the worst up state, every used unit does. The condition on the
generator is Massey's, for a partially ordered space.
"""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from smchain.base.labels import listing
from smchain.base.states import StateSpace
from smchain.errors import LimitError, SmchainError
from smchain.laws.lifetimes.ageing_classes import Verdict
from smchain.models.chains.markov_chain import MarkovChain
from smchain.models.explorable import Explorable, checked_successors
from smchain.numerics.markov.elimination import reachable

Order = Iterable[Hashable] | Mapping[Any, Iterable[Hashable]] | Callable[[Any, Any], bool]

MOST_STATES = 3000
# Sums that are equal on paper may differ by rounding.
_SLACK = 1 + 1e-12


def prove_nbu(model: MarkovChain | Explorable, order: Order) -> Verdict:
    """Check the conditions under which the time to first failure is NBU (new better than used) at all times.

    `model` is a MarkovChain, a MarkovProcess, a BDMP or any class with `initial_state`, `successors` and
    `is_down`. `order` ranks the up states, in one of three forms:

    - a sequence, from best to worst;
    - a mapping from each state to a list of the states just worse than it;
    - a function `order(a, b)` that is true when a is at least as good as b.

    Down states count as one absorbing state, worse than all others. The conditions are sufficient only: a
    "no" names the two states that break them, and another order may still succeed.
    """
    return _prove(model, order, "NBU")


def prove_nwu(model: MarkovChain | Explorable, order: Order) -> Verdict:
    """Check the conditions under which the time to first failure is NWU (new worse than used) at all times.

    They are those of `prove_nbu`, with the same arguments, but the initial state must be the worst of the up states,
    as for a unit with teething troubles. `order` still runs from best to worst.
    """
    return _prove(model, order, "NWU")


def _prove(model: MarkovChain | Explorable, order: Order, ageing: str) -> Verdict:
    states, weights = _up_states_and_weights(model)
    no_worse = np.ones((len(states) + 1,) * 2, dtype=bool)
    no_worse[:-1, :-1], no_worse[-1, :-1] = _relation(order, states), False
    ranked, rank, place = (no_worse[0], "good", "best") if ageing == "NBU" else (no_worse[:-1, 0], "bad", "worst up")
    if not ranked.all():
        other = states[np.argmin(ranked)]
        reason = f"the order does not make the initial state {states[0]!r} at least as {rank} as {other!r}"
        return Verdict(False, reason, (states[0], other))

    in_steps = isinstance(model, MarkovChain)
    measure = "probability" if in_steps else "rate"
    for better, worse in _neighbours(no_worse[:-1, :-1]):
        sides = [(better, worse, no_worse, "worse"), (worse, better, no_worse.T, "better")]
        for slower, faster, relation, direction in sides:
            # In continuous time the diagonal is negative, so only the sets that hold neither state count.
            allowed = np.ones(len(relation), dtype=bool) if in_steps else ~relation[:, faster]
            found = _overloaded_set(weights[slower] * allowed, weights[faster] * allowed, relation)
            if found is not None:
                named = np.flatnonzero(found & (weights[slower] > 0))
                targets = [listing(states[i] for i in named if i < len(states))]
                if found[-1]:
                    targets.append("a down state")
                reason = (
                    f"{states[better]!r} is ranked at least as good as {states[worse]!r}, yet the {measure} of "
                    f"going to {' or '.join(filter(None, targets))} (or {direction}) is "
                    f"{weights[better] @ found:.12g} from the first and {weights[worse] @ found:.12g} from "
                    "the second"
                )
                return Verdict(False, reason, (states[better], states[worse]))
    return Verdict(True, f"the model is stochastically monotone and starts in its {place} state, so it is {ageing}")


def _up_states_and_weights(model: MarkovChain | Explorable) -> tuple[list[Hashable], np.ndarray]:
    """The up states that can be reached, the initial one first, and their weights; the last column is down."""
    if isinstance(model, MarkovChain):
        return _chain_weights(model)
    if not isinstance(model, Explorable):
        raise SmchainError(
            "The proof needs a Markov chain, a Markov process or a system with `initial_state`, `successors` "
            f"and `is_down`, not {type(model).__name__}. `ageing` checks any lifetime on a grid."
        )
    states = [model.initial_state]
    if model.is_down(states[0]):
        raise SmchainError(f"The initial state {states[0]!r} is down.")
    codes, entries = {states[0]: 0}, []
    for source, state in enumerate(states):
        for target, weight in checked_successors(model, state).items():
            if not model.is_down(target) and target not in codes:
                codes[target] = len(states)
                states.append(target)
            entries.append((source, codes.get(target, -1), weight))
        if len(states) > MOST_STATES:
            raise LimitError(f"The proof handles at most {MOST_STATES:,} up states. Lump the model first.")
    weights = np.zeros((len(states), len(states) + 1))
    for source, target, weight in entries:
        weights[source, target] += weight
    return states, weights


def _chain_weights(chain: MarkovChain) -> tuple[list[Hashable], np.ndarray]:
    first, down = chain.coded.initial > 0, chain.coded.failed
    if first.sum() > 1 or down[first].any():
        raise SmchainError("The proof needs a chain that starts in one up state.")
    matrix = chain.transition_matrix().to_numpy()
    others = reachable(matrix, first, ~down) & ~down & ~first
    kept = np.concatenate([np.flatnonzero(first), np.flatnonzero(others)])
    rows = matrix[kept]
    return [chain.states[code] for code in kept], np.column_stack([rows[:, kept], rows @ down])


def _relation(order: Order, states: list[Hashable]) -> np.ndarray:
    """[a, b]: whether a is at least as good as b, with all that follows by transitivity."""
    if callable(order):
        named, links = states, np.array([[bool(order(a, b)) for b in states] for a in states])
    else:
        if isinstance(order, Mapping):
            if any(isinstance(worse, str) or not isinstance(worse, Iterable) for worse in order.values()):
                raise SmchainError("order must map each state to a list of the states just worse than it.")
            pairs = [(state, other) for state, worse in order.items() for other in worse]
            named = list(dict.fromkeys([*order, *(other for _, other in pairs)]))
        elif isinstance(order, Iterable) and not isinstance(order, str | set | frozenset):
            named = list(order)
            pairs = list(itertools.pairwise(named))
        else:
            raise SmchainError("order must be a sequence from best to worst, a mapping or a function.")
        space = StateSpace(named)
        if missing := [state for state in states if state not in space]:
            raise SmchainError(f"order leaves out {listing(missing)}.")
        links = np.zeros((len(named), len(named)), dtype=bool)
        for state, other in pairs:
            links[space.code(state, "order"), space.code(other, "order")] = True
    codes = {state: code for code, state in enumerate(named)}
    kept = [codes[state] for state in states]
    distances = csgraph.shortest_path(sparse.csr_matrix(links), method="D", unweighted=True, indices=kept)
    return np.isfinite(distances[:, kept])


def _neighbours(no_worse: np.ndarray) -> np.ndarray:
    """The pairs with no state strictly between them. The conditions for the other pairs follow from theirs."""
    strict = (no_worse & ~no_worse.T).astype(np.float32)
    return np.argwhere(no_worse & (strict @ strict == 0) & ~np.eye(len(strict), dtype=bool))


def _overloaded_set(supply: np.ndarray, demand: np.ndarray, leads: np.ndarray) -> np.ndarray | None:
    """A set closed under `leads` with more supply than demand, if there is one.

    There are too many closed sets to list. None is overloaded exactly when all the supply can be shipped to
    the demand along `leads` (Strassen), and a shipment that gets stuck shows the set.
    """
    sources, sinks = np.flatnonzero(supply).tolist(), np.flatnonzero(demand).tolist()
    among = leads[np.ix_(sources, sources)]
    if np.all(among | among.T):  # A total order: each closed set starts at one source.
        closed = leads[sources]
        excess = closed[:, sources] @ supply[sources] > _SLACK * (closed[:, sinks] @ demand[sinks])
        return closed[np.argmax(excess)] if excess.any() else None

    # Exact fractions, because a rate of 1e-20 counts beside one of 1.
    room = {sink: Fraction(demand[sink] * _SLACK) for sink in sinks}
    shipped: dict[int, dict[int, Fraction]] = {sink: {} for sink in sinks}
    for origin in sources:
        left = Fraction(supply[origin])
        while left:
            # Search for a sink with room, moving earlier shipments aside where that helps.
            routes: dict[int, list[tuple[int, int]]] = {origin: []}
            queue, route = deque([origin]), None
            while queue and route is None:
                source = queue.popleft()
                for sink in itertools.compress(sinks, leads[source, sinks]):
                    if room[sink]:
                        route = [*routes[source], (source, sink)]
                        break
                    for other in shipped[sink]:
                        if shipped[sink][other] and other not in routes:
                            routes[other] = [*routes[source], (source, sink)]
                            queue.append(other)
            if route is None:
                return np.asarray(leads[list(routes)].any(axis=0))
            displaced = [(route[n + 1][0], route[n][1]) for n in range(len(route) - 1)]
            amount = min(left, room[route[-1][1]], *(shipped[sink][source] for source, sink in displaced))
            for source, sink in route:
                shipped[sink][source] = shipped[sink].get(source, 0) + amount
            for source, sink in displaced:
                shipped[sink][source] -= amount
            room[route[-1][1]] -= amount
            left -= amount
    return None
