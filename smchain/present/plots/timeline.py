"""The timeline of a fleet: one bar a unit, coloured by state."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.collections import PolyCollection

from smchain.base.arguments import whole_number
from smchain.errors import SmchainError
from smchain.present.numbers import time_label, unit_for
from smchain.present.plots.style import DOWN_COLOURS, legend_text, plain, shortened, styled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.trajectories.core import Trajectories
    from smchain.trajectories.sojourns import Sojourns

# Up states are pale and cool, and down states strong and warm, so that they differ in lightness as well as hue.
_UP = ("#C9E0F0", "#56B4E9", "#7FCEB9", "#0072B2", "#B5B5B5", "#009E73")
_MOST_BARS, _MOST_NAMES, _MOST_IN_LEGEND = 20_000, 50, 12


def plot_timeline(
    paths: Trajectories,
    ax: Axes | None = None,
    *,
    units: Hashable | Iterable[Hashable] | None = None,
    max_units: int = 50,
) -> Axes:
    """Draw the histories of `units`, or of at most `max_units` spread evenly over the fleet.

    Unobserved time is blank, and a down period is never thinner than a line. The title says what is left out.
    """
    max_units = whole_number(max_units, "max_units")
    if not len(paths.arrays):
        raise SmchainError("There is nothing to draw: the trajectories hold no stay.")
    fleet = len(paths.units)
    if units is None:
        codes = np.linspace(0, fleet - 1, min(fleet, max_units)).round().astype(int)
    else:
        paths = paths.select(units)
        codes = np.arange(len(paths.units))
    bars = paths.arrays.take(np.isin(paths.arrays.unit, codes))
    remarks = []
    if len(codes) < fleet:
        remarks.append(f"{len(codes):,} of {fleet:,} units" + (", spread evenly" if units is None else ""))
    if len(bars) > _MOST_BARS:
        remarks.append(f"the first {_MOST_BARS:,} of their {len(bars):,} stays")
        bars = bars.take(np.argsort(bars.start, kind="stable")[:_MOST_BARS])

    ax = styled_axes(ax, (8.0, 1.7 + min(0.3 * len(codes), 1.2 + 0.1 * len(codes), 7.0)))
    _draw_bars(ax, paths, bars, np.searchsorted(codes, bars.unit), _time_axis(ax, paths, bars))
    named = np.arange(len(codes))[:: -(-len(codes) // _MOST_NAMES)]
    names = [_unit_name(paths.units[code]) for code in codes[named]]
    ax.set_yticks(named, names, fontsize=7 if len(named) > 20 else 9)
    ax.tick_params(axis="y", length=0)
    ax.set(ylim=(len(codes) - 0.5, -0.5), ylabel="Unit")
    ax.grid(False)
    if remarks:
        ax.set_title("Showing " + "; ".join(remarks), loc="left", fontsize="small")
    return ax


def _unit_name(label: Hashable) -> str:
    return plain(shortened(" / ".join(map(str, label)) if isinstance(label, tuple) else label, 20))


def _time_axis(ax: Axes, paths: Trajectories, bars: Sojourns) -> np.ndarray:
    """Label the time axis, and return where on it each bar begins and ends."""
    clock = paths.clock
    ends = np.array([bars.start, bars.start + bars.duration]) * clock.step_number
    if isinstance(clock.origin, pd.Timestamp):
        ends += dates.date2num(clock.origin)
        locator = dates.AutoDateLocator(clock.origin.tz, minticks=3, maxticks=8)
        ax.xaxis_date(clock.origin.tz)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, clock.origin.tz))
        ax.set_xlabel("Date")
    else:
        unit, size = unit_for(clock, ends.max())
        ends = ends / size + (0 if clock.has_timestamps else clock.origin)
        ax.set_xlabel(plain(time_label(unit)))
    ax.set_xlim(ends.min(), max(ends.max(), ends.min() + clock.step_number))
    return ends


def _draw_bars(ax: Axes, paths: Trajectories, bars: Sojourns, rows: np.ndarray, ends: np.ndarray) -> None:
    is_down = np.array([state in paths.down for state in paths.states])
    time_in = np.bincount(paths.arrays.state, paths.arrays.duration, len(is_down))
    up, down = itertools.cycle(_UP if is_down.any() else _UP[:4] + DOWN_COLOURS), itertools.cycle(DOWN_COLOURS)
    corners = np.stack([ends[[0, 1, 1, 0]].T, rows[:, None] + np.array([-0.38, -0.38, 0.38, 0.38])], axis=2)
    handles = []
    # The commonest up state comes first: it takes the palest colour, and rare ones are drawn over it.
    for code in np.lexsort((-time_in * ~is_down, is_down)):
        colour, own = next(down if is_down[code] else up), bars.state == code
        if own.any():
            # An outline keeps brief sojourns visible, but among very many it would exaggerate them.
            is_brief = (is_down[code] or time_in[code] < 0.05 * time_in.sum()) and own.sum() < 200 * (rows.max() + 1)
            name = legend_text(paths.states[code]) + (
                " (down)" if is_down[code] and paths.states[code] != "down" else ""
            )
            style: dict[str, Any] = {
                "facecolors": colour,
                "edgecolors": colour,
                "linewidths": 0.5 if is_brief else 0,
                "label": name,
            }
            handles.append(ax.add_collection(PolyCollection(corners[own], **style), autolim=False))
    heading = f"{_MOST_IN_LEGEND} of {len(handles)} states" if len(handles) > _MOST_IN_LEGEND else None
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    ax.legend(handles=handles[:_MOST_IN_LEGEND], title=heading, frameon=False, fontsize="small", **place)
