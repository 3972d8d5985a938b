"""Write pump_fleet.csv, a simulated log of 80 pumps over three years.

Run `python datasets/make_pump_fleet.py`. It draws in continuous time with NumPy alone, so that the log owes nothing
to the package that reads it.
"""

import csv
import datetime
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

SEED = 2022
OPENING, CLOSING = datetime.datetime(2022, 1, 1), datetime.datetime(2025, 1, 1)
COMMISSIONING_DAYS = 540  # Each pump is new on a day within this time of the opening.

_REPAIR = {
    "failed": {"repair": (1.0, "lognormal", 0.9, 0.5)},
    "repair": {"running": (1.0, "lognormal", 0.6, 1.5)},
}
# For each model, state and next state: the probability, the law, its shape, and its scale in days.
MODELS = {
    "CX-200": {
        "running": {"running degraded": (0.8, "weibull", 1.8, 95.0), "failed": (0.2, "weibull", 0.8, 60.0)},
        "running degraded": {"running": (0.5, "lognormal", 0.7, 5.0), "failed": (0.5, "weibull", 1.5, 14.0)},
        **_REPAIR,
    },
    "CX-350": {
        "running": {"running degraded": (0.88, "weibull", 1.8, 130.0), "failed": (0.12, "weibull", 0.8, 60.0)},
        "running degraded": {"running": (0.65, "lognormal", 0.7, 5.0), "failed": (0.35, "weibull", 1.5, 14.0)},
        **_REPAIR,
    },
}


def history(model: str, rng: np.random.RandomState) -> Iterator[tuple[str, datetime.datetime, datetime.datetime]]:
    """One pump's states, each with its start and end, from commissioning until the log closes."""
    state, start = "running", OPENING + datetime.timedelta(days=int(rng.randint(COMMISSIONING_DAYS)), hours=8)
    while start < CLOSING:
        exits = MODELS[model][state]
        following = str(rng.choice(list(exits), p=[probability for probability, *_ in exits.values()]))
        _, law, shape, scale = exits[following]
        days = scale * (rng.weibull(shape) if law == "weibull" else rng.lognormal(0, shape))
        end = start + datetime.timedelta(minutes=max(1, round(1440 * days)))
        yield state, start, min(end, CLOSING)
        state, start = following, end


def main(path: Path, pumps: int = 80) -> None:
    rng = np.random.RandomState(SEED)  # Unlike default_rng, its stream is the same in every NumPy.
    rows = []
    for number in range(1, pumps + 1):
        model = "CX-200" if number <= 0.55 * pumps else "CX-350"
        for state, start, end in history(model, rng):
            rows.append((f"P-{number:03}", model, state, f"{start:%Y-%m-%d %H:%M}", f"{end:%Y-%m-%d %H:%M}"))
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["pump", "model", "state", "start", "end"])
        writer.writerows(sorted(rows, key=lambda row: row[3]))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("pump_fleet.csv"))
