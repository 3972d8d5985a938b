"""What a fit of inspections assumed, and the reasons to doubt it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from smchain.base.labels import listing
from smchain.base.notes import Note
from smchain.inference.estimators.inspections.solution import VisitProblem, VisitSolution

FEW_CHANGES = 5  # for each parameter
_STEPS_IN_A_SOJOURN = 5
_MANY_PUT_OFF = 0.02

AT_VISITS = Note(
    "seen_at_visits",
    "States are seen only at visits, and any number of jumps may lie between two. The times of the visits are taken "
    "not to depend on what happened since the last one.",
)


def _jumps(problem: VisitProblem, mask: np.ndarray) -> str:
    states = problem.log.states
    return ", ".join(f"{states[source]} → {states[target]}" for source, target in np.argwhere(mask))


def model_notes(solution: VisitSolution) -> Iterator[Note]:
    problem, space = solution.problem, solution.problem.parts.space
    yield AT_VISITS
    if problem.choices.allowed is None and problem.log.repairs != "never":
        template = "Allowed jumps, the fewest that explain the visits: {jumps}. Name others with {--allowed}."
        yield Note("fewest_jumps", template, values={"jumps": _jumps(problem, problem.allowed)})
        if problem.missing_jumps.any():
            yield Note(
                "missing_jumps",
                "A Markov process fits the visits far better (p < 0.01) with these jumps too: {jumps}. If they can "
                "happen, name every jump with {--allowed}. If the states may be seen wrongly, add {--misclassified}.",
                warns=True,
                values={"jumps": _jumps(problem, problem.missing_jumps)},
            )
        if stuck := space.chosen(problem.final & ~problem.absorbing):
            template = "No visit finds {states} left, so that is taken never to happen. Confirm it with {--absorbing}."
            yield Note("never_left", template, warns=True, values={"states": listing(stuck)})
    if again := [state for state in problem.log.exact if problem.allowed[space.code(state, "exact")].any()]:
        repeats = sum(problem.log.visit_pairs().to_numpy().diagonal()[space.mask(again, "exact")])
        yield Note(
            "timed_entries",
            "Every entry into {states} is taken to have a row. Two such rows in a row count as one stay, which "
            "happens {repeats:time}. If the unit came back in between, add a row that finds it in another state.",
            warns=bool(repeats),
            counts={"repeats": repeats},
            values={"states": listing(again)},
        )
    if problem.errors and problem.choices.first_visit == "right":
        template = (
            "Each unit's first state is taken to be seen rightly. If it may not be, give {--first-visit misread}."
        )
        yield Note("first_visit_right", template)
    if len(problem.emissions.first_states):
        yield Note(
            "first_law", "Some first visits leave the state in doubt, so the law of the first state is fitted too."
        )


def search_notes(solution: VisitSolution, names: Sequence[str]) -> Iterator[Note]:
    """`names` are those of the working parameters."""
    peak, counts = solution.peak, solution.problem.parts.counts
    if not peak.converged:
        yield Note("not_converged", "The fit did not converge. Do not rely on it: try a simpler model.", warns=True)
    flagged = peak.irregular & ~peak.objective.whole
    if weak := list(dict.fromkeys(names[index] for index in np.flatnonzero(flagged).tolist())):
        yield Note(
            "not_identified",
            "The visits are too sparse or too few to pin down {parameters}. Read the intervals, not the estimates: "
            "they come from the profile likelihood, and are wide.",
            warns=True,
            values={"parameters": "; ".join(weak)},
        )
    if peak.rivals(0.95):
        template = "Another starting point led to a different fit that is about as good. The intervals take in both."
        yield Note("several_peaks", template, warns=True)
    if (changes := counts.count[counts.completed].sum()) < FEW_CHANGES * len(names):
        yield Note(
            "few_changes",
            "The visits show {changes:change} of state for {parameters:parameter}, so the intervals are rough.",
            warns=True,
            counts={"changes": changes, "parameters": len(names)},
        )


def step_notes(solution: VisitSolution, means: np.ndarray) -> Iterator[Note]:
    """`means` are the fitted mean sojourns of a chain, in steps."""
    log = solution.problem.log
    if solution.put_off:
        yield Note(
            "visits_put_off",
            "A chain makes one jump a step, so {visits:visit} soon after another counted a few steps later. A shorter "
            "{--step} avoids that.",
            warns=solution.put_off > _MANY_PUT_OFF * log.unit_weights[log.records.unit].sum(),
            counts={"visits": solution.put_off},
        )
    if log.clock.rounded and (short := solution.problem.parts.space.chosen(means < _STEPS_IN_A_SOJOURN)):
        template = "Stays in {states} last only a few steps, which distorts their laws. Give a shorter {--step}."
        yield Note("coarse_step", template, warns=True, values={"states": listing(short)})
    if unknown := log.unit_weights[np.isnan(log.ages)].sum():
        template = "First stays of unknown age, taken to be those of units long in service: {count}."
        yield Note("stationary_first_sojourn", template, counts={"count": unknown})
    elif not log.ages.any() and log.repairs != "never":
        template = (
            "Each unit is taken to enter its first state at its first visit. If it had been there for some time, give "
            "{--first-sojourn ongoing} or {--age}."
        )
        begin_apart = np.count_nonzero(solution.problem.parts.counts.first_states) > 1
        yield Note("new_first_sojourn", template, warns=bool(begin_apart))
