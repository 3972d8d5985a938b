"""Systems and plain reference computations that the tests of this folder share."""

import json
from pathlib import Path

import mpmath
from hypothesis import strategies as st

import smchain as smc

_HERE = Path(__file__).parent
CASES = json.loads((_HERE.parent / "models" / "processes" / "stiff_processes.json").read_text())["cases"]
APPROXIMATIONS = json.loads((_HERE / "stiff_approximations.json").read_text())["cases"]


class Graph:
    """A user's own class: a table of rates, from state 0 to the state "down"."""

    def __init__(self, rates, initial_state=0):
        self.rates, self.initial_state = rates, initial_state

    def successors(self, state):
        return [(target, rate) for (source, target), rate in self.rates.items() if source == state]

    def is_down(self, state):
        return state == "down"


def stiff_process(name):
    case = CASES[name]
    rates = {(source, target): rate for source, target, rate in case["rates"]}
    return smc.MarkovProcess(rates, initial=case["initial"], down=case["down"])


def details(*arguments, **options):
    return smc.approximate(*arguments, full_output=True, **options)


def exact_unreliability(rates, time):
    """P(down by `time`) from state 0, by mpmath's matrix exponential in 60 digits."""
    states = list(dict.fromkeys([0, "down", *(state for pair in rates for state in pair)]))
    with mpmath.workdps(60):
        generator = mpmath.zeros(len(states))
        for (source, target), rate in rates.items():
            generator[states.index(source), states.index(target)] += rate
            generator[states.index(source), states.index(source)] -= rate
        return float(mpmath.expm(generator * time)[0, 1])


@st.composite
def trees(draw, most_leaves=6):
    """The gates and leaf names of a random tree with repeated events, whose top event is "top"."""
    leaves = [f"x{number}" for number in range(draw(st.integers(2, most_leaves)))]
    gates, events, unused = {}, list(leaves), set(leaves)
    for name in [*(f"g{number}" for number in range(draw(st.integers(1, 4)))), "top"]:
        inputs = draw(st.sets(st.sampled_from(events), min_size=2, max_size=3))
        inputs = sorted(inputs | unused if name == "top" else inputs)
        gates[name] = smc.AtLeast(draw(st.integers(1, len(inputs))), *inputs)
        events.append(name)
        unused = (unused - set(inputs)) | {name}
    return gates, leaves
