import copy
import datetime
import math
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smchain as smc
from smchain.storage.laws import law_from_document, law_to_document
from smchain.storage.models import model_from_document, model_to_document
from smchain.storage.toml_text import toml_text

SAVED = Path(__file__).parent / "saved"
LAWS = [
    smc.Geometric(1e-9),
    smc.DiscreteWeibull(0.3, 0.5),
    smc.DiscreteWeibull(beta=2, scale=1e6),
    smc.Poisson(2.5),
    smc.NegativeBinomial(2.5, 0.1),
    smc.Uniform(2, 7),
    smc.Tabulated([0.2, 0, 0.8]),
    smc.Tabulated({1: 0.1, 10**6: 0.3}, tail_hazard=0.01),
    smc.Discretised(stats.lognorm(0.5, 1, 3), 0.25, "up"),
    stats.gamma(np.float64(2), scale=3),
    smc.PhaseType([1, 0], [[-2, 1], [0, -3]], error=0.01),
    smc.SwitchOver(before=None, switch=stats.expon(), after=stats.uniform(1, 2), refusal=0.1),
]
PROCESS = 'kind = "markov_process"\nversion = 1\ndown = ["failed"]\n'
RATES = 'transitions = [{from = "ok", to = "failed", rate = 0.5}, {from = "failed", to = "ok", rate = 2}]\n'
CHAIN = 'kind = "semi_markov_chain"\nversion = 1\ndown = "b"\n'
JUMP = '[[transitions]]\nfrom = "a"\nto = "b"\n'


