"""`fit.check`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.base.labels import listing
from smchain.errors import SmchainError
from smchain.inference.checks import dependence, goodness
from smchain.inference.checks.results import Check, Checks, Finding, Question
from smchain.inference.formulas import check_alpha

if TYPE_CHECKING:
    from smchain.inference.fits.semi_markov import Fit

QUESTIONS = {
    question.name: question
    for question in (
        Question(
            "markov",
            "Would a Markov chain do?",
            "the chance of leaving a state changes with the time spent there",
            "sojourns of more than one step",
        ),
        Question("family", "Do the fitted laws fit?", "the fitted laws miss the data", "a state whose sojourns vary"),
        Question(
            "next_state",
            "Is a sojourn's length unrelated to the next state?",
            "the length of a sojourn depends on the next state",
            "a state that is left for two different states, after sojourns that vary",
        ),
        Question(
            "previous_state",
            "Is the previous state forgotten?",
            "the process remembers the previous state",
            "a state that is entered from two different states, and whose sojourns vary",
        ),
        Question(
            "previous_sojourn",
            "Is the length of the previous sojourn forgotten?",
            "the process remembers the length of the previous sojourn",
            "two sojourns in a row that both vary",
        ),
        Question(
            "previous_visit",
            "Is the last visit to the same state forgotten?",
            "the process remembers its last visit to a state, or units differ",
            "a state that a unit visits twice, and whose sojourns vary",
        ),
        Question(
            "calendar_time",
            "Is the process stable over calendar time?",
            "the process changes over calendar time",
            "a state whose sojourns vary",
        ),
    )
}
_FROM_COUNTS = {"markov": goodness.markov, "next_state": dependence.next_state}
_FROM_PATHS = {
    "previous_state": dependence.previous_state,
    "previous_sojourn": dependence.previous_sojourn,
    "previous_visit": dependence.previous_visit,
    "calendar_time": dependence.calendar_time,
}


def run_checks(fit: Fit, *names: Any, alpha: float = 0.05) -> Checks:
    """Test what a fit assumes. With no `names`, run every check that the fit allows.

    An assumption is rejected when its p-value is under `alpha`.
    """
    check_alpha(alpha)
    if len(names) == 1 and isinstance(names[0], list | tuple):
        names = tuple(names[0])
    for name in names:
        if not isinstance(name, str) or name not in QUESTIONS:
            raise SmchainError(f"Unknown check {name!r}. The checks are {listing(QUESTIONS)}.")
        if obstacle := _obstacle(fit, name):
            raise SmchainError(f"The check {name!r} needs {obstacle}.")
    chosen = names or [name for name in QUESTIONS if not _obstacle(fit, name)]
    return Checks([_run(fit, name, alpha) for name in chosen], fit)


def _obstacle(fit: Fit, name: str) -> str:
    if name == "family" and fit.family is None:
        return 'a parametric fit, such as smchain.fit(log, family="weibull")'
    if name in _FROM_PATHS and fit._paths is None:
        return "the order of the sojourns, and this fit holds only their counts. Fit the log again"
    return ""


def _run(fit: Fit, name: str, alpha: float) -> Check:
    counts, question = fit._counts, QUESTIONS[name]
    left = np.unique(counts.state[counts.completed]).tolist()
    if not left:
        return question.answer(dict.fromkeys(fit.states, Finding()), alpha)
    if name == "family":
        estimator: Any = fit._estimator
        findings, whole = goodness.family(counts, estimator.parameters, estimator.kernel_at)
        return question.answer(findings, alpha, whole)
    test: Any
    test, data = (_FROM_COUNTS[name], counts) if name in _FROM_COUNTS else (_FROM_PATHS[name], fit._paths)
    return question.answer({fit.states[state]: test(data, state) for state in left}, alpha)
