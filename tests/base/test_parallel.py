import joblib
import numpy as np
import pytest

import smchain as smc
from smchain.base import parallel
from smchain.base.parallel import in_step, replicate, whole_seed


def draws(count=70, seed=5, **options):
    return replicate(lambda rng: rng.random(), count, seed, **options)


def test_each_replication_has_numpys_spawned_stream():
    assert draws() == [np.random.default_rng(child).random() for child in np.random.SeedSequence(5).spawn(70)]


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_results_do_not_depend_on_the_backend(backend):
    expected = draws(300)
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert draws(300) == expected


def test_any_seed_becomes_a_number_that_repeats_the_run():
    number = whole_seed(np.random.default_rng(1))
    assert draws(seed=np.random.default_rng(1)) == draws(seed=number)
    assert draws(seed=None) != draws(seed=None)


def test_only_a_long_run_shows_a_bar(capsys, monkeypatch):
    draws()
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("smchain.base.parallel.QUIET_SECONDS", 0)
    draws(progress=False)
    assert capsys.readouterr().err == ""
    draws(label="bootstrap")
    assert "bootstrap" in capsys.readouterr().err


def test_a_bootstrap_within_a_study_shows_no_bar_of_its_own(capsys, monkeypatch):
    monkeypatch.setattr("smchain.base.parallel.QUIET_SECONDS", 0)
    methods = {"bootstrap": {"method": "bootstrap", "resamples": 39}}
    smc.study(smc.datasets.three_state(), 500, replications=2, seed=1, method=methods, progress=False)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("options", [{"count": 0}, {"count": 2.5}, {"workers": 0}, {"workers": "2"}, {"seed": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(smc.SmchainError):
        draws(**options)


@pytest.mark.parametrize(("short", "order"), [(np.inf, "abcacaa"), (-1, "aaaabcc")])
def test_short_jobs_take_turns_and_slow_ones_do_not(monkeypatch, short, order):
    monkeypatch.setattr(parallel, "_SHORT_STAGE_SECONDS", short)
    stages = []

    def job(name, pauses):
        for _ in range(pauses):
            stages.append(name)
            yield
        stages.append(name)
        return name

    assert in_step([job("a", 3), job("b", 0), job("c", 1)]) == ["a", "b", "c"]
    assert "".join(stages) == order
