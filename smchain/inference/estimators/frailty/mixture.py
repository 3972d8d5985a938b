"""A fleet as a mixture of kernels, one for each value of the factor, and averages of their answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from smchain.models.semi_markov.kernel import Kernel
from smchain.models.semi_markov.sensitivity import Answer, Term, derived

_LEAST_FACTOR = 1e-20


def factor_nodes(variance: float, fine: bool) -> tuple[np.ndarray, np.ndarray]:
    """Factors and their weights, by the trapezoid rule in the normal score. The weights do not depend on `variance`.

    The rule reaches far into the low factors, since those units make the mean lives.
    """
    scores = np.arange(-8.4, 5, 0.35 if fine else 0.7)
    shape, beyond, weights = 1 / variance, special.ndtr(-abs(scores)), np.exp(-(scores**2) / 2)
    factors = variance * np.where(scores < 0, special.gammaincinv(shape, beyond), special.gammainccinv(shape, beyond))
    return np.maximum(factors, _LEAST_FACTOR), weights / weights.sum()


class MixedKernel(Kernel):
    """The kernel of a unit whose factor is 1, which carries those of the other `factors` as its `members`.

    A gradient of the mixture numbers the edges of each member after those of the one before, the kernel's own first.
    """

    def __init__(
        self, typical: Kernel, members: Sequence[Kernel], factors: np.ndarray, weights: np.ndarray, variance: float
    ) -> None:
        super().__init__(typical.size, typical.sources, typical.targets, typical.probabilities, typical.laws)
        self.members, self.factors, self.weights, self.variance = members, factors, weights, variance

    def adopted(self, member: int, answer: Answer) -> Answer:
        """A member's answer, with its edges renumbered."""
        shift = (member + 1) * len(self.laws)
        return replace(answer, terms=lambda: [replace(term, edge=term.edge + shift) for term in answer.gradient])

    def split(self, answer: Answer) -> dict[int, Answer]:
        """What an answer owes to each member, with that member's own edges. The kernel itself is number −1."""
        terms: dict[int, list[Term]] = {}
        for term in answer.gradient:
            place, edge = divmod(int(term.edge), len(self.laws))
            terms.setdefault(place - 1, []).append(replace(term, edge=edge))
        return {member: replace(answer, terms=own.copy) for member, own in terms.items()}


@dataclass(frozen=True, eq=False)
class MeanOverUnits(Answer):
    """A mean time that grows like a power of 1/z, and so is infinite from the variance `critical` on."""

    critical: float = np.inf
    least: float = 0.0  # what the nine tenths of the units with the highest factors add to it


@np.errstate(all="ignore")
def average(parts: Sequence[Answer], weights: np.ndarray, masses: Sequence[Answer] | None = None) -> Answer:
    """The mean of `parts`. With `masses`, such as chances of having survived, each weight is multiplied by one."""
    values = np.array([part.value for part in parts])
    shares = weights[:, None] * np.ones(values.shape)
    if masses is not None:
        weighted = shares * [mass.value for mass in masses]
        # Where nothing has any mass, the parts are as undefined as the mean, and say so themselves.
        shares = np.where(weighted.any(axis=0), weighted, shares)
    total = shares.sum(axis=0)
    shares = shares / total

    def mean(numbers: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        # Taken from one of them, so that a value on which all agree is exact.
        numbers = np.array(numbers)
        origin = np.nan_to_num(numbers[shares.argmax(axis=0), np.arange(shares.shape[1])], nan=0, posinf=0)
        return origin + np.where(shares > 0, shares * (numbers - origin), 0).sum(axis=0)

    value, first = mean(values), parts[0]
    slopes = [(share, part) for share, part in zip(shares, parts, strict=True) if share.any()]
    if masses is not None:
        gaps = np.nan_to_num(weights[:, None] * (values - value) / total, nan=0, posinf=0, neginf=0) * (shares > 0)
        slopes += [(gap, mass) for gap, mass in zip(gaps, masses, strict=True) if gap.any()]
    trapped = [
        share.max() * part.trapped for share, part in zip(shares, parts, strict=True) if part.trapped is not None
    ]
    return derived(
        value,
        slopes,
        visits=lambda: sum(
            np.where(share > 0, share * part.visits(), 0) for share, part in zip(shares, parts, strict=True)
        ),
        horizon=first.horizon,
        floor=first.floor,
        ceiling=first.ceiling,
        complement=None if first.complement is None else mean([part.headroom for part in parts]),
        trapped=sum(trapped) if trapped else None,
        trend=first.trend,
    )


@np.errstate(all="ignore")
def with_divergence(
    answer: Answer, kernel: MixedKernel, members: list[int], parts: Sequence[Answer], masses: Sequence[Answer] | None
) -> Answer:
    """No rule shows an infinite mean. Near 0 the density of z goes as z^(1/v − 1), which z^−γ outgrows if γ v ≥ 1."""
    factors, weights, values = (
        kernel.factors[members],
        kernel.weights[members],
        np.array([part.value for part in parts]),
    )
    if masses is not None:
        sizes = np.array([mass.value for mass in masses])
        values = values * sizes / (weights @ sizes)
    lowest = np.flatnonzero(factors > _LEAST_FACTOR)[:2]
    unbounded = np.all(np.isinf(answer.ceiling)) and np.all(np.isinf(answer.horizon))
    if not unbounded or len(lowest) < 2 or answer.trapped is not None:
        return answer
    power = np.nan_to_num(-np.diff(np.log(values[lowest]), axis=0) / np.diff(np.log(factors[lowest]))).max()
    if power < 1e-3:
        return answer
    least = float(((weights * (np.cumsum(kernel.weights)[members] > 0.1)) @ values).min())
    fields = {name: getattr(answer, name) for name in Answer.__dataclass_fields__}
    if power * kernel.variance >= 1:
        fields |= {"value": np.full(len(answer.value), np.inf), "terms": list}
    return MeanOverUnits(**fields, critical=1 / power, least=least)
