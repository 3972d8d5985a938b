"""What a semi-Markov fit assumed, and the reasons to doubt it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from smchain.base.clock import Clock
from smchain.base.labels import listing
from smchain.base.notes import Note
from smchain.inference.estimators.clusters import FEW_UNITS
from smchain.inference.estimators.nonparametric.hazards import StateHazards
from smchain.inference.parts import KernelParts
from smchain.trajectories.sojourns import UNKNOWN_AGE

FEW_FAILURES = 15
# The share of a state's sojourns that must rest on an assumption for it to be a warning.
_NOTABLE = 0.05
# The share of a mean sojourn that must lie beyond the data for it to be a warning.
_NOTABLE_IN_A_MEAN = 0.2
_DEPENDS_ON = {"state": "its state alone", "next": "the next state alone", "none": "neither its state nor the next"}


def _length(clock: Clock, steps: float) -> str:
    return f"{steps * clock.step_number:,.6g} {clock.unit_name}"


def assumption_notes(parts: KernelParts) -> Iterator[Note]:
    """What the settings took for granted, whatever the estimator."""
    counts, settings = parts.counts, parts.settings
    aged, unknown = (int(counts.count[rows].sum()) for rows in (counts.entry_age > 0, counts.entry_age == UNKNOWN_AGE))
    if settings.first_sojourn == "new":
        yield Note(
            "first_sojourn_new",
            "Each {unit} is taken to enter its first state when its observation starts. If the log begins "
            'mid-life, use first_sojourn="ongoing" (--first-sojourn ongoing).',
            values={"unit": "unit of no known age" if aged else "unit"},
        )
    if aged:
        yield Note(
            "known_age",
            "Stays of known age when first seen, counted only from that age on: {sojourns}.",
            counts={"sojourns": aged},
        )
    if unknown:
        are_used = (parts.estimator.counts.entry_age == UNKNOWN_AGE).any()
        use = "taken to be met at random in a stationary process" if are_used else "set aside"
        yield Note(
            "unknown_first_age",
            "Stays of unknown age when first seen, {use}: {sojourns}.",
            counts={"sojourns": unknown},
            values={"use": use},
        )
    if settings.censoring == "drop":
        yield Note("censored_dropped", "Unfinished stays dropped: {sojourns}.", counts={"sojourns": parts.censored})
    if settings.dependence in _DEPENDS_ON:
        yield Note(
            "dependence",
            "The length of a stay is taken to depend on {what}.",
            values={"what": _DEPENDS_ON[settings.dependence]},
        )
    if settings.cluster:
        yield Note(
            "clustered", "Standard errors and intervals are clustered by unit, which allows for units that differ."
        )
    if parts.estimator.unseen.any():
        yield Note(
            "unseen_states",
            "The log has no usable stay in {states}.",
            values={"states": listing(parts.space.chosen(parts.estimator.unseen))},
        )


def data_warnings(parts: KernelParts) -> Iterator[Note]:
    """Where the log says too little, whatever the estimator."""
    has_down, failures = parts.down.any(), parts.failures
    if has_down and not failures:
        yield Note(
            "no_failure",
            "No failure was observed. The log can only bound reliability and the MTTF from below.",
            warns=True,
        )
    elif has_down and failures < FEW_FAILURES:
        yield Note(
            "few_failures",
            "Few failures: {failures}. With under {enough}, the intervals are rough and may be too narrow.",
            warns=True,
            counts={"failures": failures},
            values={"enough": FEW_FAILURES},
        )
    if parts.settings.cluster and parts.units < FEW_UNITS:
        yield Note(
            "few_units",
            "Few units: {units}. With under {enough}, clustered intervals are rough.",
            warns=True,
            counts={"units": parts.units},
            values={"enough": FEW_UNITS},
        )
    if parts.settings.censoring == "drop" and parts.censored > _NOTABLE * parts.sojourns:
        yield Note(
            "dropping_biases",
            "Dropping the unfinished stays ({percent:.0f} % of all) makes stays look shorter than they are. The "
            "default estimator uses them.",
            warns=True,
            details={"percent": 100 * parts.censored / parts.sojourns},
        )
    for code in np.flatnonzero(parts.estimator.never_left):
        if failures or parts.down[code] or not has_down:
            yield Note(
                "never_left",
                "State {state!r} is never seen to be left, so the estimates treat it as absorbing and their intervals "
                "allow for a later exit. If it cannot be left, declare it with absorbing= (--absorbing).",
                warns=True,
                values={"state": parts.space.labels[code]},
            )


def hazard_notes(hazards: StateHazards, state: str, clock: Clock) -> Iterator[Note]:
    """What is particular to the nonparametric law of one state."""
    if tail := hazards.tail:
        yield Note(
            "extrapolation",
            "Extrapolation: an estimated {percent:.3g} % of the stays in {state} outlast the longest one observed "
            "({longest}). They are continued at the constant rate of the oldest {ended:.0f} that ended, and figures "
            "that depend on this are marked.",
            warns=bool(tail.mass > _NOTABLE),
            values={"state": state},
            details={
                "percent": 100 * tail.mass,
                "longest": _length(clock, tail.start),
                "ended": tail.hazards.sum() * tail.exposure,
            },
        )
    if hazards.first_entry:
        yield Note(
            "late_entry",
            "No stay in {state} was under observation at an age under {age}, so the figures and their intervals "
            "are for a unit that reached that age.",
            warns=hazards.first_entry > _NOTABLE * hazards.oldest,
            values={"state": state},
            details={"age": _length(clock, hazards.first_entry)},
        )
    if np.isfinite(age := hazards.first_unwatched_age(hazards.first_entry)):
        yield Note(
            "unwatched_age",
            "No stay in {state} was under observation at an age of {age}. The estimates assume that none ends at "
            "such ages, so they hold only for units that are already older.",
            warns=True,
            values={"state": state},
            details={"age": _length(clock, age)},
        )
    # One sojourn that ends alone at risk takes with it all that the censored ones left.
    alone = hazards.survival[hazards.at_risk == 1].max(initial=0)
    if alone > max(_NOTABLE, 3 / max(hazards.sojourns, 1)):
        yield Note(
            "alone_at_risk",
            "The end of the law of {state} ({percent:.0f} % of its stays) rests on one stay that ended with no "
            "other at risk. Means and late figures may be too low, and intervals too narrow.",
            warns=True,
            values={"state": state},
            details={"percent": 100 * alone},
        )


def tail_warnings(parts: KernelParts, assumption: str) -> Iterator[Note]:
    """For laws that go on beyond the data by an assumption of their own."""
    kernel, oldest = parts.estimator.kernel, parts.estimator.oldest
    for state in np.flatnonzero(~kernel.absorbing).tolist():
        edges, age = kernel.leaving(state), int(oldest[state])
        mass = sum(kernel.probabilities[edge] * kernel.laws[edge].sf(age) for edge in edges)
        later = sum(kernel.probabilities[edge] * kernel.laws[edge].overshoot(age) for edge in edges)
        share = later / kernel.holding_means[state] if np.isfinite(later) else 1.0
        if mass > _NOTABLE or share > _NOTABLE_IN_A_MEAN:
            yield Note(
                "extrapolation",
                "Extrapolation: by the fitted laws, {percent:.3g} % of the stays in {state!r} outlast the longest "
                "one observed ({longest}), and {of_mean:.0f} % of the mean stay accrues after that. This rests on "
                "{assumption}, and figures that depend on it are marked.",
                warns=True,
                values={"state": parts.space.labels[state], "assumption": assumption},
                details={"percent": 100 * mass, "longest": _length(parts.clock, age), "of_mean": 100 * share},
            )
