import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smchain as smc

WEAR = {
    ("new", "worn"): (0.7, smc.DiscreteWeibull(scale=30, beta=2.5)),
    ("new", "down"): (0.3, smc.DiscreteWeibull(scale=45, beta=4)),
    ("worn", "down"): (1, smc.DiscreteWeibull(scale=20, beta=2.5)),
    ("down", "new"): (1, smc.Geometric(0.25)),
}
TERMS = {"preventive_cost": 1, "failure_cost": 6, "downtime_cost": 0.2, "preventive_duration": 1.5}


def wear():
    return smc.SemiMarkovChain(WEAR, down="down")


def lifetime(scale=100, beta=3, **options):
    return smc.SemiMarkovChain(
        {("up", "down"): (1, smc.DiscreteWeibull(scale=scale, beta=beta))}, down="down", **options
    )


def cycle(in_new, in_worn):
    """The mean cost, length and downtime of a cycle of the wear model, by summing over its paths."""
    steps = np.arange(1, 301)
    to_worn, to_down, from_worn = (chance * law.pmf(steps) for chance, law in list(WEAR.values())[:3])
    worn = to_worn[steps <= in_new].sum()
    fails = to_down[steps <= in_new].sum() + worn * from_worn[steps <= in_worn].sum()
    up = (to_worn + to_down) @ np.minimum(steps, in_new) + worn * from_worn @ np.minimum(steps, in_worn)
    down = 4 * fails + 1.5 * (1 - fails)
    return 6 * fails + (1 - fails) + 0.2 * down, up + down, down


@pytest.mark.parametrize("objective", ["cost", "availability"])
def test_the_wear_policy_is_the_best_of_a_brute_force_search(objective):
    cycles = {ages: cycle(*ages) for ages in itertools.product([*range(1, 80), np.inf], [*range(40), np.inf])}
    rates = {ages: (cost if objective == "cost" else down) / time for ages, (cost, time, down) in cycles.items()}
    best = min(rates, key=rates.get)
    terms = TERMS if objective == "cost" else {"objective": objective, "preventive_duration": 1.5}
    policy = wear().replacement_policy(**terms)
    assert tuple(policy.age) == best and list(policy.age.index) == ["new", "worn"]
    assert policy.cost_rate == pytest.approx(rates[best])
    assert policy.saving == pytest.approx(rates[np.inf, np.inf] - rates[best])
    assert policy.availability == pytest.approx(1 - cycles[best][2] / cycles[best][1])
    for row in policy.curve[policy.curve["state"] == "worn"].head(30).itertuples():
        assert row.cost_rate == pytest.approx(rates[best[0], row.age])


@pytest.mark.parametrize("rate", [0, 0.02])
def test_the_wear_policy_costs_what_a_simulation_of_it_does(rate):
    policy, rng, size = wear().replacement_policy(**TERMS, discount_rate=rate), np.random.default_rng(1), 400_000
    to_worn, to_down, in_worn, repair = (law.rvs(size, rng) for _, law in WEAR.values())
    wears = rng.random(size) < 0.7
    first = np.where(wears, to_worn, to_down)
    ends = first <= policy.age["new"]
    fails = ends & (~wears | (in_worn <= policy.age["worn"]))
    up = np.minimum(first, policy.age["new"]) + ends * wears * np.minimum(in_worn, policy.age["worn"])
    end = up + np.where(fails, repair, 1.5)

    def worth(time):
        return -np.expm1(-rate * time) / rate if rate else time

    cost = np.where(fails, 6, 1) * np.exp(-rate * up) + 0.2 * (worth(end) - worth(up))
    error = np.std(cost - policy.cost_rate * worth(end)) / worth(end).mean() / size**0.5
    assert policy.cost_rate == pytest.approx(cost.mean() / worth(end).mean(), abs=4 * error)


@pytest.mark.parametrize(("rate", "age", "cost"), [(0, 33.348, 0.0423597), (0.04, 38.902, 0.0219318)])
def test_a_weibull_process_agrees_with_relife(rate, age, cost):
    """The values are ReLife's, for its Weibull fit of the power transformers."""
    model = smc.SemiMarkovProcess({("up", "down"): (1, stats.weibull_min(3.46597, scale=81.443))}, down="down")
    policy = model.replacement_policy(1, 10, discount_rate=rate)
    assert policy.age == pytest.approx(age, rel=1e-3) and policy.cost_rate == pytest.approx(cost, rel=1e-4)
    assert policy.availability is None


def test_a_markov_process_renews_as_soon_as_it_is_degraded():
    model = smc.MarkovProcess({("new", "worn"): 0.01, ("worn", "down"): 0.1, ("down", "new"): 1}, down="down")
    policy = model.replacement_policy(1, 10)
    assert policy.age.to_dict() == {"new": np.inf, "worn": 0}
    assert (policy.cost_rate, policy.run_to_failure) == pytest.approx((1 / 100, 10 / 111))
    assert "at once" in repr(policy) and "never" in repr(policy)


@pytest.mark.parametrize(
    ("beta", "costs", "reason"), [(1, (1, 50), "not rise"), (0.7, (1, 50), "not rise"), (3, (5, 4), "no less")]
)
def test_do_not_replace(beta, costs, reason):
    policy = lifetime(5000, beta).replacement_policy(*costs)
    assert not policy.replace and policy.age == np.inf and policy.saving == 0
    assert "do not replace" in repr(policy) and reason in policy.notes[0]


@settings(max_examples=15)
@given(st.floats(0.6, 5), st.floats(1.1, 100), st.sampled_from([0, 0.01]))
def test_no_age_on_the_curve_beats_the_policy(beta, failure_cost, rate):
    policy = lifetime(beta=beta).replacement_policy(1, failure_cost, discount_rate=rate)
    assert policy.saving >= 0 and (policy.curve["cost_rate"] >= policy.cost_rate * (1 - 1e-5)).all()


def test_lengths_and_rates_are_in_the_models_units():
    steps = lifetime().replacement_policy(1, 9, discount_rate=0.001, preventive_duration=2, failure_duration=12)
    hours = lifetime(step="1h").replacement_policy(
        1, 9, discount_rate=0.024, preventive_duration="2h", failure_duration="12h"
    )
    assert hours.age.total_seconds() / 3600 == steps.age and hours.cost_rate == pytest.approx(24 * steps.cost_rate)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"preventive_cost": -1, "failure_cost": 5}, "preventive_cost must be a finite number that is not negative"),
        ({"preventive_cost": 1, "failure_cost": -5}, "failure_cost must be"),
        ({"preventive_cost": 1, "failure_cost": 5, "discount_rate": -0.1}, "discount_rate must be"),
        ({"preventive_cost": 0, "failure_cost": 5}, "loses nothing"),
        ({"preventive_cost": 1}, "Give both"),
        ({"objective": "availability"}, "Give a preventive_duration"),
        ({"objective": "availability", "preventive_duration": 2}, "Give failure_duration"),
        ({"objective": "availability", "preventive_cost": 2}, "Leave them out"),
        ({"objective": "profit"}, "objective must be"),
        ({"preventive_cost": 1, "failure_cost": 5, "renew_to": "down"}, "must be an up state"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(smc.SmchainError, match=message):
        lifetime().replacement_policy(**terms)
