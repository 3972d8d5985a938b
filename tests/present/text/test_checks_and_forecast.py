import matplotlib.pyplot as plt
import numpy as np
import pytest

import smchain as smc

UP = "<b>$up$\x1b"


@pytest.fixture(scope="module")
def fit():
    laws = {(UP, "down"): (1, smc.DiscreteWeibull(scale=40, beta=2)), ("down", UP): (1, smc.Geometric(0.3))}
    return smc.fit(smc.SemiMarkovChain(laws, down="down").simulate(150, units=40, seed=1), family="weibull")


def test_a_states_name_stays_text(fit):
    for result in fit.check(), fit.check()["markov"], fit.forecast(20):
        assert "<b>$up$" in repr(result) and "\x1b" not in repr(result)
        assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()


def test_the_text_keeps_the_two_kinds_of_interval_apart(fit):
    result = fit.forecast(20)
    header, failures = repr(result).split("\n")[2:4]
    assert header.endswith("95 % interval of the mean  95 % prediction interval")
    assert failures.endswith("{:.0f} to {:.0f}".format(*result.fleet.iloc[0][["prediction_lower", "prediction_upper"]]))


def test_the_plot_draws_the_log_the_fitted_law_and_the_geometric_one(fit):
    axes = fit.check().plot()
    axes[0].figure.canvas.draw()
    seen, fitted, geometric = axes[0].lines
    ages = seen.get_xdata()
    assert len(axes) == 2 and fitted.get_label() == "fitted: weibull"
    assert seen.get_ydata() == pytest.approx(smc.fit(fit.parts.paths).model.holding_sf(ages, start=UP).to_numpy())
    assert fitted.get_ydata() == pytest.approx(fit.model.holding_sf(ages, start=UP).to_numpy())
    assert np.ptp(np.log(geometric.get_ydata()[1:]) / ages[1:]) < 1e-12
    ax = plt.figure().add_subplot()
    assert fit.check("markov").plot("down", ax=ax) is ax
    with pytest.raises(smc.SmchainError, match="2 Axes"):
        fit.check("markov").plot(ax=ax)


def test_the_forecast_plot_has_a_point_for_each_unit(fit):
    result = fit.forecast(20)
    ax = result.plot()
    ax.figure.canvas.draw()
    heights = np.concatenate([line.get_ydata() for line in ax.lines])
    assert set(heights[~np.isnan(heights)]) == set(result.units["probability"])
