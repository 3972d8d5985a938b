import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.patches import FancyBboxPatch

from smchain.present.plots.models.diagram import plot_diagram
from smchain.present.plots.models.diagram_layout import place_boxes, route_arrows
from tests.chains import three_state


def boxes(ax):
    return [patch for patch in ax.patches if isinstance(patch, FancyBboxPatch)]


def test_a_chain_shows_its_states_probabilities_and_down_state():
    ax = three_state().plot()
    assert [text.get_text() for text in ax.texts] == ["1", "2", "3", "1", "0.95", "0.05", "1", "down state"]
    first, second, third, _ = (box.get_edgecolor() for box in boxes(ax))
    assert first == second != third


@pytest.mark.parametrize("size", [None, (3, 2)])
def test_long_names_fit_their_boxes_at_any_size(size):
    states = ["running", "failed, and waiting for the spare parts", "$x^$"]
    edges = dict.fromkeys(itertools.product(states, states), 0.99996)
    ax = plot_diagram(states, edges, ax=None if size is None else plt.subplots(figsize=size)[1])
    ax.figure.canvas.draw()
    for text, box in zip(ax.texts[:3], boxes(ax), strict=True):
        assert all(box.get_window_extent().contains(*corner) for corner in text.get_window_extent().corners())
    numbers = [text.get_window_extent() for text in ax.texts if text.get_text() == "0.99996"]
    assert len(numbers) == 9 and not any(a.overlaps(b) for a, b in itertools.combinations(numbers, 2))


@settings(max_examples=15)
@given(st.integers(1, 15), st.integers(0, 30), st.integers(0, 1000))
def test_boxes_never_overlap_and_each_arrow_joins_its_own_two(count, edges, seed):
    rng = np.random.default_rng(seed)
    sizes, links = rng.uniform(30, [120, 52], (count, 2)), np.unique(rng.integers(count, size=(edges, 2)), axis=0)
    centres = place_boxes(sizes, links)
    for i, j in itertools.combinations(range(count), 2):
        assert (np.abs(centres[i] - centres[j]) > (sizes[i] + sizes[j]) / 2).any()
    for link, arrow in zip(links, route_arrows(centres, sizes, links), strict=True):
        gaps = (np.abs(arrow[[0, -1]] - centres[link]) - sizes[link] / 2).max(axis=1)
        assert (gaps >= 0).all() and (gaps < 12).all()


def test_many_states_are_drawn_as_a_matrix():
    ax = plot_diagram(range(100), {(i, (i + 1) % 100): i + 1.0 for i in range(100)})
    grid = ax.images[0].get_array()
    assert grid.count() == 100 and grid[41, 42] == 42 and "100 states" in ax.get_title("left")
