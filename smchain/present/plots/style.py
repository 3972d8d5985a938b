"""The look that all plots share, set on each Axes and never in matplotlib's global state."""

from __future__ import annotations

import contextlib
import contextvars
import io
import itertools
import textwrap
from collections.abc import Container, Hashable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from smchain.present.blocks import printable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colour-blind safe palette.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
LINE_COLOURS = PALETTE[:7]  # Yellow is too pale for a line.
UP_COLOUR, DOWN_COLOUR = PALETTE[:2]
UP_COLOURS = (UP_COLOUR, "#009E73", "#56B4E9", "#777777")  # for several up states
DOWN_COLOURS = (DOWN_COLOUR, "#000000", "#CC79A7", "#E69F00", "#7A3500", "#882255")  # for several down states
INK = "#333333"
MARKERS = "os^Dv<>P"
_IS_DETACHED = contextvars.ContextVar("is_detached", default=False)


def plain(text: object) -> str:
    """A user's text, safe from matplotlib's `$...$` mathematics."""
    return str(text).replace("$", r"\$")


def styled_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """The given Axes as it is, or a new one in the package's style."""
    if ax is not None:
        return ax
    return restyle(new_figure(size).add_subplot())


def new_figure(size: tuple[float, float]) -> Figure:
    """An empty figure, which pyplot knows unless figures are detached."""
    from smchain.present.plots.fonts import AnyScriptFigure

    if _IS_DETACHED.get():
        return AnyScriptFigure(figsize=size, layout="constrained")
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained", FigureClass=AnyScriptFigure)


@contextlib.contextmanager
def detached_figures() -> Iterator[None]:
    """Keep new figures away from pyplot, which would look for a screen and hold on to them."""
    token = _IS_DETACHED.set(True)
    try:
        yield
    finally:
        _IS_DETACHED.reset(token)


def restyle(ax: Axes) -> Axes:
    """Give an Axes a light grid and an open frame."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E6E6E6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def legend_above(ax: Axes, columns: int) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small", borderaxespad=0)


def legend_beside(ax: Axes, handles: Sequence[Artist] | None = None, title: str | None = None) -> None:
    ax.legend(handles=handles, title=title, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")


def state_colours(states: Iterable[Hashable], down: Container[Hashable]) -> list[str]:
    """Cool colours for the up states, and warm ones for the down states."""
    cool, warm = itertools.cycle(UP_COLOURS), itertools.cycle(DOWN_COLOURS)
    return [next(warm if state in down else cool) for state in states]


def png(figure: Figure, dots_per_inch: int) -> bytes:
    """The image of a figure made for the purpose. `savefig` would draw it twice, once only for its layout."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    file = io.BytesIO()
    figure.set(dpi=dots_per_inch, facecolor="white")
    FigureCanvasAgg(figure).print_png(file, pil_kwargs={"compress_level": 4})
    return file.getvalue()


def shortened(text: object, most: int = 40) -> str:
    """A user's text for a label. It is cut in the middle, since names often differ only at their end."""
    line = printable(text)
    return line if len(line) <= most else f"{line[: most // 2]}…{line[1 - (most + 1) // 2 :]}"


def wrapped(text: object, width: int = 18, lines: int = 3) -> str:
    """A user's text over a few short lines, safe for matplotlib."""
    return plain("\n".join(textwrap.wrap(shortened(text, width * lines), width)))


def legend_text(text: object) -> str:
    """A user's text for a legend, from which matplotlib would drop a label that begins with an underscore."""
    label = plain(shortened(text))
    return f" {label}" if label.startswith("_") else label
