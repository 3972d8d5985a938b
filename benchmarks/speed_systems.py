"""Bracket the unreliability of a 40-component plant with deferred repairs, whose states cannot be stored.

The rates are illustrative, per hour. The plant has over 10^9 patterns of failed components, even once identical
ones are merged. The target is met for a month, which is a favourable case: few components wait for repair yet.
The other rows show where the bracket widens. The baseline is plain simulation through the same `successors`,
extrapolated from one second of it.
"""

import random
import time

import smchain as smc
from benchmarks.tools import duration, print_table

MONTH, QUARTER, YEAR = 720, 2190, 8760


def plant(merge_identical: bool) -> smc.BDMP:
    """Two trains of 16 components, either of which is enough, and 8 support components that both need.

    A train is lost with any of its four pairs of sensors, either triple of pumps (two of three), or its drive
    and the cold spare. Sensors wait until a pair of their train is lost. The pumps of both trains share a
    crew. Each support is duplicated, and waits until two support components have failed.
    """
    gates, leaves, triggers = {}, {}, []
    repairers = {"mechanics": smc.Repairer(), "electricians": smc.Repairer(2, starts_when="supports degraded")}

    def group(name: str, size: int, leaf: smc.Leaf) -> list[str]:
        names = [f"{name}{letter}" for letter in "abc"[:size]]
        leaves.update(dict.fromkeys(names, leaf))
        return names

    for train in ("north", "south"):
        sensor = smc.Leaf(1e-5, repair_rate=0.05, repairer=f"{train} technician")
        pump = smc.Leaf(1e-4, repair_rate=0.02, repairer="mechanics")
        pairs = [smc.And(*group(f"{train} sensor {number}", 2, sensor)) for number in range(1, 5)]
        triples = [smc.AtLeast(2, *group(f"{train} pump {number}", 3, pump)) for number in (1, 2)]
        leaves[f"{train} drive"] = smc.Leaf(1e-4, repair_rate=0.02)
        leaves[f"{train} spare"] = smc.Leaf(1e-3, on_demand=0.02, repair_rate=0.02)
        triggers.append((f"{train} drive", f"{train} spare"))
        gates[f"{train} blind"] = smc.Or(*pairs)
        gates[train] = smc.Or(f"{train} blind", *triples, smc.And(f"{train} drive", f"{train} spare"))
        repairers[f"{train} technician"] = smc.Repairer(starts_when=f"{train} blind")

    support = smc.Leaf(1e-6, repair_rate=0.05, repairer="electricians")
    supports = [group(f"support {number}", 2, support) for number in range(1, 5)]
    gates["supports degraded"] = smc.AtLeast(2, *(name for pair in supports for name in pair))
    gates["plant lost"] = smc.Or(smc.And("north", "south"), *(smc.And(*pair) for pair in supports))
    return smc.BDMP(
        "plant lost", gates, leaves, triggers=triggers, repairers=repairers, merge_identical=merge_identical
    )


def simulation_seconds(system: smc.BDMP, hours: float, unreliability: float) -> float:
    """How long plain simulation would take to reach ±5 % at 95 % confidence, from a timed sample."""
    generator, histories, started = random.Random(1), 0, time.perf_counter()
    while time.perf_counter() - started < 1:
        state, now = system.initial_state, 0.0
        while not system.is_down(state):
            jumps = system.successors(state)
            if (now := now + generator.expovariate(sum(jumps.values()))) > hours:
                break
            [state] = generator.choices(list(jumps), list(jumps.values()))
        histories += 1
    return (1.96 / 0.05) ** 2 / unreliability / histories


def bracket_row(system: smc.BDMP, hours: int, max_states: int, target: str = "none") -> list[str]:
    started = time.perf_counter()
    result = smc.approximate(system, hours, "bracket", max_states=max_states, full_output=True)
    seconds = time.perf_counter() - started
    merged = "" if system.merge_identical else ", identical leaves not merged"
    return [
        f"40 components, {hours:,} h, {max_states:,} states{merged}",
        f"{duration(seconds)}: [{result.lower:.4g}, {result.value:.4g}], factor {result.value / result.lower:.3g}",
        f"simulation to ±5 %: about {simulation_seconds(system, hours, result.lower):,.0f} s",
        target,
    ]


def main() -> None:
    merged = plant(merge_identical=True)
    jobs = [
        (merged, MONTH, 55_000, "factor 1.1 in 60 s"),
        (merged, MONTH, 5_000),
        (plant(merge_identical=False), MONTH, 30_000),
        (merged, QUARTER, 55_000),
        (merged, YEAR, 55_000),
    ]
    print_table(["Job", "Measured", "Baseline", "Target"], (bracket_row(*job) for job in jobs))
