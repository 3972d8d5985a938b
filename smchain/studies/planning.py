"""`smchain.plan`: how much to observe for an interval of a given width."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smchain.base.arguments import whole_number
from smchain.base.clock import is_scalar, plain_numbers
from smchain.base.parallel import whole_seed
from smchain.base.phrases import counted, length_text
from smchain.base.types import Duration, Length, Seed, Times
from smchain.errors import LimitError, SmchainError, UndefinedError
from smchain.inference.fits.notes import FEW_FAILURES
from smchain.inference.fits.semi_markov import Fit
from smchain.inference.settings import Families
from smchain.models.semi_markov.semi_markov_chain import SemiMarkovChain
from smchain.studies.inspected import inspecting_estimators
from smchain.studies.replication import Experiment, StudyDesign, read_methods
from smchain.studies.run import read_designs, run_replications
from smchain.studies.targets import (
    MeasuresAsked,
    Model,
    SimulableModel,
    Target,
    clock_of,
    read_targets,
    simulable,
)
from smchain.trajectories.inspections import Inspections
from smchain.trajectories.schedule import VisitsAsked, as_schedule

# Past this many sojourns a replication, the square-root law takes over from simulation.
MOST_SOJOURNS = 50_000
_LARGEST_LEAP = 8.0


@dataclass(frozen=True)
class Plan:
    """What `smchain.plan` returns. It prints as its notes.

    Attributes:
        horizon: How long to observe each unit.
        units: How many units to observe.
        failures: The failures to expect in all.
        notes: The plan in words, and what it rests on.
    """

    horizon: Duration
    units: int
    failures: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join(self.notes)


class _Trial(NamedTuple):
    """What the replications of one size gave."""

    excess: float  # the width reached, over the width wanted
    failures: float
    sojourns: float
    extrapolated: float = 0.0
    simulated: bool = True


def plan(
    model: SimulableModel | Fit,
    measure: MeasuresAsked,
    times: Times | None = None,
    *,
    width: Length | None = None,
    relative_width: float | None = None,
    horizon: Length | None = None,
    units: int | None = None,
    visits: VisitsAsked | None = None,
    family: Families | None = None,
    level: float = 0.95,
    assurance: float = 0.5,
    replications: int = 200,
    seed: Seed = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> Plan:
    """The least horizon, or the fewest units, that bring the default interval down to a width.

    It simulates and fits logs of growing size, so censoring and small samples are allowed for.

    Args:
        model: A chain, a process, or a pilot fit, whose fitted chain and options are used.
        measure, times: As in `study`. With several values, the width holds for them all at once.
        width, relative_width: Upper minus lower bound, in the measure's units or as a share of its value.
        horizon, units: Give one, and the other is found. With neither, it is the horizon for one unit.
        visits: The time between inspections, or a `Schedule`, if states will be seen only at visits.
        family: That of the planned fit, as in `fit`. By default it is the pilot's, or none.
        assurance: The chance that the interval is at least that narrow.
        level: That of the interval.
        replications: How many logs to simulate for each size that is tried.
        seed, workers, progress: As in `study`.

    Returns:
        A `Plan`, with the horizon, the units and the failures to expect.

    Example:
        >>> import smchain as smc
        >>> found = smc.plan(smc.datasets.three_state(), "mttf", relative_width=0.5, replications=20)
        >>> found.units, 20 < found.failures < 200
        (1, True)
    """
    if horizon is not None and units is not None:
        raise SmchainError("Give horizon or units, and plan finds the other. To try both as they are, use study.")
    if not (is_scalar(horizon) and is_scalar(units)):
        raise SmchainError("plan takes one horizon or one number of units.")
    if not isinstance(assurance, numbers.Real) or not 0 < float(assurance) < 1:
        raise SmchainError(f"assurance must lie between 0 and 1, such as 0.8, not {assurance!r}.")
    replications, pilot = whole_number(replications, "replications", 20), model if isinstance(model, Fit) else None
    if pilot and pilot.down and not pilot.failures:
        raise UndefinedError("The pilot saw no failure, so its chain never fails. Plan from a model that you assume.")
    model = simulable(pilot.model if pilot else model)
    targets, clock = read_targets(model, measure, times), clock_of(model)
    wanted = np.concatenate([_wanted_widths(target, width, relative_width) for target in targets])
    if pilot and visits is None and isinstance(pilot.parts.paths, Inspections):
        raise SmchainError("The pilot is of inspections. Say how often the units will be seen, with visits=.")
    options = (_pilot_options(pilot) if pilot else {}) | ({} if family is None else {"family": family})
    schedule, seed = None if visits is None else as_schedule(visits), whole_seed(seed)
    estimators = inspecting_estimators(model, schedule, None, options, seed)
    experiment = Experiment(model, targets, estimators, read_methods("auto", level), seed)
    given = read_designs(model, clock.step if horizon is None else horizon, 1 if units is None else units)[0]
    tick = clock.step_number if isinstance(model, SemiMarkovChain) else _time_scale(model, targets) / 1e4

    def design_of(size: int) -> StudyDesign:
        return given._replace(units=size) if horizon is not None else given._replace(horizon=size * tick)

    def attempt(size: int) -> _Trial:
        tasks = [(design_of(size), index) for index in range(replications)]
        values, failures, sojourns, _ = zip(
            *run_replications(experiment, tasks, workers, progress).values(), strict=True
        )
        _, _, lower, upper, extrapolated = np.stack(values)[:, 0, 0].transpose(1, 0, 2)
        with np.errstate(invalid="ignore"):
            excess = np.nan_to_num((upper - lower) / wanted, nan=np.inf, posinf=np.inf).max(axis=1)
        reached = np.quantile(excess, assurance, method="higher")
        return _Trial(
            *map(float, (reached, np.mean(failures), np.mean(sojourns), (extrapolated > 0).any(axis=1).mean()))
        )

    first = 10 if horizon is not None else _rounded_up(_time_scale(model, targets) / tick)
    size, trial = _search(attempt, first, "more units" if horizon is not None else "a longer horizon")
    found = design_of(size)
    length = clock.index([clock.durations(found.horizon)]).tolist()[0]
    goal = f"{width} wide" if relative_width is None else f"{100 * relative_width:g} % of the value wide"
    span = length_text(length) if clock.has_timestamps else f"{length:,.10g} {clock.unit_name}"
    span += "" if schedule is None else f", with visits {schedule}"
    notes = [
        f"Observe {counted(found.units, 'unit')} for {span}, and expect about {trial.failures:,.0f} failures.",
        f"The {100 * level:g} % interval of {', '.join(target.title for target in targets)} is then at most {goal}, "
        f"with a chance of {100 * assurance:g} %.",
        *_caveats(trial, pilot, bool(model.down)),
    ]
    if pilot and pilot.parts.settings.cluster:
        notes.append(_clustering_note(pilot, targets))
    return Plan(length, found.units, trial.failures, tuple(notes))


def _pilot_options(pilot: Fit) -> dict[str, Any]:
    """The options that make a planned fit like the pilot. Its families are kept rather than chosen again.

    Simulated units are alike, so they are not clustered. They start new, so a family must not take their first
    sojourns for stationary residuals.
    """
    settings = pilot.parts.settings
    options = {"censoring": settings.censoring, "dependence": settings.dependence}
    if settings.family is None:
        return options | {"first_sojourn": settings.first_sojourn}
    return options | {"family": getattr(pilot, "families", None)}


def _clustering_note(pilot: Fit, targets: list[Target]) -> str:
    """What the pilot says of the cost of units that differ: the largest design effect among the values."""
    clustered, plain = (
        np.hstack([getattr(pilot, each.measure)(**each.arguments, cluster=cluster).numbers.se.flat for each in targets])
        for cluster in (True, False)
    )
    varies = (plain > 0) & (plain < np.inf)
    effect = ((clustered[varies] / plain[varies]) ** 2).max(initial=1)
    return (
        f"This is for units that are alike. In the pilot, clustering multiplies the variance by up to {effect:.1f}. "
        "A clustered interval needs that many times the units if each is observed as long as in the pilot, and "
        "observing them for longer does not make up for it."
    )


def _wanted_widths(target: Target, width: Length | None, relative_width: float | None) -> np.ndarray:
    if (width is None) == (relative_width is None):
        raise SmchainError("Give either width or relative_width.")
    if not np.isfinite(target.truth).all():
        raise UndefinedError(f"The model's {target.title} is not finite, so no interval of it has a finite width.")
    if width is not None and target.layout.quantity == "duration" and is_scalar(width):
        width = target.layout.clock.numbers(width, "width").item()
    name, value = ("width", width) if relative_width is None else ("relative_width", relative_width)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise SmchainError(f"{name} must be a positive number, not {value!r}.")
    if relative_width is None:
        return np.full(len(target.truth), float(value))
    if not target.truth.all():
        raise UndefinedError(f"The model's {target.title} is 0 somewhere, so give width rather than relative_width.")
    return float(value) * np.abs(target.truth)


def _time_scale(model: Model, targets: list[Target]) -> float:
    """A horizon long enough to see several sojourns, and to reach the times asked for."""
    means = plain_numbers(model.mean_holding_times())
    times = [plain_numbers(target.layout.times).max() for target in targets if target.layout.times is not None]
    return max(10 * means[np.isfinite(means)].max(initial=0), *times, 0) or clock_of(model).step_number


def _rounded_up(size: float) -> int:
    """The next whole number with two significant digits, which is as much as the simulations can tell."""
    unit = 10 ** max(math.floor(math.log10(max(size, 1))) - 1, 0)
    return max(math.ceil(size / unit - 1e-9), 1) * unit


def _search(attempt: Callable[[int], _Trial], size: int, remedy: str) -> tuple[int, _Trial]:
    """The least size whose excess is at most 1. Each guess takes the width to fall as 1/√size."""
    trials, short, enough = dict[int, _Trial](), 0, 0  # the largest size that fails, and the least that does not
    while True:
        trial = trials[size] = attempt(size)
        earlier = short
        short, enough = (size, enough) if trial.excess > 1 else (short, size)
        guess = size * min(max(trial.excess**2, 1 / _LARGEST_LEAP), _LARGEST_LEAP)
        if enough and _rounded_up(short + 1) >= enough:
            return enough, trials[enough]
        if not enough and earlier and size >= 4 * earlier:
            before, leap = trials[earlier], math.log(size / earlier)
            power = math.log(before.excess / trial.excess) / leap if trial.excess < math.inf else 0.0
            if trial.sojourns < 1.02 * before.sojourns and power < 0.05:
                raise UndefinedError(
                    f"No horizon is long enough: the units stop changing state, and the interval stays {_wide(trial)}. "
                    "Observe more units."
                )
            if trial.sojourns > MOST_SOJOURNS and 0.42 < power < 0.58:
                needed = _rounded_up(size * trial.excess**2)
                return needed, trial._replace(failures=trial.failures * needed / size, simulated=False)
        if not enough and trial.sojourns > 20 * MOST_SOJOURNS:
            raise LimitError(
                f"With {trial.sojourns:,.0f} sojourns the interval is still {_wide(trial)}, and {remedy} would not "
                "narrow it at the usual rate. Either failures are still too few, or the value rests on ages beyond "
                "the horizon. Accept a wider interval, or observe for longer."
            )
        if enough and not short < guess < enough:
            guess = math.sqrt(max(short, 1) * enough)
        size = _rounded_up(max(guess, short + 1))
        if size == enough:
            size = _rounded_down(enough)


def _rounded_down(size: int) -> int:
    """The number with two significant digits that comes just before `size`."""
    return size - 10 ** max(len(str(size - 1)) - 2, 0)


def _wide(trial: _Trial) -> str:
    return f"{trial.excess:.3g} times too wide" if trial.excess < math.inf else "unbounded or undefined"


def _caveats(trial: _Trial, pilot: Fit | None, can_fail: bool) -> list[str]:
    notes = []
    if not trial.simulated:
        notes.append("This size was scaled up from smaller simulations, in which the width fell as one over its root.")
    if can_fail and trial.failures < FEW_FAILURES:
        notes.append(f"With under {FEW_FAILURES} failures, intervals are rough.")
    if trial.extrapolated > 0.5:
        notes.append("The estimate will usually rest in part on sojourns longer than any observed.")
    if pilot:
        seen = counted(pilot.failures, "failure")
        notes.append(f"This takes the pilot's chain, fitted on {seen}, as exact, and does not count the pilot's data.")
    if pilot and pilot.parts.settings.first_sojourn == "ongoing":
        notes.append(
            "This is for units that start a new sojourn, unlike the pilot's. For a log that begins mid-sojourn, it "
            "holds only if the horizon spans many sojourns."
        )
    return notes
