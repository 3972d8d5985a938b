"""Every measure, asked of every kind of model and fit."""

import functools
import inspect
import pydoc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smchain as smc
from smchain.models.measures.question import MEASURES

pytestmark = pytest.mark.filterwarnings("ignore::smchain.SmchainWarning")

MATRIX = [[0.9, 0.07, 0.03], [0.1, 0.8, 0.1], [0.25, 0, 0.75]]
RATES = {(0, 1): 0.07, (0, 2): 0.03, (1, 0): 0.1, (1, 2): 0.1, (2, 0): 0.25}
EXACT_TIMES = {"sojourn_pmf", "kernel", "holding_pmf", "renewal_density"}
AVAILABILITIES = {"availability", "unavailability", "steady_state_availability", "steady_state_unavailability"}
NEED_A_DOWN_STATE = AVAILABILITIES | {"maintainability", "mttr", "mean_up_time", "mean_down_time"}
OF_A_LIFETIME = {"reliability", "unreliability", "mttf", "life_quantile", "mean_residual_life", "failure_rate"}
OVER_TIME = {
    *("reliability", "unreliability", "availability", "unavailability", "maintainability", "failure_rate"),
    *("mean_residual_life", "life_quantile", "state_probabilities", "probability_in", "transition_function"),
    *("renewal_function", "expected_visits", "expected_jumps", "expected_failures", "expected_time_in"),
    *("expected_reward", "expected_cost"),
}


def chain():
    return smc.MarkovChain(MATRIX, down=2)


def process():
    return smc.MarkovProcess(RATES, down=2)


def semi_markov_process():
    exits = {state: sum(rate for (i, _), rate in RATES.items() if i == state) for state in range(3)}
    laws = {(i, j): (rate / exits[i], stats.expon(scale=1 / exits[i])) for (i, j), rate in RATES.items()}
    model = smc.SemiMarkovProcess(laws, down=2)
    model._default_steps = lambda: 1000  # A coarser default grid keeps the test quick.
    return model


@functools.cache
def log():
    return chain().simulate(150, units=12, seed=1)


def regression():
    return smc.fit_regression(replace(log(), covariates=pd.DataFrame({"load": np.arange(12) % 3})), "load")


def bdmp():
    return smc.BDMP("top", {"top": smc.And("a", "b")}, dict.fromkeys("ab", smc.Leaf(rate=0.1, repair_rate=0.5)))


# How to make each kind, and the measures that it must refuse with a reason.
KINDS = {
    "SemiMarkovChain": (lambda: chain().to_semi_markov(), set()),
    "MarkovChain": (chain, set()),
    "RenewalChain": (lambda: smc.RenewalChain([100, 90, 70, 40, 20, 10, 0]), NEED_A_DOWN_STATE),
    "MarkovProcess": (process, EXACT_TIMES),
    "LumpedProcess": (lambda: process().lump({"up": [0, 1]}), EXACT_TIMES),
    "CombinedProcess": (lambda: smc.MarkovProcess.series([process(), process()]), EXACT_TIMES),
    "SemiMarkovProcess": (semi_markov_process, EXACT_TIMES),
    "BoundedProcess": (lambda: process().bounds(step=0.01), MEASURES.keys() - OVER_TIME),
    "BDMP": (bdmp, EXACT_TIMES),
    "FaultTree": (
        lambda: smc.FaultTree("top", {"top": smc.And("a", "b")}, {"a": 0.1, "b": 0.2}),
        MEASURES.keys() - OF_A_LIFETIME - AVAILABILITIES,
    ),
    "Fit": (lambda: smc.fit(log()), set()),
    "ParametricFit": (lambda: smc.fit(log(), family="geometric"), set()),
    "HazardRegression": (regression, set(MEASURES)),
    "HazardRegression.given": (lambda: made("HazardRegression").given(load=1), set()),
    "MarkovChainFit": (lambda: smc.fit_markov_chain(log()), set()),
    "MarkovProcessFit": (lambda: smc.fit_markov_process(log()), EXACT_TIMES),
}


@functools.cache
def made(kind):
    return KINDS[kind][0]()


