"""A family's likelihood matches how the log's times were rounded."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smchain as smc
from smchain.laws.log_forms import log_form


def lives(durations, **options):
    table = pd.DataFrame({"unit": range(len(durations)), "state": "up", "next_state": "down", "duration": durations})
    return smc.Trajectories.from_sojourns(table, down="down", **options)


def evenly(law, size=4000):
    """A sample with no sampling error."""
    return law.ppf((np.arange(size) + 0.5) / size)


@pytest.mark.parametrize(
    ("family", "law", "truth"),
    [
        ("weibull", stats.weibull_min(2, scale=2), [2, 2]),
        ("weibull", stats.weibull_min(0.7, scale=2), [2, 0.7]),
        ("lognormal", stats.lognorm(0.5, scale=2), [2, 0.5]),
    ],
)
def test_times_rounded_to_a_coarse_step_give_the_continuous_parameters(family, law, truth):
    fit = smc.fit(lives(evenly(law), step=0.5), family=family, absorbing="down")
    np.testing.assert_allclose(fit.params, truth, rtol=2e-3)


def test_true_counts_of_steps_keep_the_discrete_weibull():
    log = lives(np.ceil(evenly(stats.weibull_min(2, scale=4))).astype(int))
    assert not log.clock.rounded
    np.testing.assert_allclose(smc.fit(log, family="weibull", absorbing="down").params, [4, 2], rtol=2e-3)


def test_a_simulated_process_is_rounded_and_a_chain_is_not():
    assert smc.MarkovProcess({("a", "b"): 1, ("b", "a"): 1}).simulate(5, seed=1, step=0.01).clock.rounded
    assert not smc.datasets.three_state().simulate(50, seed=1).clock.rounded


@pytest.mark.parametrize(("scale", "beta"), [(3, 2), (40, 0.6), (3000, 4)])
def test_the_rounded_weibull_is_the_discretised_one(scale, beta):
    law = smc.DiscreteWeibull(scale=scale, beta=beta, rounding="nearest")
    plain, steps = smc.Discretised(stats.weibull_min(beta, scale=scale)), np.array([1.0, 2, 3, scale, 2 * scale])
    with np.errstate(all="ignore"):
        for name in ("pmf", "sf"):
            np.testing.assert_allclose(getattr(law, name)(steps), getattr(plain, name)(steps), rtol=1e-9)
            np.testing.assert_allclose(np.exp(getattr(log_form(law), name)(steps)), getattr(plain, name)(steps))
        assert np.exp(log_form(law).overshoot(np.zeros(1)))[0] == pytest.approx(plain.mean(), rel=1e-7)
    assert law.rvs(100_000, 1).mean() == pytest.approx(plain.mean(), abs=4 * np.sqrt(plain.var() / 100_000))


def test_the_rounding_is_kept_in_files_and_pickles(tmp_path):
    fit = smc.fit(lives(evenly(stats.weibull_min(2, scale=2), 300), step=0.5), family="weibull", absorbing="down")
    fit.save(path := tmp_path / "fit.json")
    pd.testing.assert_series_equal(smc.load(path).params, fit.params)
    assert pickle.loads(pickle.dumps(fit)).mttf().upper == fit.mttf().upper
    fit.model.save(tmp_path / "model.toml")
    assert smc.load(tmp_path / "model.toml").mttf() == pytest.approx(fit.mttf().estimate)

    # Version 0.1.0 would take the times as rounded up. Its own files mention the rounding only in their notes.
    document = json.loads(path.read_text())
    assert document["version"] == 2
    del document["clock"]["rounded"], document["kind"], document["own_settings"]
    path.write_text(json.dumps(document | {"version": 1}))
    pd.testing.assert_series_equal(smc.load(path).params, fit.params)
