"""Markov processes from the reliability literature, built from their parameters. Rates are per hour."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from smchain.base.arguments import not_negative, positive_number, probability_value, whole_number
from smchain.errors import ModelError
from smchain.models.processes.markov_process import MarkovProcess


def active_redundancy(failure_rate: float = 1e-4, repair_rate: float = 0.1, repairers: int = 2) -> MarkovProcess:
    """Two identical units that both run, either of which is enough. A state counts the failed units."""
    failing, repairing = positive_number(failure_rate, "failure_rate"), not_negative(repair_rate, "repair_rate")
    busy = min(whole_number(repairers, "repairers"), 2)
    return MarkovProcess(
        {(0, 1): 2 * failing, (1, 2): failing, (1, 0): repairing, (2, 1): busy * repairing},
        initial=0,
        down=[2],
    )


def common_cause(
    n: int = 500,
    *,
    failure_rate: float = 1e-7,
    repair_rate: float = 1e-6,
    shock_rate: float = 1e-6,
    shock_probability: float = 0.1,
    inspection_rate: float = 1e-5,
    restart_probability: float = 0.1,
    needed: int = 1,
) -> MarkovProcess:
    """`n` components in parallel, up while `needed` of them work. A state counts the failed ones.

    Each fails and is repaired on its own. Besides, a shock fails each working component with
    `shock_probability`, and an inspection restarts each failed one with `restart_probability`.
    """
    from scipy.stats import binom

    if whole_number(needed, "needed") > whole_number(n, "n"):
        raise ModelError(f"needed is {needed}, but there are only {n} components.")
    probability_value(shock_probability, "shock_probability", ModelError)
    probability_value(restart_probability, "restart_probability", ModelError)
    failed = np.arange(n + 1)[:, None]
    change = failed.T - failed
    rates = (
        not_negative(failure_rate, "failure_rate") * (n - failed) * (change == 1)
        + not_negative(repair_rate, "repair_rate") * failed * (change == -1)
        + not_negative(shock_rate, "shock_rate") * binom.pmf(change, n - failed, shock_probability)
        + not_negative(inspection_rate, "inspection_rate") * binom.pmf(-change, failed, restart_probability)
    )
    return MarkovProcess.from_generator(rates * (change != 0), initial=0, down=range(n - needed + 1, n + 1))


def metro(
    *,
    running: int = 20,
    reserve: int = 3,
    workshop: int = 2,
    stop_rate: float = 4e-3,
    swap_rate: float = 5e-3,
    withdrawal_rate: float = 1e-3,
    rescue_rate: float = 2e-4,
    stop_hours: float = 3 / 60,
    withdrawal_hours: float = 10 / 60,
    rescue_hours: float = 40 / 60,
    repair_hours: float = 12.0,
    recall_hours: float = 4.0,
    repairers: int = 3,
) -> MarkovProcess:
    """The trains of a metro line, after Ligeron and Delage's study of Caracas. The rates are illustrative.

    A state is `(mode, running, reserve, workshop)`; the other trains wait for one of the `repairers`. A train
    fails in four ways, each at a rate per train and hour. At a *stop* the driver mends it on the spot. At a
    *swap* it is exchanged with no delay. At a *withdrawal* it leaves empty, and at a *rescue* another train
    pushes it away. The last three send it for repair. The hypotheses are:

    1. Only running trains fail.
    2. A stop, withdrawal or rescue holds the whole line, which is then down, in the mode of that name.
    3. No second failure happens while the line is held.
    4. With no reserve left, the trains in preventive maintenance are recalled from the workshop.
    """
    full = (
        whole_number(running, "running"),
        whole_number(reserve, "reserve", 0),
        whole_number(workshop, "workshop", 0),
    )
    crews, swapping = whole_number(repairers, "repairers"), not_negative(swap_rate, "swap_rate")
    repairing, recalling = (
        1 / positive_number(repair_hours, "repair_hours"),
        1 / positive_number(recall_hours, "recall_hours"),
    )
    incidents = {
        mode: (not_negative(rate, f"{mode}_rate"), 1 / positive_number(hours, f"{mode}_hours"))
        for mode, rate, hours in [
            ("stop", stop_rate, stop_hours),
            ("withdrawal", withdrawal_rate, withdrawal_hours),
            ("rescue", rescue_rate, rescue_hours),
        ]
    }

    def arranged(mode: str, ready: int, serviced: int) -> tuple[str, int, int, int]:
        """Trains that are ready fill the line, then the reserve, then the workshop."""
        spare = max(ready - running, 0)
        return mode, min(ready, running), min(spare, reserve), serviced + max(spare - reserve, 0)

    rates: Counter[Any] = Counter()
    states = [("normal", *full)]
    known = set(states)
    for state in states:
        mode, on_line, spare, serviced = state
        ready = on_line + spare
        moves = [(arranged(mode, ready + 1, serviced), repairing * min(sum(full) - ready - serviced, crews))]
        if spare == 0:
            moves.append((arranged(mode, ready + 1, serviced - 1), recalling * serviced))
        if mode == "normal":
            moves.append((arranged(mode, ready - 1, serviced), on_line * swapping))
            moves += [(arranged(name, ready, serviced), on_line * rate) for name, (rate, _) in incidents.items()]
        else:
            moves.append((arranged("normal", ready if mode == "stop" else ready - 1, serviced), incidents[mode][1]))
        for target, rate in moves:
            if rate > 0 and target != state:
                rates[state, target] += rate  # type: ignore[assignment]
                if target not in known:
                    known.add(target)
                    states.append(target)
    return MarkovProcess(rates, states[0], [state for state in states if state[0] != "normal"], states=states)
