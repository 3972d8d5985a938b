"""Masks of states, and the default start."""

import numpy as np
import pandas as pd
import pytest

import smchain as smc

RATES = np.array([[0, 0.1, 0], [1e-3, 0, 0.1], [0, 2e-3, 0]])  # The state is the number of working units.


@pytest.mark.parametrize(
    "mask", [np.arange(3) == 0, [True, False, False], pd.Series({2: False, 1: False, 0: True}), [0]]
)
def test_a_boolean_mask_marks_states_and_does_not_name_0_and_1(mask):
    process = smc.MarkovProcess.from_generator(RATES, initial=2, down=mask)
    assert process.down == (0,) and process.mttf() == pytest.approx(0.103 / 2e-6)
    assert process.probability_in(50, mask) == pytest.approx(process.unavailability(50))


def test_a_mask_that_cannot_be_matched_is_refused():
    with pytest.raises(smc.SmchainError, match="mask of 2 values, but there are 3 states"):
        smc.MarkovProcess.from_generator(RATES, initial=2, down=[True, False])
    with pytest.raises(smc.SmchainError, match="List the names"):
        smc.Trajectories.from_sequences([0, 1, 2, 0], down=np.arange(3) == 2)


def test_boolean_states_are_still_names():
    assert smc.MarkovProcess({(True, False): 1}, down=[False]).mttf() == 1


@pytest.mark.parametrize(
    "build",
    [
        lambda **options: smc.MarkovProcess({("ko", "ok"): 0.1, ("ok", "ko"): 1e-3}, **options),
        lambda **options: smc.MarkovChain([[0.9, 0.1], [1e-3, 0.999]], ["ko", "ok"], **options),
        lambda **options: smc.SemiMarkovChain(
            {("ko", "ok"): (1, smc.Geometric(0.1)), ("ok", "ko"): (1, smc.Geometric(1e-3))}, **options
        ),
    ],
)
def test_a_default_start_in_a_down_state_is_warned_of(build):
    with pytest.warns(smc.SmchainWarning, match="starts in 'ko'.*initial = 'ok'"):
        build(down="ko")
    assert build(down="ko", initial="ok").mttf() == pytest.approx(1000)
    assert build(down="ko", initial="ko").mttf() == 0
