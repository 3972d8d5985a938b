import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smchain as smc
from tests.chains import random_kernel, three_state

MODEL, TIMES = three_state(), range(41)


@pytest.fixture(scope="module")
def fit():
    return smc.fit(MODEL.simulate(3000, seed=1))


@pytest.fixture(scope="module")
def hourly():
    laws = {("up", "down"): (1, stats.expon(scale=300)), ("down", "up"): (1, stats.expon(scale=0.12))}
    model = smc.SemiMarkovChain(laws, down=["down"], step="1h")
    return model, smc.fit(model.simulate("200d", units=500, seed=1))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_curve_band_and_truth_hold_the_numbers(fit):
    estimate, truth, before = fit.reliability(TIMES), MODEL.reliability(range(60)), dict(matplotlib.rcParams)
    ax = estimate.plot(truth=truth[::-1])
    line, exact = ax.lines
    np.testing.assert_array_equal(line.get_xydata(), np.c_[TIMES, estimate.estimate])
    np.testing.assert_array_equal(exact.get_ydata(), truth[:41])
    band = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    np.testing.assert_array_equal(np.c_[band.min(), band.max()], np.c_[estimate.lower, estimate.upper])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time (steps)", "Reliability")
    assert legend(ax) == ["estimate", "95 % interval", "truth"]
    assert dict(matplotlib.rcParams) == before


def test_what_is_extrapolated_is_shaded_and_dotted():
    estimate = smc.fit(MODEL.simulate(10, units=300, seed=1)).reliability(TIMES)
    first, ax = estimate.extrapolated.idxmax(), estimate.plot()
    shade = ax.patches[0]
    span = ax.transData.inverted().transform(shade.get_window_extent())[:, 0]
    assert 5 < first < 15 and span == pytest.approx([first - 1, 40])
    solid, dotted = ax.lines
    assert np.isnan(solid.get_ydata()[first:]).all() and dotted.get_linestyle() == ":"
    assert "extrapolated" in legend(ax)


def test_estimates_overlay_in_one_unit_and_names_stay_text(hourly):
    fit, (_, ax) = hourly[1], plt.subplots()
    assert fit.reliability(["0h", "12h"]).plot(ax=ax, label="_a") is ax
    fit.reliability(["0d", "10d"]).plot(ax=ax, label="$x^$")
    fit.reliability(["0d", "1d"]).plot(ax=ax, label="red", c="red", band=False)
    ax.figure.canvas.draw()  # As mathematics, $x^$ would be an error.
    assert ax.get_xlabel() == "Time (hours)"
    assert [line.get_xdata()[-1] for line in ax.lines] == pytest.approx([12, 240, 24])
    assert len({line.get_color() for line in ax.lines}) == 3 and len(ax.collections) == 2
    assert [name.strip() for name in legend(ax)] == ["_a", r"\$x^\$", "red"]


def test_an_availability_near_one_has_ticks_in_full(hourly):
    ax = hourly[1].availability(pd.to_timedelta(range(250, 300), unit="D")).plot()
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == "Time (days)" and not ax.yaxis.get_offset_text().get_text()
    ticks = [float(label.get_text()) for label in ax.get_yticklabels()]
    assert ticks == pytest.approx(ax.get_yticks(), abs=1e-9) and 0.999 < ticks[0] < ticks[1]


def test_a_matrix_function_is_a_grid(fit):
    estimate = fit.transition_function(range(15))
    axes = estimate.plot(truth=MODEL.transition_function(range(15)))
    assert axes.shape == (3, 3) and (axes[1, 0].get_ylabel(), axes[0, 2].get_title()) == ("from 2", "to 3")
    np.testing.assert_array_equal(axes[1, 2].lines[0].get_ydata(), estimate.estimate["2", "3"])
    assert estimate.plot(ax=axes, label="again")[0, 0] is axes[0, 0] and len(axes[0, 0].figure.legends) == 1
    with pytest.raises(smc.SmchainError, match="3 × 3"):
        estimate.plot(ax=axes[:2])
    assert "2 → 3" in legend(estimate.plot(ax=plt.subplots()[1]))


def test_too_large_a_grid_names_the_remedy():
    model = smc.SemiMarkovChain.from_kernel(random_kernel(0, states=11, longest=2))
    with pytest.raises(smc.LimitError, match="start="):
        smc.fit(model.simulate(300, seed=0)).kernel([1, 2]).plot()


def test_a_mean_is_a_dot_with_whiskers_in_its_own_unit(hourly):
    model, fit = hourly
    estimate, hour = fit.mttr(), pd.Timedelta(hours=1)
    ax = estimate.plot(truth=model.mttr())
    dot, whisker, exact = (line.get_xdata() for line in ax.lines)
    expected = [estimate.estimate, estimate.lower, estimate.upper, model.mttr()]
    assert [*dot, *whisker, *exact] == pytest.approx([each / hour for each in expected])
    assert ax.get_xlabel().startswith("MTTR (hours)")


def test_each_possible_transition_has_a_row(fit):
    ax = fit.transition_matrix().plot(truth=MODEL.transition_matrix())
    assert [label.get_text() for label in ax.get_yticklabels()][2:4] == ["2 → 1", "2 → 3"]
    assert [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "x"] == [1, 0, 0.95, 0.05, 1, 0]


def test_an_infinite_mean_is_an_arrow_from_its_bound():
    ax = smc.fit(smc.Trajectories.from_sequences(["a"] * 101, states=["a", "b"], down="b")).mttf().plot()
    ax.figure.canvas.draw()
    assert ax.texts[0].xyann[0] == pytest.approx(100 / -np.log(0.025))
    assert ax.texts[1].get_text().startswith("at least 27.1 steps")


@pytest.mark.parametrize("truth", [MODEL.reliability(range(5)), [1, 2], MODEL, "exact"])
def test_a_truth_that_does_not_match_is_refused(fit, truth):
    with pytest.raises(smc.SmchainError, match="same times"):
        fit.reliability(TIMES).plot(truth=truth)
