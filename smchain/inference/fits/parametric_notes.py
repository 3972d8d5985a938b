"""What a parametric fit assumed, and the reasons to doubt it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from smchain.base.phrases import counted
from smchain.inference.estimators.parametric.estimator import FittedLaw
from smchain.inference.estimators.parametric.selection import ENOUGH_FOR_A_SHAPE, ENOUGH_TO_CHOOSE
from smchain.inference.fits.notes import Remark, tail_remarks

if TYPE_CHECKING:
    from smchain.inference.fits.parametric import ParametricFit


def law_remarks(fit: ParametricFit) -> Iterator[Remark]:
    estimator = fit._estimator
    if chosen := [f"{law.family.name} for {law.name}" for law in estimator.laws if law.candidates]:
        yield Remark(
            f"Chosen by {estimator.criterion.upper()}: {', '.join(chosen)}. The intervals take these families as "
            "given, and the best of them may still fit badly: see the checks."
        )
    for key in fit.family if isinstance(fit.family, Mapping) else ():
        if key not in fit.states and key not in fit.families:
            yield Remark(f"family names the transition {key!r}, which the log never shows.", warns=True)
    for fitted, edges, own in zip(estimator.blocks, estimator.block_edges, estimator.maxima.slices, strict=True):
        names = ", ".join(law.name for law in estimator.laws if law.edges[0] in edges)
        if not fitted.maximum.converged:
            yield Remark(f"The fit of {names} did not converge. Do not rely on it: try another family.", warns=True)
        elif estimator.maxima.irregular[own][: len(fitted.block.contrasts)].any():
            yield Remark(
                f"The probabilities of {names} sit on a boundary: the log does not determine them.", warns=True
            )
    for law in estimator.laws:
        yield from _of_law(law, estimator.maxima.irregular[law.own])
    yield from tail_remarks(fit, "the family alone")


def _of_law(law: FittedLaw, irregular: np.ndarray) -> Iterator[Remark]:
    seen = f"The law of {law.name} rests on {counted(law.completed, 'completed sojourn')}"
    if law.asked == "auto" and not law.candidates:
        yield Remark(f"{seen}. Choosing a family takes {ENOUGH_TO_CHOOSE}, so it is taken to be geometric.", warns=True)
    elif law.asked not in ("auto", law.family.name):
        yield Remark(
            f"{seen}. A {law.asked} law takes at least {ENOUGH_FOR_A_SHAPE}, so it is taken to be geometric.",
            warns=True,
        )
    elif law.completed < ENOUGH_TO_CHOOSE:
        yield Remark(f"{seen}, so its intervals are rough and may be too narrow.", warns=True)
    if law.family.whole:
        yield Remark(
            f"The end of the uniform law of {law.name} is not a regular parameter. It has a likelihood interval and "
            "no standard error, and the intervals of measures reach as far as that one allows."
        )
    elif irregular.any():
        cause = "its sojourns hardly vary in length, or too few have ended"
        if not irregular.all():
            cause = "its sojourns vary no more than a Poisson law's, or far more than this family allows"
        yield Remark(
            f"The {law.family.name} law of {law.name} sits on a boundary of its family: {cause}. Its intervals come "
            "from the profile likelihood.",
            warns=True,
        )
