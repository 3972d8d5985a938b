import matplotlib.pyplot as plt
import numpy as np
import pytest

import smchain as smc
from tests.chains import three_state


@pytest.fixture(scope="module")
def study():
    options = {"times": [20, 5, 50], "method": ["auto", "wald"], "replications": 20, "seed": 1}
    return smc.study(three_state(), [2000, 500], measures=["reliability", "mttf", "mean_holding_times"], **options)


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_coverage_runs_over_time_or_over_the_designs(study):
    rows = study.table.query("method == 'wald'").set_index(["measure", "horizon", "time"])["coverage"].sort_index()
    drawn = lines(study.plot_coverage())["wald, horizon 500"]
    assert drawn.tolist() == [[time, 100 * rows["reliability", 500].loc[time]] for time in (5, 20, 50)]
    ax = study.plot_coverage("mttf", method="wald")
    assert lines(ax)["estimate"].tolist() == [[size, 100 * rows["mttf", size].item()] for size in (500, 2000)]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Horizon (steps)", "Coverage of MTTF (%)")


def test_the_error_is_pooled_over_times_on_log_axes(study):
    ax = study.plot_error()
    errors = study.estimates().query("measure == 'reliability' and horizon == 500").eval("estimate - truth")
    assert lines(ax)["estimate"][0] == pytest.approx([500, np.sqrt(np.mean(errors**2))])
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    (_, first), (_, last) = lines(ax)["slope −1/2"]
    assert first / last == pytest.approx(2)


def test_estimates_lie_over_the_truth(study):
    drawn = lines(study.plot_estimates(replication=3))
    own = study.estimates().query(
        "measure == 'reliability' and method == 'auto' and horizon == 500 and replication == 3"
    )
    assert drawn["horizon 500"][:, 1].tolist() == own.sort_values("time")["estimate"].tolist()
    assert drawn["truth"][:, 1] == pytest.approx(three_state().reliability([5, 20, 50]))
    assert lines(study.plot_estimates("mean_holding_times", label="1"))["truth"][0, 1] == pytest.approx(1.25)


def test_standardised_errors_make_a_density(study):
    _, given = plt.subplots()
    assert study.plot_normality(horizon=2000, time=5, ax=given) is given
    own = study.estimates().query("measure == 'reliability' and method == 'auto' and horizon == 2000 and time == 5")
    density, edges, _ = given.patches[0].get_data()
    assert density == pytest.approx(np.histogram(own.eval("(estimate - truth) / se"), edges, density=True)[0])


def test_what_cannot_be_drawn_is_refused(study):
    for options, message in [
        ({"measure": "mttr"}, "It has: reliability, mttf"),
        ({"time": 6}, "no time 6"),
        ({"colour": "red"}, "chosen by"),
        ({"replication": 20}, "from 0 to 19"),
    ]:
        with pytest.raises(smc.SmchainError, match=message):
            study.plot_estimates(**options)
    bare = smc.study(three_state(), 300, replications=2, estimator=lambda paths: three_state())
    for plot in (bare.plot_coverage, bare.plot_normality, bare.plot_error):
        with pytest.raises(smc.SmchainError, match=r"no intervals|above 0"):
            plot()


def test_names_stay_text():
    name = r"_<b>$\oops$"
    study = smc.study(three_state(), 300, replications=2, seed=1, estimator={name: {}, "other": {}})
    ax = study.plot_error()
    ax.figure.canvas.draw()
    assert "oops" in ax.get_legend().get_texts()[0].get_text()
    assert "&lt;b&gt;" in study._repr_html_() and name in str(study)
