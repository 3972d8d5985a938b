"""A semi-Markov chain seen at visits: the forward and backward passes over (state, step of entry).

Each visit is an emission, a weight for each true state. So a state seen for sure, a set of states, a state seen
with errors, a timed jump and a life that ends within an interval are all one case, with any number of jumps between
visits.
"""

from __future__ import annotations

import numpy as np

from smchain.numerics.jit import compiled

# The tables of a sojourn that begins after the first visit, and of a first one whose age is known or unknown.
LATER, OF_KNOWN_AGE, OF_UNKNOWN_AGE = range(3)
_NEGLIGIBLE = 1e-140  # Its square is still a normal number, and smaller ones are slow.

_at = np.uint64  # An index that cannot be negative needs no test, which lets a loop vectorise.


@compiled
def forward_backward(
    bounds: np.ndarray,
    pattern: np.ndarray,
    age: np.ndarray,
    step: np.ndarray,
    entering: np.ndarray,
    emission: np.ndarray,
    timed: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    mass: np.ndarray,
    tail: np.ndarray,
    lasting: np.ndarray,
    ending: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The passes over the histories, of which the h-th has the visits from `bounds[h]` to before `bounds[h + 1]`.

    A visit falls at its `step`, from 0 at the first, when the first sojourn has its `age` (negative if unknown). A
    `timed` state can be entered only at a visit that is `entering`. `mass` and `tail` are `[pattern, table, edge,
    layer, length]`: in layer 0 the chance of leaving by the edge after that length, or after more, and in the other
    layers its derivatives. `lasting[pattern, table, state, length]` adds up the tails of a state's edges.
    If `ending` has rows, it receives for each history in turn the law of (step of entry,
    state) at its last visit.

    Returns each visit's likelihood given the earlier ones (0 from an impossible one on), its smoothed law of the
    state, and `[history, edge, layer]`: the derivative of the log-likelihood along each layer.
    """
    (count, size), edges, layers, room = emission.shape, len(sources), mass.shape[3], mass.shape[4]
    chance, smoothed, scores = np.zeros(count), np.zeros((count, size)), np.zeros((len(age), edges, layers))
    # By step of entry, where step 0 is the first sojourn: the weight on entry, and with the visits since.
    entered, staying, net = np.zeros((size, room)), np.zeros((size, room)), np.zeros((size, room))
    # By step of the jump: its weight from the past, and that of what follows it.
    flow, onward = np.zeros((edges, room)), np.zeros((edges, room))
    by_mass, by_tail = np.zeros((edges, room)), np.zeros((size, room))
    until, since = np.zeros((count, size), dtype=np.int64), np.zeros(size, dtype=np.int64)
    after, to_end, row = np.zeros(size), np.zeros(size), 0

    for history in range(len(age)):
        first, end, kind = bounds[history], bounds[history + 1], pattern[history]
        last, opening, aged = step[end - 1], OF_UNKNOWN_AGE if age[history] < 0 else OF_KNOWN_AGE, max(age[history], 0)
        row += last + 1
        for i in range(size):
            for now in range(last + 1):
                entered[i, now] = net[i, now] = by_tail[i, now] = 0.0
        for edge in range(edges):
            for now in range(last + 1):
                flow[edge, now] = by_mass[edge, now] = 0.0
        # A sojourn must have ended by the next visit that rules its state out, which spares most of the work.
        for visit in range(end - 1, first - 1, -1):
            for i in range(size):
                later = until[visit + 1, i] if visit + 1 < end else last
                until[visit, i] = later if emission[visit, i] > 0.0 else step[visit]
        for i in range(size):
            since[i], reached = 0, lasting[kind, opening, i, aged]
            entered[i, 0] = 1 / reached if reached > _NEGLIGIBLE and emission[first, i] > 0.0 else 0.0

        visit = first
        for now in range(last + 1):
            is_entry = step[visit] == now and entering[visit]
            for edge in range(edges):
                if flow[edge, now] > _NEGLIGIBLE and (is_entry or not timed[targets[edge]]):
                    entered[targets[edge], now] += flow[edge, now]
            for i in range(size):
                staying[i, now] = entered[i, now]
            table, offset = (LATER, 0) if now else (opening, aged)
            for edge in range(edges):
                weight = entered[sources[edge], now]
                if weight > 0.0:
                    for lag in range(1, until[visit, sources[edge]] - now + 1):
                        flow[edge, _at(now + lag)] += weight * mass[kind, table, edge, 0, _at(offset + lag)]
            while visit < end and step[visit] == now:
                total = 0.0
                for i in range(size):
                    if emission[visit, i] > 0.0:
                        there = staying[i, 0] * lasting[kind, opening, i, aged + now]
                        for entry in range(max(since[i], 1), now + 1):
                            there += staying[i, _at(entry)] * lasting[kind, LATER, i, _at(now - entry)]
                        total += there * emission[visit, i]
                if not total > _NEGLIGIBLE:
                    break
                chance[visit] = total
                for i in range(size):
                    factor = emission[visit, i] / total
                    if factor == 0.0:
                        since[i], staying[i, 0] = now + 1, 0.0
                    for entry in range(since[i], now + 1):
                        staying[i, _at(entry)] *= factor
                for edge in range(edges):
                    factor = emission[visit, sources[edge]] / total
                    for jump in range(now + 1, until[visit, sources[edge]] + 1):
                        flow[edge, _at(jump)] *= factor
                visit += 1
            if visit < end and step[visit] == now:
                break
        if visit < end:
            continue

        visit, to_end[:] = end - 1, 1.0
        for now in range(last, -1, -1):
            while visit >= first and step[visit] == now:
                for i in range(size):
                    to_end[i] *= emission[visit, i] / chance[visit]
                for edge in range(edges):
                    factor = emission[visit, sources[edge]] / chance[visit]
                    for jump in range(now + 1, until[visit, sources[edge]] + 1):
                        onward[edge, _at(jump)] *= factor
                visit -= 1
            table, offset = (LATER, 0) if now else (opening, aged)
            for i in range(size):
                after[i] = 0.0
                if entered[i, now] > 0.0:
                    after[i] = to_end[i] * lasting[kind, table, i, offset + last - now]
                    if now:
                        by_tail[i, last - now] = entered[i, now] * to_end[i]
                    if len(ending):
                        ending[row - 1 - last + now, i] = entered[i, now] * after[i]
            for edge in range(edges):
                weight = entered[sources[edge], now]
                if weight > 0.0:
                    total, reach = 0.0, until[visit + 1, sources[edge]] - now + 1
                    for lag in range(1, reach):
                        total += mass[kind, table, edge, 0, _at(offset + lag)] * onward[edge, _at(now + lag)]
                    after[sources[edge]] += total
                    for lag in range(1, reach if now else 0):
                        by_mass[edge, _at(lag)] += weight * onward[edge, _at(now + lag)]
            for edge in range(edges):
                onward[edge, now] = after[targets[edge]] if after[targets[edge]] > _NEGLIGIBLE else 0.0
                net[sources[edge], now] -= flow[edge, now] * onward[edge, now]
            for i in range(size):
                net[i, now] += entered[i, now] * after[i]

        for i in range(size):
            there, now = 0.0, 0
            for visit in range(first, end):
                while now <= step[visit]:
                    there, now = there + net[i, now], now + 1
                smoothed[visit, i] = min(there, 1.0) if emission[visit, i] > 0.0 and there > 1e-13 else 0.0
        for edge in range(edges):
            i = sources[edge]
            for layer in range(layers):
                total = 0.0
                for length in range(last + 1):
                    total += by_mass[edge, length] * mass[kind, LATER, edge, layer, length]
                    total += by_tail[i, length] * tail[kind, LATER, edge, layer, length]
                if entered[i, 0] > 0.0:  # The first sojourn has a table of its own, and is given its age.
                    own = to_end[i] * tail[kind, opening, edge, layer, aged + last]
                    own -= net[i, 0] * tail[kind, opening, edge, layer, aged]
                    for length in range(1, until[first, i] + 1):
                        own += mass[kind, opening, edge, layer, _at(aged + length)] * onward[edge, _at(length)]
                    total += entered[i, 0] * own
                scores[history, edge, layer] = total
    return chance, smoothed, scores
