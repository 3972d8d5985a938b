"""The state diagram."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, to_rgb
from matplotlib.patches import FancyBboxPatch, Polygon
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from smchain.present.numbers import short_text
from smchain.present.plots.fonts import font_for
from smchain.present.plots.models.diagram_layout import place_boxes, place_numbers, route_arrows
from smchain.present.plots.style import DOWN_COLOUR, INK, UP_COLOUR, plain, shortened, styled_axes, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_STATES, MOST_ARROWS = 24, 48
_NAME_SIZE, _NUMBER_SIZE = 10.5, 8.5  # points
_LARGEST_FIGURE = np.array([12.0, 10.0])  # inches
_ARROW_COLOUR = "#666666"


class _ScaledText(Text):
    """Text whose size is in data units, so that names keep fitting their boxes however the Axes is resized."""

    def __init__(self, place: np.ndarray, text: str, size: float, **style: Any) -> None:
        super().__init__(place[0], place[1], text, color=INK, fontsize=size, ha="center", va="center_baseline")
        self._size = size
        self.set(zorder=4, in_layout=False, **style)

    def draw(self, renderer: Any) -> None:
        self.set_fontsize(self._size * self.get_transform().get_matrix()[0, 0] / renderer.points_to_pixels(1))
        super().draw(renderer)


def plot_diagram(
    states: Iterable[Hashable],
    edges: Mapping[tuple[Hashable, Hashable], float],
    down: Iterable[Hashable] = (),
    ax: Axes | None = None,
) -> Axes:
    """Draw a box for each state and an arrow, with its probability or rate, for each edge.

    Where that would be a tangle, draw the matrix of the edges instead.
    """
    labels, failed = list(states), set(down)
    codes = {state: code for code, state in enumerate(labels)}
    links = np.array([(codes[i], codes[j]) for (i, j), value in edges.items() if value], dtype=int).reshape(-1, 2)
    values = np.array([value for value in edges.values() if value], dtype=float)
    is_down = np.array([state in failed for state in labels])
    if len(labels) > MOST_STATES or np.count_nonzero(links[:, 0] != links[:, 1]) > MOST_ARROWS:
        return _matrix(labels, links, values, is_down, ax)
    return _boxes_and_arrows(labels, links, values, is_down, ax)


def _extent(text: str, size: float) -> tuple[float, float]:
    lines, font = text.replace(r"\$", "$").split("\n"), font_for(text, size)
    width = max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines)
    return width, 1.2 * size * len(lines)


def _boxes_and_arrows(
    labels: list[Hashable], links: np.ndarray, values: np.ndarray, is_down: np.ndarray, ax: Axes | None
) -> Axes:
    names, numbers = [wrapped(state, 16) for state in labels], [short_text(value, True) for value in values]
    sizes = np.maximum(np.array([_extent(name, _NAME_SIZE) for name in names]) + np.array([18, 14]), 30)
    number_sizes = np.array([_extent(number, _NUMBER_SIZE) for number in numbers]).reshape(-1, 2) + 2
    centres = place_boxes(sizes, links)
    arrows = route_arrows(centres, sizes, links)
    places = place_numbers(centres, sizes, links, arrows, number_sizes)

    corners = [centres - sizes / 2, centres + sizes / 2, places - number_sizes / 2, places + number_sizes / 2]
    points = np.concatenate([*corners, *arrows])
    low, high = points.min(axis=0) - 8, points.max(axis=0) + 8
    if is_down.any():
        low[1] -= 20
    inches = 1.15 * (high - low) / 72
    ax = styled_axes(ax, tuple(np.maximum(inches * min(1, (_LARGEST_FIGURE / inches).min()), (3.0, 1.4))))
    # A small diagram in a large Axes gets a margin rather than huge letters.
    room = np.asarray(ax.bbox.size) * 72 / ax.figure.dpi
    middle, reach = (low + high) / 2, np.maximum(high - low, room / 1.4) / 2
    ax.set(xlim=middle[0] + reach[0] * np.array([-1, 1]), ylim=middle[1] + reach[1] * np.array([-1, 1]), aspect=1)
    ax.set_axis_off()

    for name, centre, size, failed in zip(names, centres, sizes, is_down, strict=True):
        _box(ax, centre, size, failed)
        ax.add_artist(_ScaledText(centre, name, _NAME_SIZE, va="center"))
    for arrow, number, place in zip(arrows, numbers, places, strict=True):
        _arrow(ax, arrow)
        backing = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
        ax.add_artist(_ScaledText(place, number, _NUMBER_SIZE, bbox=backing))
    if is_down.any():
        _box(ax, low + np.array([16, 11]), np.array([14, 9]), True)
        ax.add_artist(_ScaledText(low + np.array([28, 11]), "down state", _NUMBER_SIZE, ha="left"))
    return ax


def _box(ax: Axes, centre: np.ndarray, size: np.ndarray, is_down: bool) -> None:
    """Down states differ in shape and weight as well as in colour."""
    colour = DOWN_COLOUR if is_down else UP_COLOUR
    shape = f"round,pad=0,rounding_size={1.5 if is_down else 9}"
    tint = tuple(1 - 0.14 * (1 - np.array(to_rgb(colour))))
    style: dict[str, Any] = {"facecolor": tint, "edgecolor": colour, "linewidth": 2.0 if is_down else 1.1, "zorder": 3}
    ax.add_patch(FancyBboxPatch(tuple(centre - size / 2), size[0], size[1], boxstyle=shape, **style))


def _arrow(ax: Axes, points: np.ndarray) -> None:
    tip = points[-1]
    shaft = points[: np.flatnonzero(np.linalg.norm(points - tip, axis=1) > 6)[-1] + 1]
    back = (shaft[-1] - tip) / np.linalg.norm(shaft[-1] - tip)
    across = np.array([-back[1], back[0]])
    ax.plot(*np.r_[shaft, [tip + 4 * back]].T, color=_ARROW_COLOUR, linewidth=1.0, zorder=2)
    head = [tip, tip + 7.5 * back + 2.9 * across, tip + 7.5 * back - 2.9 * across]
    ax.add_patch(Polygon(head, color=_ARROW_COLOUR, linewidth=0, zorder=2))


def _matrix(
    labels: list[Hashable], links: np.ndarray, values: np.ndarray, is_down: np.ndarray, ax: Axes | None
) -> Axes:
    count, cells = len(labels), min(len(labels), 200)
    ax = styled_axes(ax, (8.0, 7.0))
    # With more states than cells, a cell shows the largest value among those that it covers.
    grid = np.zeros((cells, cells))
    np.maximum.at(grid, tuple((links * cells // count).T), values)
    least, most = (values.min(), values.max()) if len(values) else (1, 1)
    scale = LogNorm(least, most) if most > 100 * least else Normalize(0, most)
    edge = count - 0.5
    picture: dict[str, Any] = {"cmap": colormaps["cividis_r"], "norm": scale, "interpolation": "nearest"}
    image = ax.imshow(np.ma.masked_equal(grid, 0), extent=(-0.5, edge, edge, -0.5), **picture)
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label="Probability or rate")
    ax.grid(False)
    if count <= 50:
        names = [
            plain(shortened(state, 20)) + (" (down)" if failed else "")
            for state, failed in zip(labels, is_down, strict=True)
        ]
        ax.set_xticks(range(count), names, rotation=90, fontsize=min(9, 320 / count))
        ax.set_yticks(range(count), names, fontsize=min(9, 320 / count))
    if count <= 12:
        for (source, target), value in zip(links, values, strict=True):
            colour = "white" if scale(value) > 0.5 else "black"
            ax.text(target, source, short_text(value, True), ha="center", va="center", fontsize=7, color=colour)
    which = "state" if count <= 50 else "state, by position"
    ax.set(xlabel=f"To {which}", ylabel=f"From {which}")
    ax.set_title(f"{count:,} states and {len(values):,} transitions: too many for arrows", loc="left", fontsize="small")
    return ax
