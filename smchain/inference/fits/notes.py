"""What a fit assumed, and the reasons to doubt it, in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smchain.base.clock import Clock
from smchain.base.labels import listing
from smchain.inference.estimators.nonparametric.hazards import StateHazards
from smchain.trajectories.sojourns import UNKNOWN_AGE

if TYPE_CHECKING:
    from smchain.inference.fits.semi_markov import Fit

FEW_FAILURES = 15
FEW_UNITS = 10
# The share of a state's sojourns that must rest on an assumption for it to be a warning.
_NOTABLE = 0.05
# The share of a mean sojourn that must lie beyond the data for it to be a warning.
_NOTABLE_IN_A_MEAN = 0.2
_DEPENDS_ON = {"state": "its state alone", "next": "the next state alone", "none": "neither its state nor the next"}


class Remark(NamedTuple):
    text: str
    warns: bool = False


def _length(clock: Clock, steps: float) -> str:
    return f"{steps * clock.step_number:,.6g} {clock.unit_name}"


def fit_remarks(fit: Fit) -> Iterator[Remark]:
    """What holds for any estimator."""
    yield from map(Remark, _notes(fit))
    yield from (Remark(text, warns=True) for text in _warnings(fit))


def _notes(fit: Fit) -> Iterator[str]:
    counts, settings = fit._counts, fit._settings
    aged, unknown = (int(counts.count[rows].sum()) for rows in (counts.entry_age > 0, counts.entry_age == UNKNOWN_AGE))
    if settings.first_sojourn == "new":
        yield (
            f"Each unit{' of no known age' if aged else ''} is taken to enter its first state when its observation "
            'starts. If the log begins mid-sojourn, use first_sojourn="ongoing" (--first-sojourn ongoing).'
        )
    if aged:
        yield f"Sojourns of known age when first seen, counted only from that age on: {aged:,}."
    if unknown:
        use = "set aside" if settings.family is None else "taken to be met at random in a stationary process"
        yield f"Sojourns of unknown age when first seen, {use}: {unknown:,}."
    if settings.censoring == "drop":
        yield f"Censored sojourns dropped: {fit.censored:,}."
    if settings.dependence in _DEPENDS_ON:
        yield f"The length of a sojourn is taken to depend on {_DEPENDS_ON[settings.dependence]}."
    if settings.cluster:
        yield "Standard errors and intervals are clustered by unit, which allows for units that differ."
    if fit._estimator.unseen.any():
        yield f"The log has no usable sojourn in {listing(fit._space.chosen(fit._estimator.unseen))}."


def _warnings(fit: Fit) -> Iterator[str]:
    if fit.down and not fit.failures:
        yield "No failure was observed. The log can only bound reliability and the MTTF from below."
    elif fit.down and fit.failures < FEW_FAILURES:
        yield f"Few failures: {fit.failures}. With under {FEW_FAILURES}, the intervals are rough and may be too narrow."
    if fit._settings.cluster and fit.units < FEW_UNITS:
        yield f"Few units: {fit.units}. With under {FEW_UNITS}, clustered intervals are rough."
    if fit._settings.censoring == "drop" and fit.censored > _NOTABLE * fit.sojourns:
        yield (
            f"Dropping the censored sojourns ({100 * fit.censored / fit.sojourns:.0f} % of all) makes sojourns look "
            "shorter than they are. The default estimator uses them."
        )
    for code in np.flatnonzero(fit._estimator.never_left):
        if fit.failures or fit._down[code] or not fit.down:
            yield (
                f"State {fit.states[code]!r} is never seen to be left, so the estimates treat it as absorbing and "
                "their intervals allow for a later exit. If it cannot be left, declare it with absorbing= "
                "(--absorbing)."
            )


def hazard_remarks(fit: Fit) -> Iterator[Remark]:
    """What is particular to the nonparametric estimators."""
    estimator: Any = fit._estimator
    dependence = fit._settings.dependence
    for code, state in enumerate(fit.states):
        hazards = estimator.states[code] if dependence == "transition" else estimator.hazards_of(code)
        if hazards is not None:
            yield from _of_hazards(hazards, "any state" if dependence == "none" else repr(state), fit.clock)


def _of_hazards(hazards: StateHazards, state: str, clock: Clock) -> Iterator[Remark]:
    if tail := hazards.tail:
        yield Remark(
            f"Extrapolation: an estimated {100 * tail.mass:.3g} % of the sojourns in {state} outlast the "
            f"longest one observed ({_length(clock, tail.start)}). They are continued at the constant rate "
            f"of the oldest {tail.hazards.sum() * tail.exposure:.0f} that ended, and figures that depend on this "
            "are marked.",
            warns=tail.mass > _NOTABLE,
        )
    if np.isfinite(age := hazards.first_unwatched_age()):
        yield Remark(
            f"No sojourn in {state} was under observation at an age of {_length(clock, age)}. The estimates "
            "assume that none ends at such ages, so they hold only for units that are already older.",
            warns=True,
        )
    # One sojourn that ends alone at risk takes with it all that the censored ones left.
    alone = hazards.survival[hazards.at_risk == 1].max(initial=0)
    if alone > max(_NOTABLE, 3 / max(hazards.sojourns, 1)):
        yield Remark(
            f"The end of the law of {state} ({100 * alone:.0f} % of its sojourns) rests on one sojourn that "
            "ended with no other at risk. Means and late figures may be too low, and intervals too narrow.",
            warns=True,
        )


def tail_remarks(fit: Fit, assumption: str) -> Iterator[Remark]:
    """For laws that go on beyond the data by an assumption of their own."""
    kernel, oldest = fit._estimator.kernel, fit._estimator.oldest
    for state in np.flatnonzero(~kernel.absorbing).tolist():
        edges, age = kernel.leaving(state), int(oldest[state])
        mass = sum(kernel.probabilities[edge] * kernel.laws[edge].sf(age) for edge in edges)
        later = sum(kernel.probabilities[edge] * kernel.laws[edge].overshoot(age) for edge in edges)
        share = later / kernel.holding_means[state] if np.isfinite(later) else 1.0
        if mass > _NOTABLE or share > _NOTABLE_IN_A_MEAN:
            yield Remark(
                f"Extrapolation: by the fitted laws, {100 * mass:.3g} % of the sojourns in {fit.states[state]!r} "
                f"outlast the longest one observed ({_length(fit.clock, age)}), and {100 * share:.0f} % of the "
                f"mean sojourn accrues after that. This rests on {assumption}, and figures that depend on it are "
                "marked.",
                warns=True,
            )