def ask(subject, name):
    model = subject.to_process() if isinstance(subject, smc.BDMP) else subject
    first, second = getattr(model, "states", (0, 1))[:2]
    values = {
        **{"times": [1, 3], "fractions": [0.1, 0.5], "over": 1, "rewards": {first: 2.0}},
        **{"costs": {first: 2.0, (first, second): 5.0}, "discount_rate": 0.1},
        **{"state": first, "states": [first], "source": first, "target": second},
    }
    method = getattr(subject, name)
    return method(**{key: values[key] for key in inspect.signature(method).parameters if key in values})


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("kind", KINDS)
def test_each_measure_is_answered_or_refused_with_a_reason(kind, name):
    subject, is_refused = made(kind), name in KINDS[kind][1]
    assert subject.offers(name) is not is_refused
    if is_refused:
        with pytest.raises(smc.UndefinedError, match=r"(\S+ ){6}"):
            ask(subject, name)
        return
    answer = ask(subject, name)
    if MEASURES[name].quantity is None:
        assert answer and all(isinstance(members, tuple) for members in answer)
    elif hasattr(subject, "model"):
        assert isinstance(answer, smc.Estimate)
        assert_allclose(answer.estimate, ask(subject.model, name), rtol=1e-9, atol=1e-12)
        table = answer.to_frame()
        assert (table.lower <= table.estimate + 1e-12).all() and (table.estimate <= table.upper + 1e-12).all()
    elif isinstance(answer, smc.Bounds):
        table = answer.to_frame()
        assert np.isfinite(table.upper).all() and (table.lower <= table.upper).all()
        if name != "failure_rate":  # Its bounds are on a mean over a span.
            exact = np.ravel(ask(process(), name))
            assert (table.lower <= exact).all() and (exact <= table.upper).all()
            assert_allclose(table.lower, table.upper, rtol=0.05, atol=0.01)
    else:
        assert isinstance(answer, float | pd.Series | pd.DataFrame)
        assert np.isfinite(np.asarray(answer, dtype=float)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_help_explains_every_argument(kind):
    for name in MEASURES:
        method = getattr(made(kind), name)
        for parameter in inspect.signature(method).parameters.values():
            assert parameter.kind is not parameter.VAR_KEYWORD
            assert f"{parameter.name}: " in inspect.getdoc(method), name


def test_help_shows_only_the_keywords_that_apply():
    of_fit, of_model = (pydoc.plain(pydoc.render_doc(made(kind).reliability)) for kind in ("Fit", "MarkovProcess"))
    for keyword in ["start", "age", "level", "method", "cluster", "band", "resamples", "seed", "workers", "progress"]:
        assert f"    {keyword}: " in of_fit
        assert (f"    {keyword}: " in of_model) == (keyword == "start")
    assert "-> 'Estimate'" in of_fit
    with pytest.raises(smc.SmchainError, match="takes start=, but not age="):
        process().mttf(age=1)


def test_mean_residual_life_of_two_stages():
    model, times = smc.MarkovProcess({(0, 1): 2, (1, 2): 2}, down=2), np.array([0, 0.3, 5, 200])
    assert_allclose(model.mean_residual_life(times), (1 + times) / (1 + 2 * times), rtol=1e-10)
    assert smc.MarkovProcess({(0, 1): 2, (0, 2): 2}, down=2).mean_residual_life(1) == np.inf


def test_mean_residual_life_keeps_its_digits_in_the_far_tail():
    law = smc.DiscreteWeibull(0.99, 2)
    model = smc.SemiMarkovChain({("up", "down"): (1, law)}, down="down", step="1h")
    expected = law.sf(np.arange(100, 200)).sum() / law.sf(100) - 0.5  # The reliability is 2e-44.
    assert model.mean_residual_life("100.5h") / pd.Timedelta("1h") == pytest.approx(expected, rel=1e-8)


def test_absorption_and_classes_of_a_branching_model():
    rates = {("new", "worn"): 1, ("new", "sold"): 3, ("worn", "a"): 2, ("a", "b"): 1, ("b", "a"): 1}
    laws = {pair: (rate / 4 if pair[0] == "new" else 1, smc.Uniform(3)) for pair, rate in rates.items()}
    for model, time in [(smc.MarkovProcess(rates), 1 / 4 + 1 / 8), (smc.SemiMarkovChain(laws), 2 + 2 / 4)]:
        assert model.communicating_classes() == [("new",), ("worn",), ("sold",), ("a", "b")]
        assert model.absorption_probabilities(start="new").to_dict() == pytest.approx({"sold": 0.75, ("a", "b"): 0.25})
        assert model.absorption_probabilities().loc["worn"].tolist() == [0, 1]
        assert model.absorption_times()["new"] == pytest.approx(time)


@pytest.mark.parametrize("fit", [smc.fit, smc.fit_markov_chain, smc.fit_markov_process])
def test_a_fitted_absorption_probability_has_the_binomial_error(fit):
    paths = smc.Trajectories.from_sequences([["new", "new", "a", "a"]] * 30 + [["new", "new", "b", "b"]] * 10)
    result = fit(paths, down="b", absorbing=["a", "b"]).absorption_probabilities(start="new")
    assert result.estimate.to_dict() == pytest.approx({"a": 0.75, "b": 0.25})
    assert_allclose(result.se, np.sqrt(0.75 * 0.25 / 40), rtol=1e-4)


def test_bounds_on_life_quantiles_of_a_weibull_life_that_may_never_end():
    law = stats.weibull_min(2, scale=1000)
    model = smc.SemiMarkovProcess({("up", "down"): (0.6, law), ("up", "sold"): (0.4, law)}, down="down")
    bounds, exact = model.bounds(width=2).life_quantile([0.1, 0.5, 0.7]), law.ppf([0.1 / 0.6, 0.5 / 0.6])
    assert (bounds.lower.iloc[:2] <= exact).all() and (exact <= bounds.upper.iloc[:2]).all()
    assert bounds.width.iloc[:2].max() <= 2
    assert bounds.lower[0.7] == np.inf


def test_a_renewal_chain_fails_once_a_mean_life():
    model = smc.RenewalChain([10, 8, 5, 0], step="2d")
    assert model.failure_frequency() == pytest.approx(1 / (2 * 2.3))
    assert (model.time_before_failure() / pd.Timedelta(days=2)).tolist() == pytest.approx([1, 0.8, 0.5])


@pytest.mark.parametrize("kind", ["SemiMarkovChain", "MarkovChain", "RenewalChain", "MarkovProcess", "CombinedProcess"])
def test_with_initial_is_the_same_as_start_and_leaves_the_model_alone(kind):
    model = made(kind)
    state, before = model.states[1], model.mttf()
    moved = model.with_initial(state)
    assert moved.initial == {state: 1}
    assert moved.mttf() == pytest.approx(model.mttf(start=state))
    assert moved.reliability(2) == pytest.approx(model.reliability(2, start=state))
    assert model.mttf() == before != moved.mttf()
