import pytest

import smchain as smc
from smchain.models.processes.examples import active_redundancy, common_cause, metro


def test_active_redundancy_has_its_closed_forms():
    fail, repair = 1e-3, 0.2
    pair = active_redundancy(fail, repair)
    assert pair.mttf() == pytest.approx((3 * fail + repair) / (2 * fail**2), rel=1e-13)
    assert pair.steady_state_unavailability() == pytest.approx((fail / (fail + repair)) ** 2, rel=1e-13)
    assert (pair.mttr(), active_redundancy(fail, repair, repairers=1).mttr()) == pytest.approx((2.5, 5))


def test_common_cause_without_shocks_is_plain_redundancy():
    plain = common_cause(2, failure_rate=1e-4, repair_rate=0.1, shock_rate=0, inspection_rate=0)
    assert plain.rates == pytest.approx(active_redundancy().rates)
    assert common_cause(5, needed=2).down == (4, 5)


def test_the_metro_follows_its_hypotheses():
    line = metro()
    assert line.initial == {("normal", 20, 3, 2): 1}
    for state in line.states:
        mode, running, reserve, workshop = state
        moves = line.successors(state)
        assert running + reserve + workshop <= 25 and (running == 20 or reserve == 0)
        assert line.is_down(state) == (mode != "normal")
        if mode == "normal":
            assert sum(rate for to, rate in moves.items() if line.is_down(to)) == pytest.approx(running * 5.2e-3)
        else:
            assert {to[0] for to in moves} <= {mode, "normal"}
        assert any(to[3] < workshop for to in moves) == (reserve == 0 and workshop > 0)


def test_a_metro_that_never_lacks_trains_is_a_star_of_three_incidents():
    held = 20 * (4e-3 * 3 + 1e-3 * 10 + 2e-4 * 40) / 60
    assert metro(repair_hours=1e-3).steady_state_availability() == pytest.approx(1 / (1 + held), rel=1e-12)


@pytest.mark.parametrize(
    ("attempt", "name"),
    [
        (lambda: metro(running=0), "running"),
        (lambda: metro(swap_rate=-1), "swap_rate"),
        (lambda: common_cause(5, shock_probability=2), "shock_probability"),
        (lambda: common_cause(2.5), "n must"),
    ],
)
def test_bad_parameters_are_named(attempt, name):
    with pytest.raises(smc.SmchainError, match=name):
        attempt()