def loaded(tmp_path, content):
    (tmp_path / "model.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return smc.load(tmp_path / "model.toml")


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
def test_a_law_survives_toml(law):
    document = tomllib.loads(toml_text({"law": law_to_document(law)}))["law"]
    again = law_from_document(document, "the law")
    assert type(again) is type(law) and law_to_document(again) == document
    np.testing.assert_array_equal(again.sf([1, 2, 5, 2e6]), law.sf([1, 2, 5, 2e6]))


@pytest.mark.parametrize(
    ("kind", "mttf"),
    [
        ("semi_markov_chain", pd.Timedelta(hours=1 + 10 * 24)),
        ("markov_chain", 0.25 * (10 + 5) + 0.75 * 5),
        ("renewal_chain", 2 * 1.9),
        ("markov_process", 100 + 0.9 * 50),
        ("semi_markov_process", 1000 * math.gamma(1.5)),
    ],
)
def test_files_of_version_1_open_and_save_again(tmp_path, kind, mttf):
    model = smc.load(SAVED / f"{kind}_v1.toml")
    assert model.mttf() / mttf == pytest.approx(1, rel=1e-5)
    model.save(tmp_path / "again.toml")
    again = smc.load(tmp_path / "again.toml")
    assert type(again) is type(model) and again.mttf() == model.mttf()
    assert model_to_document(again) == model_to_document(model)


def test_a_file_of_version_2_keeps_the_rounding_that_a_policy_rests_on():
    """Lives of 2 or 6 steps, rounded, end at 1.5 or 5.5 at the earliest. So renew at 1.5, and never fail."""
    model = smc.load(SAVED / "semi_markov_chain_v2.toml")
    policy = model.replacement_policy(1, 100)
    assert (policy.age, policy.cost_rate) == pytest.approx((1.5, 1 / 1.5))
    assert model_to_document(model) == tomllib.loads((SAVED / "semi_markov_chain_v2.toml").read_text())


def test_the_bundled_three_state_chain():
    # Computed with the R package smmR 1.0.3.
    assert smc.load(smc.datasets.path("three_state.toml")).reliability(100) == pytest.approx(0.222297623021127)


labels = st.recursive(
    st.text() | st.integers(-9, 10**18) | st.floats(allow_nan=False), lambda part: st.tuples(part, part), max_leaves=3
)


@settings(max_examples=12)
@given(st.lists(labels, min_size=2, max_size=11, unique=True), st.integers(0, 99), st.sampled_from([1, 0.1, "90min"]))
def test_any_labels_and_probabilities_come_back_exactly(states, seed, step):
    rng = np.random.default_rng(seed)
    matrix = rng.dirichlet(np.full(len(states), 0.05), len(states))
    chain = smc.MarkovChain(matrix, states, {states[0]: 0.25, states[1]: 0.75}, [states[-1]], step=step)
    process = smc.MarkovProcess.from_generator(matrix - np.diag(np.diag(matrix)), states, states[1], [states[0]])
    for model in (chain, chain.to_semi_markov(), process):
        again = model_from_document(tomllib.loads(toml_text(model_to_document(model))))
        assert (again.states, again.initial, again.down) == (model.states, model.initial, model.down)
        assert getattr(again, "step", None) == getattr(model, "step", None)
        assert model_to_document(again) == model_to_document(model)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_from_other_editors(tmp_path, encoding, newline):
    text = (PROCESS + RATES).replace("failed", "arrêté").replace("\n", newline)
    assert loaded(tmp_path, text.encode(encoding)).down == ("arrêté",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "naming its kind"),
        ('kind = "markov-chain"', "Did you mean 'markov_chain'"),
        ('kind = "markov_chain"', "no version"),
        ('kind = "markov_chain"\nversion = 3\nnew = 1', "has version 3"),
        ('kind = "markov_chain"\nversion = 2\nrounded = 1\nmatrix = [[1]]', "rounded is true or false"),
        ("unit,time,state\n1,0,up", "If it is a log"),
        (PROCESS + "initial = ok\n", "The line reads 'initial = ok'"),
        (PROCESS.encode() + "# arrêté".encode("cp1252"), "Line 4 is not UTF-8"),
        ('{"kind": "markov_chain"}', "not a saved fit"),
        ('{"format": ', "not valid JSON"),
        ("a = " + "[" * 5000, "nested too deeply"),
        (PROCESS + RATES + 'intial = "ok"', "Did you mean 'initial'"),
        (PROCESS + RATES + 'initial = "OK"', "Unknown state 'OK' in initial"),
        (PROCESS + RATES.replace('to = "ok"', 'to = "okk"'), "'okk' is never left. Did you mean 'ok'"),
        (PROCESS + RATES.replace('from = "failed"', 'from = "faild"'), "'faild' is never entered"),
        (PROCESS + RATES.replace("0.5", '"1/2"'), "without quotes"),
        (PROCESS + RATES.replace("0.5", "-1"), "0 or more"),
        (PROCESS + RATES.replace("}]", '}, {from = "ok", to = "failed", rate = 1}]'), "given twice"),
        (CHAIN + JUMP, "'sojourn' is missing from transition 1"),
        (CHAIN + JUMP + 'initial = "a"', "Move it above"),
        (CHAIN + JUMP + 'sojourn = {law = "geometric", prob = 0.5}', "Unknown key 'prob'"),
        (CHAIN + JUMP + 'sojourn = {law = "geometric", p = 5}', r"transition 1 \('a' to 'b'\): Geometric: p"),
        (CHAIN + JUMP + 'sojourn = {law = "weibull"}', 'scipy = "weibull_min"'),
        (CHAIN + JUMP + "sojourn = {scipy = \"__import__('os')\"}", "no continuous law"),
        (CHAIN + JUMP + 'sojourn = {scipy = "gamma", scale = 2}', "'a' is missing"),
        (CHAIN + JUMP + 'sojourn = {scipy = "expon", scale = -2}', "not valid"),
        (CHAIN + 'step = "1h"\n' + JUMP + 'sojourn = {scipy = "expon", scale = 20}', "Give it a unit"),
        (CHAIN.replace("chain", "process") + JUMP + 'sojourn = {law = "poisson", lam = 1}', "counts whole steps"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_mistake_is_named(tmp_path, content, message):
    with pytest.raises(smc.SmchainError, match=r"model\.toml: .*" + message):
        loaded(tmp_path, content)


def places(node):
    for key, child in list(node.items() if isinstance(node, dict) else enumerate(node)):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.toml")), ids=lambda path: path.stem)
def test_no_wrong_value_escapes_as_another_exception(path):
    document, refused = tomllib.loads(path.read_text()), 0
    wrong = ["x", -1, 10**400, math.nan, math.inf, True, [], [[1]], [{}], {}, {"a": [1]}, datetime.date(2020, 1, 1)]
    for node, key in places(document):
        right = node[key]
        for value in wrong if key != "kind" else []:
            node[key] = value
            try:
                model_from_document(copy.deepcopy(document))
            except smc.SmchainError:
                refused += 1
        node[key] = right
    assert refused > 50


def test_what_cannot_be_saved_leaves_the_earlier_file(tmp_path):
    (tmp_path / "model.toml").write_text("earlier")
    with pytest.raises(smc.ModelError, match="cannot be saved"):
        smc.MarkovChain([[1]], [frozenset("a")]).save(tmp_path / "model.toml")
    with pytest.raises(smc.ModelError, match="cannot be saved"):
        law = stats.rv_histogram(([1], [1, 2]))()
        smc.SemiMarkovProcess({("a", "b"): (1, law)}).save(tmp_path / "model.toml")
    assert (tmp_path / "model.toml").read_text() == "earlier"


def test_load_names_a_file_that_it_cannot_read(tmp_path):
    with pytest.raises(smc.SmchainError, match=r"Cannot read .*missing\.toml"):
        smc.load(tmp_path / "missing.toml")
