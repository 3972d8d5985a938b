"""Formulas keep their terms' names, take no data from the caller, pickle, and run no code from a file."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smchain as smc
from benchmarks.fleets import loaded_fleet
from smchain.inference.estimators.regression.formula import Formula


@pytest.fixture(scope="module")
def paths():
    paths = loaded_fleet(np.random.default_rng(0), 60, 200)
    extra = {"site": np.resize(["x", "y:1", "z"], 60), "C": np.arange(60) % 4, "on": np.arange(60) % 5 < 2}
    return replace(paths, covariates=paths.covariates.assign(**extra, **{"a name": np.sqrt(np.arange(60))}))


# The names are those of version 0.1.0.
NAMES = {
    "load * model": ["model[T.b]", "load", "load:model[T.b]"],
    "on + I(load>50)": ["on[T.True]", "I(load > 50)[T.True]"],
    'C(site,Treatment(reference="z"))': [f'C(site, Treatment(reference="z"))[T.{s}]' for s in ("x", "y:1")],
    "C(site, Treatment(1))": ["C(site, Treatment(1))[T.x]", "C(site, Treatment(1))[T.z]"],
    "C(site, Sum('x'))": ["C(site, Sum('x'))[S.y:1]", "C(site, Sum('x'))[S.z]"],
    "C(site, Diff)": ["C(site, Diff)[D.x]", "C(site, Diff)[D.y:1]"],
    "C(site, Poly)": ["C(site, Poly).Linear", "C(site, Poly).Quadratic"],
    'Q("a name") + I(1e3/(load+273.150))': ['Q("a name")', "I(1e3 / (load + 273.150))"],
    "bs(load,df=3)": [f"bs(load, df=3)[{index}]" for index in range(3)],
    "scale(load) + np.where(load > 50, 'hi', 'lo')": ["np.where(load > 50, 'hi', 'lo')[T.lo]", "scale(load)"],
    "C(model) + C": ["C(model)[T.b]", "C"],
}


@pytest.mark.parametrize("text", NAMES)
def test_terms_keep_their_names_and_one_unit_gets_the_fleets_coding(paths, text):
    table = paths.covariates.reset_index(drop=True)
    formula = Formula(text, list(table), None)
    matrix = formula.matrix(table)
    assert list(matrix.columns[1:]) == NAMES[text]
    assert_allclose(pickle.loads(pickle.dumps(formula)).matrix(table[7:8].reset_index(drop=True)), matrix[7:8])


def test_a_regression_pickles_and_its_bootstrap_runs_on_two_workers(paths):
    regression = smc.fit_regression(paths, "model + center(load)")
    given = pickle.loads(pickle.dumps(regression)).given(model="a", load=50)
    one = regression.given(model="a", load=50).mttf(method="bootstrap", resamples=39)
    two = pickle.loads(pickle.dumps(given)).mttf(method="bootstrap", resamples=39, workers=2)
    assert (two.lower, two.upper) == pytest.approx((one.lower, one.upper))


@pytest.mark.parametrize("formula", ["stress", "model + np.log(stress)", "I(load * stress)", "load + limit"])
def test_data_of_the_caller_are_refused(paths, formula):
    stress, limit = np.linspace(1, 2, 60), 50  # noqa: F841
    with pytest.raises(smc.SmchainError, match="variable of your program"):
        smc.fit_regression(paths, formula)


def test_the_callers_constants_and_functions_are_used_and_named(paths, tmp_path):
    limit, load, halved = 50, None, lambda x: x / 2  # noqa: F841
    regression = smc.fit_regression(paths, "I(load > limit) + halved(load)")
    assert_allclose(regression.params, smc.fit_regression(paths, "I(load > 50) + I(load / 2)").params)
    assert any("'limit', 'halved' from your program" in note for note in regression.notes)
    with pytest.raises(smc.SmchainError, match="needs nothing from your program"):
        regression.save(tmp_path / "fit.json")
    with_module = smc.fit_regression(paths, "I(load * math.pi)")
    assert pickle.loads(pickle.dumps(with_module)).given(load=math.e).mttf().estimate > 0


@pytest.mark.parametrize(
    "code",
    [
        "I(open({path!r}, 'w'))",
        "{{open({path!r}, 'w')}}",
        "`open({path!r}, 'w')`",
        "np.save({path!r}, load)",
        "I(load.to_csv({path!r}))",
        "C(model, levels=[open({path!r}, 'w')])",
    ],
)
def test_a_saved_formula_runs_no_code(paths, tmp_path, code):
    regression = smc.fit_regression(paths, "model")
    regression.save(file := tmp_path / "fit.json")
    pd.testing.assert_series_equal(smc.load(file).params, regression.params)
    document = json.loads(file.read_text())
    document["own_settings"]["formula"] = code.format(path=str(tmp_path / "made.npy"))
    file.write_text(json.dumps(document))
    with pytest.raises(smc.SmchainError, match="damaged"):
        smc.load(file)
    assert list(tmp_path.iterdir()) == [file]
