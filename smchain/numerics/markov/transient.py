"""The law of a Markov process at given times, and its integral, to relative accuracy.

Two methods rest on uniformization, P(t) = Σ_k Poisson(k; qt) Uᵏ with U = I + A/q, which only adds
non-negative numbers. *Marching* applies it to vectors, and ends in closed form once the law conditional on
survival has stopped moving. *Squaring* applies it to a short step and doubles that, for small models.
A long march that does not settle at once is first handed to `krylov`, which answers where the values are not tiny.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse, special

from smchain.base.parallel import progress_of
from smchain.errors import LimitError
from smchain.numerics.jit import compiled
from smchain.numerics.markov import krylov
from smchain.numerics.markov.elimination import reachable, submatrix
from smchain.numerics.markov.m_matrix import DENSE_LIMIT, Matrix, dense, off_diagonal
from smchain.numerics.markov.stepping import advance, poisson_weights, squaring_seconds

_TAYLOR_TERMS = 12  # for a step that holds an eighth of a jump at most
_LEGS = (256, 1024)  # jumps in the first and in the longest leg of a march
_SETTLED = 1e-11
_NEGLIGIBLE = 1e-290
# A jump whose probability underflows is lost at every step. Over this many, that stays under 1e-150.
_MOST_UNDERFLOWING_JUMPS = 1e150
_SEARCH_SECONDS, _MOST_SECONDS = 30, 600
_SECONDS_BEFORE_COMPILING = 0.2  # A shorter march would spend more on loading the compiled step than it saves.
_FEW_VALUES = 16  # Among more, such as a whole law, some are tiny.
_BLOCK_CELLS = 4e5  # in the powers that are kept at once, so that they stay in the cache


def transient(
    rates: Matrix, starts: np.ndarray, times: np.ndarray, observed: Matrix, integrated: bool = False
) -> np.ndarray:
    """[time, start, k]: starts·P(t)·observed, or its integral over [0, t].

    `rates` is dense or sparse, and its diagonal is ignored. `starts[start, state]` holds laws, and
    `observed[state, k]`, dense or sparse, the value of each state.
    """
    rates = off_diagonal(rates)
    seen = reachable(rates, starts.sum(axis=0) > 0)
    process = _Uniformized(submatrix(rates, seen, seen), observed[seen], integrated)
    starts, size = starts[:, seen], int(seen.sum())
    times, order = np.unique(times, return_inverse=True)
    result = np.full((len(times), len(starts), observed.shape[1]), np.nan)
    if result.size == 0:
        return result
    jumps = process.rate * float(times[-1])
    if jumps > _MOST_UNDERFLOWING_JUMPS and process.rates.data.min(initial=np.inf) < _NEGLIGIBLE * process.rate:
        raise LimitError(
            f"The rates run from {process.rates.data.min():.3g} to {process.rates.data.max():.3g}, a ratio that a "
            "float cannot hold. Leave out the slowest, or make the fastest states instantaneous."
        )
    seconds_a_jump = process.seconds_a_jump(len(starts))
    if size <= DENSE_LIMIT:
        products = _TAYLOR_TERMS + math.log2(16 + 16 * min(jumps, 1e300))
        budget = squaring_seconds(size, products) / seconds_a_jump
        # A march that cannot reach the end only looks for a settled law, and gets a share of the time.
        # Squaring needs more steps than there are states, or it would cut off the longest paths.
        budget = max(size, budget if jumps < budget else budget / 5)
    else:
        budget = jumps if jumps * seconds_a_jump < _MOST_SECONDS else _SEARCH_SECONDS / seconds_a_jump
        budget += _LEGS[1]
    tried = len(times) if budget > 2 * _LEGS[1] else np.searchsorted(times, budget / process.rate, "right")
    with progress_of("stepping", min(jumps, budget), min(jumps, budget) * seconds_a_jump) as tick:
        process.march(starts, times[:tried], result[:tried], budget, tick)
    if (left := _unanswered(result)).any():
        if size > DENSE_LIMIT:
            raise LimitError(
                f"Time {times[-1]:g} is {jumps:.2g} of the fastest transitions away, and the {size:,} states "
                f"have not settled after {budget:.2g}. Ask for shorter times, lump the process to "
                f"{DENSE_LIMIT:,} states or fewer, or use smchain.approximate."
            )
        result[left] = process.square(starts, times[left])
    return result[order]


def _unanswered(result: np.ndarray) -> np.ndarray:
    return np.isnan(result[:, :, 0]).any(axis=1)


@compiled
def _fill_powers(starts: np.ndarray, sources: np.ndarray, chances: np.ndarray, block: np.ndarray) -> None:
    """Make each `block[jump]` the one before times U, whose transpose is given as the arrays of a CSR matrix."""
    for jump in range(1, len(block)):
        for law in range(block.shape[1]):
            before, after = block[jump - 1, law], block[jump, law]
            entry = starts[0]
            for state in range(len(after)):
                total, end = 0.0, starts[state + 1]
                while entry < end:
                    total += chances[entry] * before[sources[entry]]
                    entry += np.uint64(1)
                after[state] = total if abs(total) > 1e-305 else 0.0


class _Uniformized:
    """The chain U that a process follows at the events of a Poisson process of the given `rate`."""

    def __init__(self, rates: Matrix, observed: Matrix, integrated: bool) -> None:
        self.rates, self.observed, self.integrated = sparse.csr_array(rates), observed, integrated
        exits, size = self.rates.sum(axis=1), rates.shape[0]
        self.live = exits > 0
        # The margin keeps the diagonal away from zero, where 1 − exit/rate would lose its digits.
        self.rate = 1.05 * float(exits.max()) or 1.0
        forward = sparse.csr_array(self.rates.T / self.rate + sparse.diags(1 - exits / self.rate))
        is_dense = size < 100 or forward.nnz > size**2 / 5
        self.forward = forward.toarray() if is_dense else forward
        self.cost = 2e-10 * size**2 if is_dense else 1e-9 * (forward.nnz + 4 * size)
        self.spent = 0.0  # by `cost`, not by the clock, so that results repeat
        # Unsigned indices spare the compiled step a test for negative ones.
        self.arrays = forward.indptr.astype(np.uint64), forward.indices.astype(np.uint32), forward.data

    def seconds_a_jump(self, laws: int) -> float:
        return 6e-6 + self.cost * laws

    def observe(self, laws: np.ndarray) -> np.ndarray:
        return (laws.reshape(-1, laws.shape[-1]) @ self.observed).reshape(*laws.shape[:-1], -1)

    def powers(self, laws: np.ndarray) -> Iterator[np.ndarray]:
        """Blocks [jump, law, state] of laws·Uⁿ from n = 0. Each overwrites the one before, and starts at its end."""
        forward, is_dense = self.forward, isinstance(self.forward, np.ndarray)
        jumps = 2 ** min(max(int(math.log2(_BLOCK_CELLS / laws.size)), 0), 5)
        block = np.empty((jumps + 1, *laws.shape))
        block[-1], steps = laws, list(itertools.pairwise(block))
        while True:
            block[0] = block[-1]
            self.spent += jumps * self.seconds_a_jump(len(laws))
            if self.spent > _SECONDS_BEFORE_COMPILING and not is_dense:
                _fill_powers(*self.arrays, block)
            else:
                for before, after in steps:
                    if is_dense:
                        np.dot(before, forward.T, out=after)
                    else:
                        after[:] = (forward @ before.T).T
                after[np.abs(after) < 1e-305] = 0.0  # Denormal numbers are slow, and never decay to zero.
            yield block

    def march(
        self, laws: np.ndarray, times: np.ndarray, result: np.ndarray, budget: float, tick: Callable[[float], object]
    ) -> None:
        """Fill in `result` leg by leg, giving up after `budget` jumps."""
        now, done, jumps, next_check, has_projected = 0.0, 0, _LEGS[0], 0.0, False
        gathered: Any = 0.0
        while done < len(times) and now * self.rate <= budget:
            end = min(now + jumps / self.rate, float(times[-1]))
            reached = int(np.searchsorted(times, end, "right"))
            values, later = self.leg(laws, np.append(times[done:reached], end) - now)
            result[done:reached] = gathered + values[:-1]
            gathered = gathered + values[-1] if self.integrated else 0.0
            still = end >= next_check and self.same_shape(laws, later)
            tick(jumps)
            laws, now, done, jumps = later, end, reached, min(2 * jumps, _LEGS[1])
            if still and times[-1] / 2 > now:
                if self.forgets(laws, now):
                    result[done : len(times)] = gathered + self.coast(laws, times[done:] - now)
                    return
                next_check = 4 * now
            if jumps == _LEGS[1] and done < len(times) and not has_projected:
                result[done:], has_projected = gathered + self.project(laws, times[done:] - now, budget), True
                times = times[: np.flatnonzero(_unanswered(result)).max(initial=-1) + 1]

    def project(self, laws: np.ndarray, spans: np.ndarray, budget: float) -> np.ndarray:
        """The answers after each span by Krylov's method, or NaN."""
        count = self.observed.shape[1]
        if count > _FEW_VALUES or min(budget, self.rate * spans[-1]) < krylov.FEWEST_JUMPS:
            return np.full((len(spans), len(laws), count), np.nan)
        observed = np.asfortranarray(np.column_stack([dense(self.observed), np.ones(len(self.live))]))

        def stride(vector: np.ndarray, jumps: int) -> tuple[np.ndarray, np.ndarray]:
            seen, blocks = [], self.powers(vector[None])
            while jumps:
                block = next(blocks)[: jumps + 1, 0]
                seen.append(block[:-1] @ observed)
                jumps -= len(block) - 1
            return np.concatenate(seen), block[-1]

        outflow = self.rates @ (np.abs(observed) * ~self.live[:, None]) / self.rate
        chain = krylov.Chain(stride, observed, self.live, outflow, self.seconds_a_jump(1))
        values = [krylov.project(chain, law, self.rate * spans, self.integrated, budget) for law in laws]
        return np.stack(values, axis=1) / (self.rate if self.integrated else 1)

    def leg(self, laws: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The answers after each of the increasing `spans`, and the laws after the last."""
        means = self.rate * spans[:, None]
        values = np.zeros((len(spans), len(laws), self.observed.shape[1]))
        final, running = np.zeros_like(laws), np.zeros(values.shape[1:])
        blocks, count, support = self.powers(laws), 0, -1
        while True:
            block = next(blocks)[:-1]
            counts, count = np.arange(count, count + len(block)), count + len(block)
            weights = poisson_weights(counts, means)
            seen = self.observe(block)
            if self.integrated:
                sums = np.cumsum(np.concatenate([running[None], seen]), axis=0)
                seen, running = sums[:-1] / self.rate, sums[-1]
            values += np.tensordot(weights, seen, 1)
            final += np.tensordot(weights[-1], block, 1)
            # The longest span has the largest relative error, so it decides for all.
            left_out = special.gammainc(counts[-1], means[-1, 0]) if counts[-1] else 1.0
            if left_out > 1e-16:
                continue
            support, earlier = int(np.count_nonzero(final)), support
            smallest = final.min(where=final > 0, initial=1.0)
            if left_out < 1e-305 or (support == earlier and left_out < 1e-16 * smallest):
                return values, final / final.sum(axis=1, keepdims=True)

    def same_shape(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether two laws agree in every state once conditioned on not being absorbed."""
        first, second = first[:, self.live], second[:, self.live]
        masses = [np.maximum(law.sum(axis=1, keepdims=True), _NEGLIGIBLE) for law in (first, second)]
        return np.allclose(first * (masses[1] / masses[0]), second, rtol=_SETTLED, atol=_NEGLIGIBLE)

    def forgets(self, laws: np.ndarray, span: float) -> bool:
        """Whether a disturbance dies out within `span`. If not, a drift too slow to see may be under way."""
        probe = laws * np.random.default_rng(0).uniform(0.5, 1.5, laws.shape[1])
        for _ in range(math.ceil(span * self.rate / _LEGS[0])):
            probe = self.leg(probe, np.array([_LEGS[0] / self.rate]))[1]
            if self.same_shape(laws, probe):
                return True
        return False

    def coast(self, laws: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """The answers from a quasi-stationary law, which leaks into the absorbing states at a steady rate."""
        alive = laws * self.live
        inflow = (alive @ self.rates) * ~self.live
        leak, mass = inflow.sum(axis=1), alive.sum(axis=1)
        fate = inflow / np.where(leak > 0, leak, 1)[:, None] * mass[:, None]
        with np.errstate(over="ignore"):
            decay = np.minimum(spans[:, None] * (leak / np.where(mass > 0, mass, 1)), 1e300)[..., None]
        kept, lost, scale = np.exp(-decay), -np.expm1(-decay), np.ones((1, 1, 1))
        if self.integrated:
            kept, scale = special.exprel(-decay), spans[:, None, None]
            small = np.minimum(decay, 1e-4)
            lost = np.where(decay < 1e-4, small / 2 * (1 - small / 3 + small**2 / 12), 1 - kept)
        return scale * (self.observe(laws - alive) + kept * self.observe(alive) + lost * self.observe(fate))

    def square(self, laws: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The answers by doubling a short step, for times that hold more jumps than there are states."""
        step = 2.0 ** math.floor(-4 - math.log2(self.rate))
        counts = np.arange(_TAYLOR_TERMS + 1)
        means = self.rate * np.append(np.fmod(times, step), step)[:, None]
        weights = np.exp(-means) * means**counts / special.factorial(counts)
        # The time that the Poisson process spends at each count.
        stays = (np.cumsum(weights[:, :0:-1], axis=1) / self.rate)[:, ::-1]
        power = np.eye(len(self.live))
        matrix, gain, powers = np.zeros_like(power), np.zeros((len(power), 0)), []
        if self.integrated:
            gain = np.zeros(self.observed.shape)
        for count in counts[:-1]:
            matrix += weights[-1, count] * power.T
            if self.integrated:
                gain += stays[-1, count] * dense(power.T @ self.observed)
            powers.append(laws @ power.T)
            power = self.forward @ power
        matrix /= matrix.sum(axis=1, keepdims=True)
        later, totals = advance(matrix, gain, np.tensordot(weights[:-1, :-1], powers, 1), times, step)
        if self.integrated:
            return totals + np.tensordot(stays[:-1], self.observe(np.array(powers)), 1)
        return self.observe(later)
