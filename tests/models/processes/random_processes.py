"""Random Markov processes, and their exact solution in high precision."""

import mpmath
import numpy as np
from hypothesis import strategies as st

from smchain import MarkovProcess


@st.composite
def processes(draw, orders=2, most_states=5):
    """Often reducible, with absorbing states. State 0 is up and the last is down."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    size = draw(st.integers(2, most_states))
    rates = 10 ** rng.uniform(-orders, 0, (size, size)) * (rng.random((size, size)) < 0.7) * (1 - np.eye(size))
    rates[1:][rng.random(size - 1) < 0.25] = 0
    down = [state for state in range(1, size) if state == size - 1 or rng.random() < 0.3]
    initial = draw(st.sampled_from([0, {0: 0.75, size - 1: 0.25}]))
    return MarkovProcess.from_generator(rates, initial=initial, down=down)


def precise_law_and_integral(process, time, absorbing=(), digits=80):
    """The law at `time` and its integral, from the exponential of a block matrix."""
    size = len(process.states)
    with mpmath.workdps(digits):
        block = mpmath.zeros(2 * size)
        for (source, target), rate in process.rates.items():
            if source not in absorbing:
                block[source, target] += rate
                block[source, source] -= rate
        start = mpmath.zeros(1, 2 * size)
        for state in range(size):
            block[state, size + state], start[state] = 1, process.initial.get(state, 0)
        return np.split(np.array((start * mpmath.expm(block * time)).tolist()[0], dtype=float), 2)
