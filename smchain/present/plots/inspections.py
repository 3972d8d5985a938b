"""Plots of inspections: the visits themselves, and the shares of the states beside a fit's."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from smchain.inference.fits.semi_markov import Fit
from smchain.present.numbers import time_label, unit_for
from smchain.present.plots.style import (
    INK,
    MARKERS,
    legend_above,
    legend_beside,
    legend_text,
    plain,
    state_colours,
    styled_axes,
)
from smchain.present.plots.timeline import chosen_units, unit_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.inference.fits.inspections.base import InspectedFit
    from smchain.trajectories.inspections import Inspections


def _styles(log: Inspections) -> list[tuple[str, str, str]]:
    """A label, a colour and a marker for each state."""
    return list(zip(map(legend_text, log.states), state_colours(log.states, log.down), itertools.cycle(MARKERS)))


def plot_visits(log: Inspections, ax: Axes | None, units: Iterable[Hashable] | None, max_units: int) -> Axes:
    codes = chosen_units(log, units, max_units)
    shown = log.records.take(np.isin(log.records.unit, codes))
    ax, rows = styled_axes(ax, (8.0, 2.0 + min(0.11 * len(codes), 6.0))), np.searchsorted(codes, shown.unit)
    unit, size = unit_for(log.clock, shown.time.max())
    is_dated = not isinstance(log.clock.origin, int | float)
    times = log.moments(shown.time).to_numpy() if is_dated else shown.time / size + log.clock.origin
    firsts = shown.is_first
    ax.hlines(rows[firsts], times[firsts], times[np.roll(firsts, -1)], color="#CCCCCC", linewidth=0.8, zorder=1)
    styles = _styles(log)
    if log.sets:
        styles.append(("one of a set", "#999999", "x"))
    for code, (label, colour, marker) in enumerate(styles):
        own = np.minimum(shown.seen, len(log.states)) == code
        ax.plot(times[own], rows[own], marker, color=colour, markersize=4, label=label)
    ax.set_xlabel("Date" if is_dated else plain(time_label(unit)))
    unit_axis(ax, log, codes, is_spread=units is None)
    legend_beside(ax)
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
    legend_above(ax, 5)
    return ax
