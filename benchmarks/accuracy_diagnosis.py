"""How often the default summary names what is wrong with a fleet, and how often the observed intervals cover."""

from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

import smchain as smc
from benchmarks.tools import print_table

DAYS, REPAIR = 365.0, 2.0
OPENINGS = {
    "units": "Units differ",
    "mid_life": "The log seems to begin mid-life",
    "drift": "The failure rate changes over time",
    "shocks": "Failures strike many units at once",
    "other": ("The model contradicts the log", "The fitted laws miss", "The rates are not constant"),
}


def outages(
    rng: np.random.Generator,
    units: int = 100,
    failures: float = 500,
    shape: float = 1.0,
    variance: float = 0.0,
    mid_life: bool = False,
    later_rate: float = 1.0,
    shocks: float = 0.0,
) -> pd.DataFrame:
    """A year of outages, with Weibull lives and lognormal repairs of two days on average.

    `variance` is that of the units' gamma factors, `later_rate` multiplies the hazard in the second half of the year,
    and `shocks` is the number of moments at which 15 % of the units fail together.
    """
    scale = DAYS * units / (failures - 0.15 * units * shocks) * ((1 + later_rate) / 2) ** (1 / shape)
    factor = rng.gamma(1 / variance, variance, units) if variance else np.ones(units)
    moments = np.append(np.sort(rng.uniform(0, DAYS, int(shocks))), np.inf)
    hit = rng.random((units, len(moments))) < 0.15
    hit[:, -1] = True
    now, rows = -rng.uniform(10, 20, units) * scale * mid_life, []
    while (now < DAYS).any():
        hazard, halfway = rng.standard_exponential(units) / factor, (np.maximum(DAYS / 2 - now, 0) / scale) ** shape
        hazard = np.where(hazard > halfway, halfway + (hazard - halfway) / later_rate, hazard)
        shock = np.where(hit & (moments > now[:, None]), moments, np.inf).min(axis=1)
        start = np.minimum(now + scale * hazard ** (1 / shape), shock)
        now = start + REPAIR * rng.lognormal(-0.5, 1.0, units)
        rows.append(pd.DataFrame({"unit": range(units), "start": start, "end": now}))
    return pd.concat(rows).query("end > 0 and start < @DAYS")


def read(table: pd.DataFrame, units: int = 100, since: float = 0.0) -> smc.Trajectories:
    table = table[table["end"] > since] if since == 0 else table
    roster = pd.DataFrame({"unit": range(units)})
    return smc.read_log(table, unit="unit", start="start", end="end", roster=roster, window=(since, DAYS), step=0.1)


def named_cause(fit: smc.BaseFit) -> str:
    """What the default summary warns of."""
    text = " ".join(str(fit.summary()).partition("\nWarnings\n")[2].partition("\nNotes\n")[0].split())
    lines = text.split("- ")
    return next((name for name, words in OPENINGS.items() if any(line.startswith(words) for line in lines)), "none")


def _recent(table: pd.DataFrame, units: int) -> smc.BaseFit:
    text = " ".join(str(smc.fit(read(table, units)).summary()).split())
    return smc.fit(read(table, units, since=float(text.partition("read the log with --window ")[2].split()[0])))


REMEDIES: dict[str, Callable[[pd.DataFrame, int], smc.BaseFit]] = {
    "units": lambda table, units: smc.fit(read(table, units), frailty=True),
    "mid_life": lambda table, units: smc.fit(read(table, units), first_sojourn="ongoing"),
    "drift": _recent,
}
DESIGNS = [
    ("Sound, constant hazard", "none", {}),
    ("Sound, Weibull shape 2", "none", {"shape": 2}),
    ("Sound, Weibull shape 0.6", "none", {"shape": 0.6}),
    ("Mid-life start, shape 2", "mid_life", {"mid_life": True, "shape": 2}),
    ("The rate doubles half-way", "drift", {"later_rate": 2}),
    ("Four shocks hit 15 % of the units", "shocks", {"shocks": 4}),
    ("Gamma frailty of variance 1", "units", {"variance": 1}),
    ("Sound, 20 units and 50 failures", "none", {"units": 20, "failures": 50, "shape": 2}),
]


def causes(logs: int) -> None:
    def row(place: int, name: str, cause: str, design: dict) -> list[object]:
        rng, units, named, mended = np.random.default_rng(place), design.get("units", 100), Counter(), []
        for _ in range(logs):
            found = named_cause(smc.fit(read(table := outages(rng, **design), units)))
            named[found] += 1
            if found == cause and cause in REMEDIES and len(mended) < logs / 6:
                mended.append(named_cause(REMEDIES[cause](table, units)) == "none")
        shares = (f"{100 * named[each] / logs:.0f}" for each in ("none", *OPENINGS))
        return [name, *shares, f"{100 * np.mean(mended):.0f}" if mended else ""]

    header = ["Fleet", "No warning", "Units", "Mid-life", "Over time", "Shocks", "Other", "Quiet after the remedy"]
    print_table(header, (row(place, *design) for place, design in enumerate(DESIGNS)))


def coverage(logs: int) -> None:
    """The truth is the ratio of the totals of all the simulated logs."""

    def row(name: str, _: str, design: dict) -> list[object]:
        rng, units = np.random.default_rng(0), design.get("units", 100)
        seen = [smc.fit(read(outages(rng, **design), units)).observed for _ in range(logs)]
        failures, repairs, up, down = np.sum([(o.failures, o.repairs, o.up_time, o.down_time) for o in seen], axis=0)
        truths = {"mtbf": (up + down) / failures, "mttr": down / repairs, "availability": up / (up + down)}
        held = ([getattr(o, key).lower <= true <= getattr(o, key).upper for o in seen] for key, true in truths.items())
        return [name, *(f"{100 * np.mean(each):.1f}" for each in held)]

    print_table(["Fleet", "MTBF", "MTTR", "Availability"], (row(*DESIGNS[place]) for place in (0, 3, 5, 6)))


def main() -> None:
    causes(60)
    coverage(150)
