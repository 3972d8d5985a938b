import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smchain as smc

# The textbook's age profiles after 1 to 10 months, printed to three figures, of which the last may be
# off (its rows sum to between 0.999 and 1.001).
# Its 0.0338 (month 6) and 0.267 (month 9) are misprints, corrected here.
PROFILES = [
    [0.035, 0.965],
    [0.0562, 0.0338, 0.910],
    [0.0849, 0.0542, 0.0319, 0.829],
    [0.115, 0.0820, 0.0511, 0.0290, 0.723],
    [0.184, 0.111, 0.0773, 0.0466, 0.0253, 0.556],
    [0.248, 0.177, 0.105, 0.0704, 0.0406, 0.0195, 0.3386],
    [0.221, 0.240, 0.168, 0.0953, 0.0614, 0.0312, 0.0119, 0.171],
    [0.176, 0.214, 0.226, 0.153, 0.0831, 0.0472, 0.0190, 0.00600, 0.0759],
    [0.1669, 0.170, 0.202, 0.206, 0.133, 0.0639, 0.0287, 0.00963, 0.00265, 0.0172],
    [0.154, 0.162, 0.160, 0.184, 0.179, 0.103, 0.0389, 0.0146, 0.00426, 0.000600],
]
LONG_RUN = [0.179, 0.173, 0.163, 0.148, 0.129, 0.0995, 0.0606, 0.0307, 0.01355, 0.00308]


def test_tubes_give_the_published_age_profiles():
    tubes = smc.load(smc.datasets.path("tubes.toml"))
    expected = [np.pad(profile, (0, 10 - len(profile))) for profile in PROFILES]
    error = np.abs(tubes.age_profile(range(1, 11)).to_numpy() - expected)
    assert np.all(error <= np.minimum(1e-3, 0.01 * np.array(expected)))
    np.testing.assert_allclose(tubes.age_profile(), LONG_RUN, rtol=4e-3)
    assert tubes.age_profile(6)[6] == pytest.approx(0.3386, abs=1e-4)
    assert tubes.age_profile(9)[0] == pytest.approx(0.1669, abs=5e-5)
    assert tubes.age_profile()[8] == pytest.approx(0.01355, abs=5e-6)
    assert tubes.mtbf() == pytest.approx(5.586, abs=5e-4)


def test_centring_gives_the_published_counts():
    tubes = smc.load(smc.datasets.path("tubes_life_table.toml"))
    counts = [990, 955, 900, 820, 715, 550, 335, 170, 75, 20, 0]
    np.testing.assert_allclose(990 * tubes.reliability(range(11)), counts)


@given(st.lists(st.integers(0, 20), max_size=6), st.integers(1, 5))
def test_replacements_solve_the_renewal_equation(deaths, last):
    deaths = np.array([*deaths, last])
    survivors = deaths.sum() - np.cumsum([0, *deaths])
    chain, pmf = smc.RenewalChain(survivors), np.pad(deaths / deaths.sum(), (1, 20))
    density = [1.0]
    for step in range(1, 20):
        density.append(pmf[1 : step + 1] @ density[::-1])
    density[0] = 0
    np.testing.assert_allclose(chain.replacements(range(20)), density, atol=1e-13)
    np.testing.assert_allclose(chain.expected_replacements(range(20)), np.cumsum(density), atol=1e-12)
    np.testing.assert_allclose(chain.age_profile(), survivors[:-1] / survivors.sum())
    assert chain.mttf() == pytest.approx(pmf @ np.arange(len(pmf)))
    assert chain.expected_failures(10**9) == pytest.approx(1e9 / chain.mtbf(), rel=1e-7)


def test_a_fleet_of_mixed_ages():
    chain = smc.RenewalChain([10, 8, 2, 0, 0], initial={0: 0.5, 2: 0.5}, step=3)
    assert chain.states == (0, 1, 2)
    assert chain.replacements(3) == pytest.approx(0.6)
    assert chain.unreliability(3, start=1) == pytest.approx(0.75)
    assert chain.mttf() == pytest.approx(3 * (0.5 * 2 + 0.5 * 1))
    assert chain.mtbf() == pytest.approx(6)
    with pytest.raises(smc.UndefinedError, match="no down state"):
        chain.availability(3)


@pytest.mark.parametrize(
    ("survivors", "message"),
    [([10, 5], "add a 0"), ([20, 50, 0], "rises"), ([0, 0], "above 0"), ([], "flat list"), ([3, -1], "negative")],
)
def test_bad_life_table(survivors, message):
    with pytest.raises(smc.ModelError, match=message):
        smc.RenewalChain(survivors)


def test_bad_failure_probabilities():
    with pytest.raises(smc.ModelError, match="must be 1"):
        smc.RenewalChain.from_failure_probabilities([0.1, 0.5])
