import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import smchain as smc

CLASSES = ("ifr", "ifra", "nbu", "dfr", "dfra", "nwu")
AGEING, IMPROVING = set(CLASSES[:3]), set(CLASSES[3:])


def classes(result):
    return {name for name in CLASSES if getattr(result, name)}


def parallel_sf(t):
    return np.exp(-t) + np.exp(-2 * t) - np.exp(-3 * t)


def from_hazards(hazards):
    """A discrete law with these hazards, then certain failure."""
    survival = np.cumprod([1, *(1 - np.array(hazards)), 0])
    return stats.rv_discrete(values=(np.arange(1, len(survival)), -np.diff(survival)))(), survival


def test_two_parallel_exponentials_are_ifra_but_not_ifr():
    result = smc.ageing(SimpleNamespace(sf=parallel_sf))
    assert classes(result) == {"ifra", "nbu"}
    a, b, c, d = result.ifr.where
    assert a < b <= c < d
    rate = [math.log(parallel_sf(s) / parallel_sf(t)) / (t - s) for s, t in [(a, b), (c, d)]]
    assert rate[0] > rate[1] + 0.1
    assert result.mttf == pytest.approx(1 + 1 / 2 - 1 / 3, rel=1e-11)
    crossing = optimize.brentq(lambda t: parallel_sf(t) - math.exp(-t * 6 / 7), 0.5, 3, xtol=1e-14)
    assert result.pessimistic_until == pytest.approx(crossing, rel=1e-9)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (stats.expon(scale=1e12), AGEING | IMPROVING),
        (stats.expon(scale=1e-7), AGEING | IMPROVING),
        (stats.geom(0.3), AGEING | IMPROVING),
        (stats.geom(1e-7), AGEING | IMPROVING),
        (stats.weibull_min(1.0001), AGEING),
        (stats.weibull_min(0.9999), IMPROVING),
        (stats.weibull_min(0.2), IMPROVING),
        (stats.gamma(50), AGEING),
        (stats.norm(1e6, 1), AGEING),
        (stats.uniform(1, 2), AGEING),
        (stats.randint(3, 4), AGEING),
        (stats.nbinom(3, 0.01, loc=1), AGEING),
        (stats.lomax(0.8), IMPROVING),
        (stats.lognorm(1), set()),
    ],
)
def test_known_classes(law, expected):
    assert classes(smc.ageing(law)) == expected


@given(st.lists(st.sampled_from([0.1, 0.2, 0.3, 0.5]), min_size=2, max_size=7))
def test_discrete_verdicts_match_the_definitions(hazards):
    law, survival = from_hazards(hazards)
    last = len(hazards)
    hazard = -np.log(survival[: last + 1])
    moves = np.diff(hazard, 2), np.diff(hazard[1:] / np.arange(1, last + 1))
    gaps = [hazard[s + t] - hazard[s] - hazard[t] for s in range(last + 1) for t in range(last + 1 - s)]
    signs = [sign * np.array(values) for sign in (1, -1) for values in (*moves, gaps)]
    expected = {name for name, values in zip(CLASSES, signs, strict=True) if values.min() > -1e-12}
    assert classes(smc.ageing(law, range(last + 1))) == expected


def test_nbu_need_not_be_ifra():
    assert classes(smc.ageing(from_hazards([0.1, 0.5, 0.1, 0.5, 0.1, 0.5])[0])) == {"nbu"}


def test_counter_example_to_nbu_can_be_checked():
    law = stats.lognorm(1)
    age, mission = smc.ageing(law).nbu.where
    assert law.sf(age + mission) / law.sf(age) > law.sf(mission) + 0.1


def test_failure_at_time_zero_is_a_counter_example():
    result = smc.ageing(SimpleNamespace(sf=lambda t: 0.9 * np.exp(-t)))
    assert classes(result) == IMPROVING
    assert "0.1 has already failed" in result.nbu.reason
    assert result.pessimistic_until == 0


def test_underflow_on_a_long_grid_is_no_counter_example():
    assert classes(smc.ageing(stats.expon(), np.linspace(0, 2000, 101))) == AGEING | IMPROVING


@pytest.mark.parametrize("times", [None, [100, 200]])
def test_weibull_is_pessimistic_until_the_closed_form_time(times):
    result = smc.ageing(stats.weibull_min(3, scale=10), times)
    assert result.pessimistic_until == pytest.approx(10 / math.gamma(4 / 3) ** 0.5, rel=1e-9)


@pytest.mark.parametrize("law", [stats.weibull_min(0.7), stats.pareto(0.8, loc=-1), stats.geom(0.1)])
def test_optimistic_from_the_start(law):
    assert smc.ageing(law).pessimistic_until == 0


def test_discrete_crossing_is_the_last_pessimistic_step():
    law = stats.nbinom(3, 0.001, loc=3)
    steps = np.arange(20_000)
    expected = np.argmax(law.sf(steps) < np.exp(-steps / law.mean())) - 1
    assert smc.ageing(law).pessimistic_until == expected


