"""Counts as weights, against the same rows repeated; and logs with no repair times, against renewal theory."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import smchain as smc
from smchain.errors import SmchainError, UndefinedError
from smchain.trajectories.sojourns import Sojourns


@pytest.fixture(scope="module")
def weighted():
    log = smc.datasets.three_state().simulate(40, units=12, seed=3)
    covariates = pd.DataFrame({"load": np.arange(12) % 2})
    return dataclasses.replace(log, weights=np.arange(12) % 4 + 1, covariates=covariates)


def repeated(log):
    sequences = dataclasses.replace(log, weights=None).to_sequences()
    copies = [path for path, count in zip(sequences, log.weights, strict=True) for _ in range(count)]
    plain = smc.Trajectories.from_sequences(copies, states=log.states, down=list(log.down))
    return dataclasses.replace(plain, covariates=log.covariates.loc[log.covariates.index.repeat(log.weights)])


def figures(estimate):
    return np.ravel([estimate.estimate, estimate.se, estimate.lower, estimate.upper])


@pytest.mark.parametrize(
    "ask",
    [
        lambda log: figures(smc.fit(log).reliability(8)),
        lambda log: figures(smc.fit(log, cluster=True).mttf()),
        lambda log: figures(smc.fit(log).mttf(method="bootstrap", resamples=40, seed=1)),
        lambda log: figures(smc.fit(log, family="geometric", cluster=True).mttf()),
        lambda log: figures(smc.fit_markov_chain(log).mttf()),
        pytest.param(
            lambda log: figures(smc.fit_markov_process(log).mttf()), marks=pytest.mark.filterwarnings("ignore:Most")
        ),
        lambda log: smc.fit_regression(log, "load").llf,
        lambda log: smc.fit_regression(log, "load", baseline="weibull").parameter_table()["estimate"].to_numpy(),
        lambda log: [check.statistic for check in smc.fit(log).check().values()],
        lambda log: smc.compare_groups(log.groupby("load")).statistic,
        lambda log: smc.datasets.three_state().loglikelihood(log),
        lambda log: log.transition_counts().to_numpy(),
        lambda log: log.duration_counts().to_numpy(),
        lambda log: log.groupby("load")[1].unit_count,
    ],
)
def test_weights_are_repeated_units(weighted, ask):
    np.testing.assert_allclose(np.array(ask(weighted), float), np.array(ask(repeated(weighted)), float), rtol=1e-6)


def failure_times(gaps, modes):
    size, gaps = len(gaps), np.array(gaps)
    zeros = np.zeros(size, dtype=int)
    rows = Sojourns(zeros, zeros, np.array(modes), gaps, np.cumsum(gaps) - gaps, zeros)
    return smc.Trajectories(rows, ("up", "seal", "motor"), ("a",), down=("seal", "motor"), repairs="instant")


def test_failures_that_take_no_time_make_a_renewal_process():
    gaps = [1, 2, 2, 3, 5, 2, 3, 6]
    fit = smc.fit(failure_times(gaps, [1, 2, 1, 1, 2, 2, 2, 1]))
    pmf, density = np.bincount(gaps, minlength=21) / 8, [1.0]
    for time in range(1, 21):
        density.append(pmf[1 : time + 1] @ density[::-1])
    np.testing.assert_allclose(fit.expected_failures([1, 7, 20]).estimate, np.cumsum(density)[[1, 7, 20]] - 1)
    one_mode = smc.fit(failure_times(gaps, [1] * 8))
    assert fit.expected_failures(20).se == pytest.approx(one_mode.expected_failures(20).se)
    assert fit.mtbf().estimate == fit.mttf().estimate == pytest.approx(3)
    assert fit.mtbf().se == pytest.approx(np.std(gaps) / np.sqrt(8))
    assert fit.failure_frequency().estimate == pytest.approx(1 / 3)
    assert fit.expected_failures(1, age=5).estimate == pytest.approx(1)
    assert not any("never seen to be left" in text for text in fit.warnings)


@pytest.mark.parametrize("fitter", [smc.fit, smc.fit_markov_chain, smc.fit_markov_process])
def test_no_repair_times_give_no_availability(fitter):
    fit = fitter(failure_times([1, 2, 4], [1, 2, 1]))
    assert not fit.offers("availability")
    for measure in (fit.mttr, fit.steady_state_availability):
        with pytest.raises(UndefinedError, match="no repair times"):
            measure()


def test_modes_cannot_be_made_up_states_in_the_fit():
    with pytest.raises(SmchainError, match="failure modes"):
        smc.fit(failure_times([1, 2, 4], [1, 2, 1]), down="seal")


def test_a_file_of_version_3_opens():
    fit = smc.load(Path(__file__).parent / "lifetimes_fit_version_3.json")
    assert (fit.units, fit.parts.repairs, fit.reliability(800).estimate) == (20, "never", pytest.approx(0.85))


def test_a_saved_fit_keeps_weights_and_repairs(tmp_path):
    log = dataclasses.replace(failure_times([1, 2, 4], [1, 2, 1]), weights=np.array([7]), understood="So.")
    smc.fit(log).save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 3
    fit = smc.load(tmp_path / "fit.json")
    assert (fit.units, fit.failures, fit.parts.repairs, fit.parts.understood) == (7, 21, "instant", "So.")
