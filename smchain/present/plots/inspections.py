"""Plots of inspections: the visits themselves, and the shares of the states beside a fit's."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from smchain.base.arguments import whole_number
from smchain.inference.fits.semi_markov import Fit
from smchain.present.numbers import time_label, unit_for
from smchain.present.plots.style import DOWN_COLOURS, INK, legend_text, plain, shortened, styled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.inference.fits.inspections.base import InspectedFit
    from smchain.trajectories.inspections import Inspections

_UP_COLOURS = ("#0072B2", "#009E73", "#E69F00", "#56B4E9", "#777777")
_MARKERS = "os^Dv<>P"
_MOST_NAMES = 50


def _styles(log: Inspections) -> list[tuple[str, str, str]]:
    """A label, a colour and a marker for each state."""
    up, down = itertools.cycle(_UP_COLOURS), itertools.cycle(DOWN_COLOURS)
    return [
        (legend_text(state), next(down if state in log.down else up), marker)
        for state, marker in zip(log.states, itertools.cycle(_MARKERS))
    ]


def plot_visits(log: Inspections, ax: Axes | None, units: Iterable[Hashable] | None, max_units: int) -> Axes:
    fleet, codes = len(log.units), log.codes_of(units)
    if units is None:
        codes = np.linspace(0, fleet - 1, min(fleet, whole_number(max_units, "max_units"))).round().astype(int)
    shown = log.records.take(np.isin(log.records.unit, codes))
    ax, rows = styled_axes(ax, (8.0, 2.0 + min(0.11 * len(codes), 6.0))), np.searchsorted(codes, shown.unit)
    unit, size = unit_for(log.clock, shown.time.max())
    is_dated = not isinstance(log.clock.origin, int | float)
    times = log.moments(shown.time).to_numpy() if is_dated else shown.time / size + log.clock.origin
    firsts = shown.is_first
    ax.hlines(rows[firsts], times[firsts], times[np.roll(firsts, -1)], color="#CCCCCC", linewidth=0.8, zorder=1)
    styles = [*_styles(log), *[("one of a set", "#999999", "x")] * bool(log.sets)]
    for code, (label, colour, marker) in enumerate(styles):
        own = np.minimum(shown.seen, len(log.states)) == code
        ax.plot(times[own], rows[own], marker, color=colour, markersize=4, label=label)
    named = np.arange(len(codes))[:: -(-len(codes) // _MOST_NAMES)]
    ax.set_yticks(named, [plain(shortened(log.units[code], 20)) for code in codes[named]], fontsize=7)
    ax.set(ylim=(len(codes) - 0.5, -0.5), ylabel="Unit", xlabel="Date" if is_dated else plain(time_label(unit)))
    ax.grid(False)
    if len(codes) < fleet:
        ax.set_title(f"Showing {len(codes):,} of {fleet:,} units", loc="left", fontsize="small")
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, frameon=False, fontsize="small")
    return ax


def plot_prevalence(fit: InspectedFit, ax: Axes | None, bins: int) -> Axes:
    ax, table, states = styled_axes(ax), fit.prevalence(bins), len(fit.states)
    times = fit.clock.numbers(table["time"])[::states]
    grid, (unit, size) = np.linspace(0, 1.03 * times.max(), 120), unit_for(fit.clock, times.max())
    if isinstance(fit, Fit):  # A chain stands still between its steps.
        grid = np.unique(np.rint(grid / fit.clock.step_number)) * fit.clock.step_number
    expected, observed = fit.expected_shares(grid), table["observed"].to_numpy().reshape(-1, states)
    for code, (label, colour, marker) in enumerate(_styles(fit.inspections)):
        ax.plot(grid / size, expected[:, code], color=colour, linewidth=1.4)
        ax.plot(times / size, observed[:, code], marker, color=colour, markersize=4.5, label=label, clip_on=False)
    ax.plot([], [], color=INK, linewidth=1.4, label="fitted")
    ax.set(ylim=(0, 1), xlim=(0, None), ylabel="Share of the units seen in the state")
    ax.set_xlabel(plain(f"Time since the first visit ({unit})"))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize="small", borderaxespad=0.3)
    return ax
