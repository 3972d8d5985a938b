"""What a fit says of the true states: of each unit over time, along its likeliest path, and of the whole fleet."""

from __future__ import annotations

import numpy as np

from smchain.inference.estimators.inspections.solution import VisitSolution
from smchain.inference.estimators.inspections.turnbull import Lives, highest_hazards
from smchain.trajectories.inspections import Inspections

BEAM = 16  # the beginnings of paths kept for each history
_SURE = 1 - 1e-9
_CELLS = 400  # of the grid on which the times of absorption are estimated


def smoothed_at(solution: VisitSolution, unit: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """`[point, state]`: the law of a unit's true state so long after its first visit, given all its visits."""
    log, likelihood = solution.problem.log, solution.likelihood
    chosen, owner = np.unique(unit, return_inverse=True)
    histories = likelihood.histories.take(solution.of_unit[chosen])
    time = elapsed
    if solution.in_steps:  # Visits may have been put off, so times are placed between them.
        visited = log.records.elapsed[np.isin(log.records.unit, chosen)]
        apart = 2 * visited.max() + 1
        time = np.rint(np.interp(elapsed + apart * owner, visited + apart * histories.owner, histories.time))
    histories, added = histories.with_blanks(owner, time.astype(histories.time.dtype))
    return likelihood.passes(solution.peak.theta, histories).smoothed[added]


def likeliest_paths(solution: VisitSolution, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the histories `chosen`: the likeliest true state at each visit taken together, and each path's chance.

    The times of the jumps are summed over. Viterbi's recursion would pick those too, and on a fine grid then shun
    every jump. So paths grow a visit at a time, and the search is exact whenever the best has a chance above 1 / BEAM.
    """
    likelihood, theta = solution.likelihood, solution.peak.theta
    histories = likelihood.histories.take(chosen)
    smoothed = likelihood.passes(theta, histories).smoothed
    states, chances, size = smoothed.argmax(axis=1), np.ones(len(chosen)), smoothed.shape[1]
    doubtful = smoothed.max(axis=1) < _SURE
    remaining = np.bincount(histories.owner, doubtful, len(chosen)).astype(np.int64)
    turns, earlier = np.flatnonzero(doubtful), np.cumsum(remaining) - remaining
    # By beginning: its history, its chance, and its states at the doubtful visits so far.
    owner = np.flatnonzero(remaining)
    chance, begun = np.ones(len(owner)), np.zeros((len(owner), 0), dtype=np.int64)
    while len(owner):
        copies, depth = histories.take(owner), begun.shape[1]
        rows = turns[earlier[owner, None] + np.arange(depth + 1)] + (copies.firsts - histories.firsts[owner])[:, None]
        possible = np.ones((len(copies.time), size))
        possible[rows[:, :-1]] = np.eye(size)[begun]
        longer = (chance[:, None] * likelihood.passes(theta, copies, possible).smoothed[rows[:, -1]]).ravel()
        parent, state = np.divmod(np.lexsort([-longer, np.repeat(owner, size)]), size)
        chance, owner = longer[parent * size + state], owner[parent]
        best = np.searchsorted(owner, owner)
        rank, begun = np.arange(len(owner)) - best, np.c_[begun[parent], state]
        done = remaining[owner] == depth + 1
        winners = done & (rank == 0)
        states[turns[earlier[owner[winners], None] + np.arange(depth + 1)]] = begun[winners]
        chances[owner[winners]] = chance[winners]
        kept = ~done & (rank < BEAM) & (chance > 1e-6 * chance[best])
        owner, chance, begun = owner[kept], chance[kept], begun[kept]
    return states, chances


def expected_shares(solution: VisitSolution, times: np.ndarray) -> np.ndarray:
    """`[time, state]`: the share of the units that a visit so long after their first would find in each state."""
    likelihood, theta = solution.likelihood, solution.peak.theta
    starts = likelihood.histories.beginnings()
    if solution.in_steps:
        times = np.rint(times / solution.problem.parts.clock.step_number).astype(np.int64)
    histories, added = starts.with_blanks(np.repeat(np.arange(len(starts)), len(times)), np.tile(times, len(starts)))
    true = likelihood.passes(theta, histories).smoothed[added].reshape(len(starts), len(times), -1)
    return np.average(true, axis=0, weights=starts.weight) @ likelihood.emissions.matrix(theta[likelihood.errors])


def observed_shares(
    log: Inspections, final: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the bins of time between `edges`: a time, the shares `[bin, state]` seen then, and the number of visits.

    Units in a `final` state are seldom visited again, so their share comes from Turnbull's estimate of the time to
    reach one. The bin's visits divide up the rest. A share is NaN where no visit tells it.
    """
    records, size, bins = log.records, len(log.states), len(edges) - 1
    elapsed, weight = records.elapsed, log.unit_weights[records.unit]
    ended = np.append(final, np.zeros(len(log.sets), dtype=bool))[records.seen]
    place = np.searchsorted(edges, elapsed) - 1
    used = (place >= 0) & (place < bins) & (records.seen < size)
    counts = np.bincount(place[used] * size + records.seen[used], weight[used], bins * size).reshape(bins, size)
    with np.errstate(invalid="ignore"):
        times = np.bincount(place[used], (weight * elapsed)[used], bins) / counts.sum(axis=1)
        times = np.where(np.isnan(times), (edges[:-1] + edges[1:]) / 2, times)
        shares = (
            counts * ~final / (counts @ ~final)[:, None]
            if np.count_nonzero(~final) > 1
            else np.tile(1.0 * ~final, (bins, 1))
        )
    if ended.any():
        cell, firsts = elapsed.max() / _CELLS, np.flatnonzero(records.is_first)
        upper = np.minimum.reduceat(np.where(ended, np.ceil(elapsed / cell - 1e-6), np.inf), firsts)
        lower = np.maximum.reduceat(np.where(ended, 0, np.ceil(elapsed / cell - 1e-6)), firsts)
        timed = np.isin(records.seen[np.append(firsts[1:], len(records)) - 1], [*map(log.states.index, log.exact)])
        lower = np.where(timed & (upper < np.inf), upper - 1, np.minimum(lower, upper - 1))
        cells, top = highest_hazards(Lives(np.full(len(lower), -1.0), lower, upper, log.unit_weights))
        gone = -np.expm1(-np.append(0.0, np.cumsum(top.theta)))
        gone = np.interp(np.ceil(times / cell - 1e-6), np.c_[cells.left, cells.right].ravel(), np.repeat(gone, 2)[1:-1])
        arrived = counts.cumsum(axis=0) * final
        with np.errstate(invalid="ignore"):
            split = np.nan_to_num(arrived / arrived.sum(axis=1, keepdims=True))
        shares = np.where(final, gone[:, None] * split, (1 - gone)[:, None] * shares)
    return times, shares, counts.sum(axis=1)
