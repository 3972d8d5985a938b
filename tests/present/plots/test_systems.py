import itertools
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import smchain as smc
from smchain.datasets import deferred_repair
from tests.systems.examples import Graph


def test_the_drawing_shows_every_event_and_arrow_without_overlap():
    system = smc.load(Path(__file__).parents[2] / "storage" / "saved" / "systems" / "bdmp_v1.toml")
    ax = system.plot()
    ax.figure.canvas.draw()
    assert {text.get_text().split("\n")[0] for text in ax.texts} >= {*system.gates, *system.leaves, "2 of 3"}
    assert sum(getattr(text, "arrow_patch", None) is not None for text in ax.texts) == 2
    extents = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert not any(first.overlaps(second) for first, second in itertools.combinations(extents, 2))


def test_names_are_not_read_as_mathematics_and_a_repeated_event_is_dashed():
    name = r"$\bad$"
    ax = plt.subplots()[1]
    assert smc.FaultTree("g", {"g": smc.Or(name, smc.And(name, "b"))}, [name, "b"]).plot(ax) is ax
    ax.figure.canvas.draw()
    assert [text.get_bbox_patch().get_linestyle() for text in ax.texts if "bad" in text.get_text()] == ["-", "--"]


def test_a_tree_too_large_to_read_is_refused():
    names = [f"x{number}" for number in range(300)]
    with pytest.raises(smc.LimitError, match="subsystem"):
        smc.FaultTree("g", {"g": smc.Or(*names)}, names).plot()


def test_the_comparison_plot_draws_the_table():
    comparison = smc.compare_approximations(deferred_repair(), [1e4, 0, 10], ["bracket", "sri", "mttf"])
    ax = comparison.plot()
    lines = {line.get_label(): line for line in ax.lines}
    assert list(lines) == ["bracket", "bracket, lower bound", "sri", "mttf (not guaranteed)"]
    np.testing.assert_array_equal(lines["sri"].get_ydata(), comparison.table["sri"][[10, 1e4]])
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "Unreliability")


def test_a_system_that_cannot_fail_is_plotted_on_linear_axes():
    assert smc.compare_approximations(Graph({}), [1, 2]).plot().get_yscale() == "linear"
