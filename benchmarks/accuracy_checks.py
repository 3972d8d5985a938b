"""How often each check rejects at the 5 % level on simulated logs: when its assumption holds, and when it does not.

There are three states, each left for either of the other two with equal chance. Sojourns are discrete Weibull.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

import smchain as smc
from benchmarks.tools import print_table
from smchain.trajectories.sojourns import CENSORED, Sojourns

REPLICATIONS, POWER_REPLICATIONS = 1000, 200
STATES, SHAPE = ("a", "b", "c"), 0.8
SEMI_MARKOV = ("next_state", "previous_state", "previous_sojourn", "previous_visit", "calendar_time")


@dataclass(frozen=True)
class Design:
    """`units` paths, each watched for `length` times the Weibull `scale`, or if `ragged` for up to twice that."""

    units: int
    length: float
    scale: float
    ragged: bool = False


DESIGNS = {
    "one path, ties": Design(1, 1200, 1.0),
    "one path, no ties": Design(1, 700, 1e5),
    "fleet, ties": Design(200, 5, 1.0),
    "fleet, no ties": Design(200, 3, 1e5, ragged=True),
    "small fleet": Design(24, 5, 30.0, ragged=True),
}


@dataclass(frozen=True)
class Past:
    """What the sojourns about to be drawn could depend on, one entry a unit. Lengths are in scales."""

    state: np.ndarray
    next_state: np.ndarray
    previous_state: np.ndarray
    previous_length: np.ndarray
    elapsed: np.ndarray  # the share of the design's window
    frailty: np.ndarray  # standard normal


Stretch = Callable[[Past], np.ndarray | float]
# For each check, what makes its assumption false: a factor on the length of a sojourn.
ALTERNATIVES: dict[str, tuple[str, Stretch]] = {
    "next_state": (
        "sojourns 1.6 times as long before one of the two next states",
        lambda past: np.where(past.next_state == (past.state + 1) % 3, 1.6, 1.0),
    ),
    "previous_state": (
        "1.6 times as long after one of the two previous states",
        lambda past: np.where(past.previous_state == (past.state + 1) % 3, 1.6, 1.0),
    ),
    "previous_sojourn": (
        "1.8 times as long after a sojourn longer than the scale",
        lambda past: np.where(past.previous_length > 1, 1.8, 1.0),
    ),
    "previous_visit": ("each unit's scale lognormal, with σ = 0.8", lambda past: np.exp(0.8 * past.frailty)),
    "calendar_time": (
        "half as long if begun in the second half of the window",
        lambda past: np.where(past.elapsed > 0.5, 0.5, 1.0),
    ),
}


def simulate(
    design: Design, rng: np.random.Generator, shape: float = SHAPE, stretch: Stretch | None = None
) -> smc.Trajectories:
    """A simulated log. With no `stretch` it is a semi-Markov chain, and with `shape` 1 as well a Markov chain."""
    size, window = design.units, design.length * design.scale
    draws = int(3 * design.length) + 60 if stretch is None else int(30 * design.length)
    states = (rng.integers(3, size=size) + rng.integers(1, 3, (draws + 2, size)).cumsum(axis=0)) % 3
    lengths = design.scale * rng.weibull(shape, (draws, size))
    horizon = np.ceil(window * (2 * rng.random(size) if design.ragged else np.ones(size))).astype(np.int64)
    if stretch is not None:
        frailty, time, previous = rng.standard_normal(size), np.zeros(size), np.zeros(size)
        for draw in range(draws):
            past = Past(states[draw + 1], states[draw + 2], states[draw], previous, time / window, frailty)
            lengths[draw] *= stretch(past)
            time, previous = time + np.ceil(lengths[draw]), np.ceil(lengths[draw]) / design.scale
            if np.all(time > horizon):
                break
    duration = np.ceil(lengths).astype(np.int64)
    start = duration.cumsum(axis=0) - duration
    following = np.where(start + duration <= horizon, states[2:], CENSORED)
    unit, draw = np.nonzero((start <= horizon).T)
    columns = states[1:], following, np.minimum(duration, horizon - start), start, np.zeros_like(start)
    return smc.Trajectories(Sojourns(unit, *(column[draw, unit] for column in columns)), STATES, range(size))


def _family_p_value(paths: smc.Trajectories, family: str = "weibull") -> float:
    return smc.fit(paths, family=family, dependence="state").check("family")["family"].p_value


def _null_p_values(design: Design, rng: np.random.Generator) -> dict[str, float]:
    paths = simulate(design, rng)
    return {
        "markov": smc.fit(simulate(design, rng, shape=1)).check("markov")["markov"].p_value,
        "family": _family_p_value(paths),
        **{name: check.p_value for name, check in smc.fit(paths).check(*SEMI_MARKOV).items()},
        "groups": smc.compare_groups(paths, simulate(replace(design, length=design.length / 2), rng)).p_value,
    }


def _rate(p_values: list[float]) -> str:
    """The share rejected among the logs that could be tested, and how many those were if not all."""
    tested = np.array([p_value for p_value in p_values if not np.isnan(p_value)])
    share = f"{100 * np.mean(tested < 0.05):.1f}" if len(tested) else "none"
    return share if len(tested) == len(p_values) else f"{share} (of {len(tested)})"


def _size_rows() -> Iterator[list[str]]:
    columns = []
    for number, design in enumerate(DESIGNS.values()):
        rng = np.random.default_rng([1, number])
        columns.append([_null_p_values(design, rng) for _ in range(REPLICATIONS)])
    for name in columns[0][0]:
        yield [name, *(_rate([run[name] for run in column]) for column in columns), "3 to 7"]


def _closer_look(name: str, design: str) -> str:
    """One cell of the table again, on three times as many new logs."""
    rng, count = np.random.default_rng(12), 3 * REPLICATIONS
    p_values = [smc.fit(simulate(DESIGNS[design], rng)).check(name)[name].p_value for _ in range(count)]
    return f"{name} on {count:,} more logs of the design {design!r}: {_rate(p_values)}\n"


def _power_rows() -> Iterator[list[str]]:
    rng, design = np.random.default_rng(2), Design(100, 12, 1e5)

    def rate(p_value: Callable[[], float]) -> str:
        return _rate([p_value() for _ in range(POWER_REPLICATIONS)])

    def checked(name: str, shape: float = SHAPE, stretch: Stretch | None = None) -> str:
        return rate(lambda: smc.fit(simulate(design, rng, shape, stretch)).check(name)[name].p_value)

    def longer_group() -> float:
        return smc.compare_groups(simulate(design, rng), simulate(design, rng, stretch=lambda _: 1.3)).p_value

    yield ["markov", f"Weibull sojourns of shape {SHAPE}", checked("markov")]
    yield ["family", "a lognormal fit to them", rate(lambda: _family_p_value(simulate(design, rng), "lognormal"))]
    for name, (words, stretch) in ALTERNATIVES.items():
        yield [name, words, checked(name, stretch=stretch)]
    yield ["groups", "1.3 times as long in a second fleet", rate(longer_group)]


def _unlike_unit_rows() -> Iterator[list[str]]:
    rng, stretch = np.random.default_rng(3), ALTERNATIVES["previous_visit"][1]
    for sizes in ((15, 15), (20, 100), (100, 100)):
        pairs = [
            [simulate(Design(size, 6, 100.0), rng, stretch=stretch) for size in sizes] for _ in range(REPLICATIONS)
        ]
        rates = (
            _rate([smc.compare_groups(pair, cluster=cluster).p_value for pair in pairs]) for cluster in (None, False)
        )
        yield ["{} and {}".format(*sizes), *rates]


def main() -> None:
    print(f"Rejections of a true assumption, in % of {REPLICATIONS:,} logs\n")
    print_table(["check", *DESIGNS, "target"], _size_rows())
    print(_closer_look("previous_visit", "fleet, no ties"))
    print(f"Rejections of a false assumption, in % of {POWER_REPLICATIONS} fleets of 100 units\n")
    print_table(["check", "alternative", "rejected"], _power_rows())
    print(f"Two groups alike, of units that differ: rejections in % of {REPLICATIONS:,} pairs\n")
    print_table(["units", "default", "cluster=False"], _unlike_unit_rows())