def test_mean_residual_life_far_into_the_tail():
    ages = np.array([3.0, 0, 0.5, 20, 8])
    life = smc.ageing(stats.weibull_min(2)).mean_residual_life(ages)
    np.testing.assert_allclose(life, math.sqrt(math.pi) / 2 * special.erfcx(ages), rtol=1e-9)
    assert list(life.index) == list(ages)


def test_mean_residual_life_of_other_laws():
    assert smc.ageing(stats.lomax(1.5)).mean_residual_life(1e8) == pytest.approx(2 * (1 + 1e8), rel=1e-9)
    assert smc.ageing(stats.lomax(0.8)).mean_residual_life(3) == math.inf
    life = smc.ageing(stats.geom(0.1)).mean_residual_life([0, 2.25, 2.5, 500])
    np.testing.assert_allclose(life, [10, 9.75, 9.5, 10], rtol=1e-10)
    uniform = smc.ageing(stats.uniform(0, 4))
    assert uniform.mean_residual_life(3.9) == pytest.approx(0.05, rel=1e-8)
    with pytest.raises(smc.UndefinedError, match="No unit survives to time 5"):
        uniform.mean_residual_life([1, 5])


@given(st.floats(0.3, 4), st.floats(0.1, 2))
def test_bounds_hold_the_reliability(shape, known_at):
    law, times = stats.weibull_min(shape), np.linspace(0, 5, 41)
    bounds = smc.ageing(law).bounds(times, known_at)
    assert np.all(bounds.lower <= law.sf(times) * (1 + 1e-6))
    assert np.all(bounds.upper >= law.sf(times) * (1 - 1e-6))


def test_bounds_are_powers_of_the_known_value():
    r = math.exp(-0.09)
    bounds = smc.ageing(stats.weibull_min(2)).bounds([0, 0.1, 0.14, 0.3, 0.7], known_at=0.3)
    np.testing.assert_allclose(bounds.lower, [1, r ** (1 / 3), r**0.5, r, 0])
    np.testing.assert_allclose(bounds.upper, [1, 1, 1, r, r**2])
    with pytest.raises(smc.UndefinedError, match="NBU or an NWU"):
        smc.ageing(stats.lognorm(1)).bounds(1, known_at=2)


def test_table_and_text():
    result = smc.ageing(stats.weibull_min(2), [1, 2, 3])
    np.testing.assert_allclose(result.to_frame().failure_rate, [np.nan, 1, 3, 5])
    np.testing.assert_allclose(result.to_frame().average_failure_rate, [np.nan, 1, 2, 3])
    assert "checked at 4 times from 0 to 3" in repr(result)
    assert "rises from 1 on (0, 1] to 5 on (2, 3]" in repr(result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lifetime": [1, 2]}, "must be a law"),
        ({"lifetime": stats.weibull_min}, "needs its parameters"),
        ({"lifetime": stats.weibull_min(-1)}, "Check its parameters"),
        ({"lifetime": stats.expon(), "times": [1]}, "at least two"),
        ({"lifetime": stats.expon(), "times": [-1, 1, 2]}, "not negative"),
        ({"lifetime": stats.expon(), "start": "ok"}, "no states"),
        ({"lifetime": stats.expon(), "tolerance": 0}, "tolerance"),
        ({"lifetime": SimpleNamespace(sf=np.ones_like)}, "Nothing has failed"),
        ({"lifetime": SimpleNamespace(sf=np.zeros_like)}, "already failed"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(smc.SmchainError, match=message):
        smc.ageing(**arguments)


def test_a_stiff_process_ages_only_while_it_is_young():
    rates = {(0, 1): 2e-8, (1, 0): 0.1, (1, 2): 1e-8}
    result = smc.ageing(smc.MarkovProcess(rates, down=[2]))
    assert classes(result) == AGEING
    assert result.pessimistic_until == pytest.approx(result.mttf)
    assert result.mean_residual_life(1e14) == pytest.approx(result.mttf, rel=1e-9)


def test_long_geometric_chain_shows_no_false_counter_example():
    chain = smc.SemiMarkovChain({("up", "down"): (1, smc.Geometric(1e-3))}, down="down", step="1h")
    assert classes(smc.ageing(chain)) == AGEING | IMPROVING


def test_a_process_known_within_bounds():
    wear = stats.weibull_min(2, scale=1000)
    result = smc.ageing(smc.SemiMarkovProcess({("up", "down"): (1, wear)}, down="down"))
    assert classes(result) == AGEING and "known to" in repr(result)
    assert result.pessimistic_until == pytest.approx(1000 / math.gamma(1.5), rel=1e-3)
    assert result.mean_residual_life(1000) == pytest.approx(smc.ageing(wear).mean_residual_life(1000), rel=1e-3)
    memoryless = {("new", "used"): (1, stats.expon()), ("used", "down"): (1, stats.expon())}
    assert classes(smc.ageing(smc.SemiMarkovProcess(memoryless, down="down"), start="used")) == AGEING | IMPROVING


def test_a_fit_is_refused():
    paths = smc.MarkovChain([[0.5, 0.5], [0.5, 0.5]], down=[1]).simulate(50, seed=1)
    with pytest.raises(smc.SmchainError, match=r"fit\.model"):
        smc.ageing(smc.fit(paths))
