"""What a parametric fit assumed, and the reasons to doubt it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from smchain.base.notes import Note
from smchain.inference.estimators.parametric.estimator import FittedLaw, Parametric
from smchain.inference.estimators.parametric.selection import ENOUGH_FOR_A_SHAPE, ENOUGH_TO_CHOOSE
from smchain.inference.settings import Families


def choice_notes(laws: Sequence[FittedLaw], criterion: str, judge: str = "checks") -> Iterator[Note]:
    """What "auto" chose, and where to `judge` the choice."""
    if chosen := [f"{law.family.name} for {law.name}" for law in laws if law.candidates]:
        yield Note(
            "families_chosen",
            "Chosen by {criterion}: {families}. The intervals take these families as given, and the best of them may "
            "still fit badly: see the {judge}.",
            values={"criterion": criterion.upper(), "families": ", ".join(chosen), "judge": judge},
        )


def family_notes(estimator: Parametric, asked: Families | None, states: Sequence[Hashable]) -> Iterator[Note]:
    yield from choice_notes(estimator.laws, estimator.criterion)
    if isinstance(asked, Mapping):
        seen = {*states, *((states[source], states[target]) for source, target in estimator.families)}
        for key in asked:
            if key not in seen:
                template = "family names the transition {transition!r}, which the log never shows."
                yield Note("unseen_transition", template, warns=True, values={"transition": key})
    for fitted, edges, own in zip(estimator.blocks, estimator.block_edges, estimator.maxima.slices, strict=True):
        about = {"laws": ", ".join(law.name for law in estimator.laws if law.edges[0] in edges)}
        if not fitted.maximum.converged:
            template = "The fit of {laws} did not converge. Do not rely on it: try another family."
            yield Note("not_converged", template, warns=True, values=about)
        elif estimator.maxima.irregular[own][: len(fitted.block.contrasts)].any():
            template = "The probabilities of {laws} sit on a boundary: the log does not determine them."
            yield Note("probabilities_on_boundary", template, warns=True, values=about)
    for law in estimator.laws:
        yield from _law_notes(law, estimator.maxima.irregular[law.own])


def _law_notes(law: FittedLaw, irregular: np.ndarray) -> Iterator[Note]:
    def few_sojourns(kind: str, ending: str, **values: object) -> Note:
        template = "The law of {law} rests on {completed:completed stay}" + ending
        return Note(kind, template, warns=True, counts={"completed": law.completed}, values={"law": law.name, **values})

    if law.asked == "auto" and not law.candidates:
        ending = ". Choosing a family takes {enough}, so it is taken to be geometric."
        yield few_sojourns("too_few_to_choose", ending, enough=ENOUGH_TO_CHOOSE)
    elif law.asked not in ("auto", law.family.name):
        ending = ". A {family} law takes at least {enough}, so it is taken to be geometric."
        yield few_sojourns("too_few_for_a_shape", ending, family=law.asked, enough=ENOUGH_FOR_A_SHAPE)
    elif law.completed < ENOUGH_TO_CHOOSE:
        yield few_sojourns("few_sojourns", ", so its intervals are rough and may be too narrow.")
    if law.family.whole:
        yield Note(
            "uniform_end",
            "The end of the uniform law of {law} is not a regular parameter. It has a likelihood interval and no "
            "standard error, and the intervals of measures reach as far as that one allows.",
            values={"law": law.name},
        )
    elif irregular.any():
        cause = "its stays hardly vary in length, or too few have ended"
        if not irregular.all():
            cause = "its stays vary no more than a Poisson law's, or far more than this family allows"
        yield Note(
            "law_on_boundary",
            "The {family} law of {law} sits on a boundary of its family: {cause}. Its intervals come from the profile "
            "likelihood.",
            warns=True,
            values={"family": law.family.name, "law": law.name, "cause": cause},
        )
