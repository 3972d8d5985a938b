"""The timeline of a fleet: one bar a unit, coloured by state."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.collections import PolyCollection

from smchain.base.arguments import whole_number
from smchain.errors import SmchainError
from smchain.present.names import state_name, unit_text
from smchain.present.numbers import time_label, unit_for
from smchain.present.plots.style import DOWN_COLOURS, legend_beside, legend_text, plain, shortened, styled_axes

if TYPE_CHECKING:
    from matplotlib.artist import Artist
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

    Unobserved time is blank, and a down period is never thinner than a line. A failure with no time down is a
    cross. The title says what is left out.
    """
    codes = chosen_units(paths, units, max_units)
    if not len(paths.arrays):
        raise SmchainError("There is nothing to draw: the trajectories hold no stay.")
    bars, remarks = paths.arrays.take(np.isin(paths.arrays.unit, codes)), []
    if len(bars) > _MOST_BARS:
        remarks.append(f"the first {_MOST_BARS:,} of their {len(bars):,} stays")
        bars = bars.take(np.argsort(bars.start, kind="stable")[:_MOST_BARS])
    ax = styled_axes(ax, (8.0, 1.7 + min(0.3 * len(codes), 1.2 + 0.1 * len(codes), 7.0)))
    _draw_bars(ax, paths, bars, np.searchsorted(codes, bars.unit), _time_axis(ax, paths, bars))
    unit_axis(ax, paths, codes, is_spread=units is None, remarks=remarks)
    return ax


def chosen_units(paths: Trajectories, units: Hashable | Iterable[Hashable] | None, max_units: int) -> np.ndarray:
    """The codes of `units`, or of at most `max_units` spread evenly over the fleet."""
    fleet, max_units = len(paths.units), whole_number(max_units, "max_units")
    if units is None:
        return np.linspace(0, fleet - 1, min(fleet, max_units)).round().astype(int)
    if not len(codes := paths.codes_of(units)):
        raise SmchainError("There is nothing to draw: units selects no unit.")
    return codes


def unit_axis(ax: Axes, paths: Trajectories, codes: np.ndarray, is_spread: bool, remarks: Sequence[str] = ()) -> None:
    """Name the units down the side, and say in the title what is left out."""
    noun = "unit" if paths.weights is None else "row"  # A row with a count stands for several units.
    named = np.arange(len(codes))[:: math.ceil(len(codes) / _MOST_NAMES)]
    names = [plain(shortened(unit_text(paths.units[code]), 20)) for code in codes[named]]
    ax.set_yticks(named, names, fontsize=7 if len(named) > 20 else 9)
    ax.tick_params(axis="y", length=0)
    ax.set(ylim=(len(codes) - 0.5, -0.5), ylabel=noun.capitalize())
    ax.grid(False)
    if len(codes) < len(paths.units):
        remarks = [f"{len(codes):,} of {len(paths.units):,} {noun}s{', spread evenly' if is_spread else ''}", *remarks]
    if remarks:
        ax.set_title("Showing " + "; ".join(remarks), loc="left", fontsize="small")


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
    handles: list[Artist] = []
    # The commonest up state comes first: it takes the palest colour, and rare ones are drawn over it.
    for code in np.lexsort((-time_in * ~is_down, is_down)):
        colour, own = next(down if is_down[code] else up), bars.state == code
        name = legend_text(state_name(paths.states[code], paths.down))
        if own.any():
            # An outline keeps brief sojourns visible, but among very many it would exaggerate them.
            is_brief = (is_down[code] or time_in[code] < 0.05 * time_in.sum()) and own.sum() < 200 * (rows.max() + 1)
            style: dict[str, Any] = {
                "facecolors": colour,
                "edgecolors": colour,
                "linewidths": 0.5 if is_brief else 0,
                "label": name,
            }
            handles.append(ax.add_collection(PolyCollection(corners[own], **style), autolim=False))
        elif is_down[code] and (failed := bars.next_state == code).any():
            handles += ax.plot(
                ends[1, failed], rows[failed], "x", color=colour, markersize=5, label=name, clip_on=False
            )
    heading = f"{_MOST_IN_LEGEND} of {len(handles)} states" if len(handles) > _MOST_IN_LEGEND else None
    legend_beside(ax, handles[:_MOST_IN_LEGEND], heading)
