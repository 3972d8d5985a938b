import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import smchain as smc


def exponential(waiting, switching, running, refusal):
    before, switch, after = (stats.expon(scale=1 / rate) for rate in (waiting, switching, running))
    return smc.SwitchOver(before=before, switch=switch, after=after, refusal=refusal)


@pytest.mark.parametrize(("waiting", "switching", "refusal"), [(1, 4, 0.25), (1e-5, 1e-3, 0.02), (2, 1, 0)])
@pytest.mark.parametrize("margin", [-1e-3, 0, 1e-3])
def test_exponential_case_is_ifr_exactly_when_refusals_are_rare_enough(waiting, switching, refusal, margin):
    running = (waiting + refusal * switching) * (1 + margin)
    result = smc.ageing(exponential(waiting, switching, running, refusal), np.arange(40) / switching / 8)
    assert bool(result.ifr) == (margin >= 0)
    assert bool(result.dfr) == (margin <= 0)


@settings(max_examples=10)
@given(st.floats(0.01, 10), st.floats(0.01, 10), st.floats(0.01, 10), st.floats(0, 1))
def test_exponential_case_is_a_markov_process(waiting, switching, running, refusal):
    law = exponential(waiting, switching, running, refusal)
    generator = np.array([[-waiting - switching, (1 - refusal) * switching], [0, -running]])
    times = np.array([0, 0.01, 1, 7])
    expected = np.array([linalg.expm(generator * time)[0].sum() for time in times])
    np.testing.assert_allclose(law.sf(times), expected, rtol=1e-9)
    np.testing.assert_allclose(law.cdf(times), 1 - expected, rtol=1e-9)
    assert law.mean() == pytest.approx(-np.linalg.inv(generator)[0].sum(), rel=1e-9)


@pytest.mark.parametrize(("first", "second"), [(0.2, 0.3), (4000, 2), (2, 4000)])
def test_cold_spare_adds_gamma_shapes_in_both_tails(first, second):
    law = smc.SwitchOver(before=None, switch=stats.gamma(first), after=stats.gamma(second))
    total = stats.gamma(first + second)
    early, late = total.ppf([1e-25, 1e-6, 0.5]), total.isf([1e-25, 1e-6])
    np.testing.assert_allclose(law.cdf(early), total.cdf(early), rtol=1e-8)
    np.testing.assert_allclose(law.sf(late), total.sf(late), rtol=1e-8)
    assert law.mean() == pytest.approx(first + second)


def test_switch_at_a_fixed_time():
    before, after = stats.weibull_min(2, scale=9), stats.lognorm(1)
    law = smc.SwitchOver(before=before, switch=stats.randint(5, 6), after=after, refusal=0.1)
    started = before.sf(5) * 0.9
    np.testing.assert_allclose(law.sf([-1, 3, 5, 7.5]), [1, before.sf(3), started, started * after.sf(2.5)])
    waiting = before.expect(lambda x: x, ub=5) + 5 * before.sf(5)
    assert law.mean() == pytest.approx(waiting + started * after.mean(), rel=1e-8)


def test_discrete_laws_match_enumeration():
    law = smc.SwitchOver(before=stats.randint(1, 7), switch=stats.randint(0, 5), after=stats.randint(1, 4), refusal=0.5)
    waited, switched, ran, starts = np.meshgrid(range(1, 7), range(5), range(1, 4), range(2))
    lives = np.where(waited <= switched, waited, switched + starts * ran)
    np.testing.assert_allclose(law.sf(range(9)), [np.mean(lives > t) for t in range(9)], atol=1e-15)
    assert law.mean() == pytest.approx(lives.mean())
    assert list(smc.ageing(law).grid) == list(range(8))


def test_draws_follow_the_law():
    law = smc.SwitchOver(
        before=stats.weibull_min(2, scale=4),
        switch=stats.beta(0.5, 0.5, 1, 2),
        after=stats.geom(0.3),
        refusal=0.1,
    )
    lives, times = law.rvs(200_000, random_state=0), np.array([0.5, 1.2, 2.5, 6])
    np.testing.assert_allclose((lives[:, None] > times).mean(axis=0), law.sf(times), atol=0.005)
    np.testing.assert_allclose(law.sf(times) + law.cdf(times), 1, rtol=1e-9)
    assert lives.mean() == pytest.approx(law.mean(), abs=4 * stats.sem(lives))
    assert isinstance(law.rvs(), float) and isinstance(law.sf(1), float)


def test_bad_input():
    with pytest.raises(smc.ModelError, match="refusal"):
        exponential(1, 1, 1, 2)
    with pytest.raises(smc.ModelError, match="after must be a law"):
        smc.SwitchOver(before=None, switch=stats.expon(), after=3)
    with pytest.raises(smc.ModelError, match="`pdf` or `pmf`"):
        smc.SwitchOver(before=None, switch=exponential(1, 1, 1, 0), after=stats.expon())
