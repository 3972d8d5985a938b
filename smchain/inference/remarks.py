"""What a fit assumed, and the reasons to doubt it, in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from smchain.models.states import listing
from smchain.trajectories.clock import Clock
from smchain.trajectories.sojourns import UNKNOWN_AGE

if TYPE_CHECKING:
    from smchain.inference.fit import Fit

FEW_FAILURES = 15
# The share of a state's sojourns that must rest on an assumption for it to be a warning.
_NOTABLE = 0.05


def _length(clock: Clock, steps: float) -> str:
    return f"{steps * clock.step_number:,.6g} {clock.unit_name}"


def fit_notes(fit: Fit) -> Iterator[str]:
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
        yield f"Sojourns of unknown age when first seen, set aside: {unknown:,}."
    if settings.censoring == "drop":
        yield f"Censored sojourns dropped: {fit.censored:,}."
    if fit._estimator.unseen.any():
        yield f"The log has no usable sojourn in {listing(fit._space.chosen(fit._estimator.unseen))}."
    yield from _tails(fit)


def _tails(fit: Fit, least: float = 0.0) -> Iterator[str]:
    for state, hazards in zip(fit.states, fit._estimator.states, strict=True):
        if (tail := hazards.tail) and tail.mass > least:
            yield (
                f"Extrapolation: an estimated {100 * tail.mass:.3g} % of the sojourns in {state!r} outlast the "
                f"longest one observed ({_length(fit.clock, tail.start)}). They are continued at the constant rate "
                f"of the oldest {tail.hazards.sum() * tail.exposure:.0f} that ended, and figures that depend on this "
                "are marked."
            )


def fit_warnings(fit: Fit) -> Iterator[str]:
    estimator = fit._estimator
    if fit.down and not fit.failures:
        yield "No failure was observed. The log can only bound reliability and the MTTF from below."
    elif fit.down and fit.failures < FEW_FAILURES:
        yield f"Few failures: {fit.failures}. With under {FEW_FAILURES}, the intervals are rough and may be too narrow."
    if fit._settings.censoring == "drop" and fit.censored > _NOTABLE * fit.sojourns:
        yield (
            f"Dropping the censored sojourns ({100 * fit.censored / fit.sojourns:.0f} % of all) makes sojourns look "
            "shorter than they are. The default estimator uses them."
        )
    yield from _tails(fit, _NOTABLE)
    for code, (state, hazards) in enumerate(zip(fit.states, estimator.states, strict=True)):
        if estimator.never_left[code] and (fit.failures or fit._down[code] or not fit.down):
            yield (
                f"State {state!r} is never seen to be left, so the estimates treat it as absorbing and their intervals "
                "allow for a later exit. If it cannot be left, declare it with absorbing= (--absorbing)."
            )
        if np.isfinite(age := hazards.first_unwatched_age()):
            yield (
                f"No sojourn in {state!r} was under observation at an age of {_length(fit.clock, age)}. The estimates "
                "assume that none ends at such ages, so they hold only for units that are already older."
            )
        # One sojourn that ends alone at risk takes with it all that the censored ones left.
        alone = hazards.survival[hazards.at_risk == 1].max(initial=0)
        if alone > max(_NOTABLE, 3 / max(hazards.sojourns, 1)):
            yield (
                f"The end of the law of {state!r} ({100 * alone:.0f} % of its sojourns) rests on one sojourn that "
                "ended with no other at risk. Means and late figures may be too low, and intervals too narrow."
            )
