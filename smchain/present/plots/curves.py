"""The plot of an Estimate: a curve with its band, a grid of them, or dots with whiskers."""

from __future__ import annotations

import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from smchain.errors import LimitError, SmchainError
from smchain.present.numbers import time_label, time_text, unit_for
from smchain.present.plots.style import (
    INK,
    LINE_COLOURS,
    legend_above,
    legend_text,
    new_figure,
    plain,
    restyle,
    shortened,
    styled_axes,
    wrapped,
)
from smchain.present.text.estimates import cells, interval_name, label_text, title, value_unit

if TYPE_CHECKING:
    from smchain.inference.estimate import Estimate

MOST_GRID_STATES, MOST_CURVES, MOST_DOTS = 10, 24, 100
_DASHES = ("-", "-.", (0, (6, 1.5)), (0, (4, 1, 1, 1, 1, 1)))
_MARKED_UP_TO = 12  # times


@dataclass
class _Drawn:
    """What an Axes already shows, so that the next estimate takes the same units and another colour."""

    time_unit: tuple[str, float]
    value_unit: tuple[str, float]
    names: set[str] = field(default_factory=set)
    series: int = 0
    rows: list[str] = field(default_factory=list)


_DRAWN: weakref.WeakKeyDictionary[Axes, _Drawn] = weakref.WeakKeyDictionary()


def plot_estimate(
    estimate: Estimate, truth: object = None, ax: Axes | np.ndarray | None = None, **options: Any
) -> Axes | np.ndarray:
    """Draw an estimate, and return the Axes, or an array of them for a matrix function.

    `label` names it in the legend, `band=False` leaves out the interval, and other options, such as `color`, go
    to matplotlib's `plot`.
    """
    layout, exact = estimate.layout, _exact_numbers(estimate, truth)
    if layout.shape[0] > 1 and layout.labels is not None and layout.labels.nlevels == 2 and not isinstance(ax, Axes):
        return _grid(estimate, exact, ax, **options)
    if ax is not None and not isinstance(ax, Axes):
        raise SmchainError(f"ax must be one matplotlib Axes for the {estimate.name}, not {type(ax).__name__}.")
    return (_curves if layout.shape[0] > 1 else _dots)(estimate, exact, ax, **options)


def _exact_numbers(estimate: Estimate, truth: Any) -> np.ndarray | None:
    """A model's answer as `[time, label]`, matched to the estimate by time and by label."""
    if truth is None:
        return None
    layout, own = estimate.layout, estimate.estimate
    mismatch = SmchainError(f"truth must be a model's {estimate.name} at the same times and for the same states.")
    try:
        if isinstance(own, pd.Series | pd.DataFrame) and type(truth) is type(own):
            for axis, (wanted, given) in enumerate(zip(own.axes, truth.axes, strict=True)):
                if not wanted.equals(given):
                    places = given.get_indexer(wanted)
                    if places.min() < 0:
                        raise mismatch
                    truth = truth.take(places, axis=axis)
        values: Any = np.asarray(truth).ravel()
        if layout.quantity == "duration" and layout.clock.has_timestamps:
            values = [each if each == np.inf else layout.clock.numbers(each)[0] for each in values.astype(object)]
        return np.asarray(values, dtype=float).reshape(layout.shape)
    except (TypeError, ValueError, pd.errors.InvalidIndexError):
        raise mismatch from None


def _times(estimate: Estimate) -> np.ndarray:
    return estimate.layout.clock.numbers(estimate.layout.times)


def _drawn_on(ax: Axes, estimate: Estimate) -> _Drawn:
    if ax not in _DRAWN or not ax.has_data():
        values = np.abs(
            np.where(np.isinf(estimate.numbers.estimate), estimate.numbers.lower, estimate.numbers.estimate)
        )
        longest = 0.0 if estimate.layout.times is None else _times(estimate).max()
        typical = values[np.isfinite(values)].max(initial=0)
        _DRAWN[ax] = _Drawn(unit_for(estimate.layout.clock, longest), value_unit(estimate, typical))
    _DRAWN[ax].names.add(title(estimate))
    return _DRAWN[ax]


def _value_label(drawn: _Drawn) -> str:
    unit = drawn.value_unit[0]
    return plain(" and ".join(sorted(drawn.names)) + (f" ({unit})" if unit else ""))


def _next_style(drawn: _Drawn, options: dict[str, Any]) -> dict[str, Any]:
    lap, place = divmod(drawn.series, len(LINE_COLOURS))
    drawn.series += 1
    given = {{"c": "color", "ls": "linestyle", "lw": "linewidth"}.get(name, name): options[name] for name in options}
    return {"color": LINE_COLOURS[place], "linestyle": _DASHES[lap % len(_DASHES)], "linewidth": 1.6} | given


def _once(ax: Axes, label: str) -> str:
    """A legend label for the first artist that asks for it."""
    return "_" if label in ax.get_legend_handles_labels()[1] else label


def _plain_ticks(axis: Axis) -> None:
    """Write 0.9996 in full, where matplotlib would write 0.0006 and an offset of 0.999."""
    if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
        formatter.set_useOffset(False)


def _runs(marked: np.ndarray) -> np.ndarray:
    """The first and last position of each run of marks."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2) - [0, 1]


def _curve(
    ax: Axes, estimate: Estimate, column: int, exact: np.ndarray | None, label: str, band: bool, options: dict[str, Any]
) -> None:
    drawn, numbers, order = _drawn_on(ax, estimate), estimate.numbers, np.argsort(_times(estimate), kind="stable")
    times, size = _times(estimate)[order] / drawn.time_unit[1], drawn.value_unit[1]
    value, lower, upper = (part[order, column] / size for part in (numbers.estimate, numbers.lower, numbers.upper))
    marked, style = numbers.extrapolated[order, column], _next_style(drawn, options)
    if len(times) <= _MARKED_UP_TO:
        style = {"marker": "o", "markersize": 4} | style
    ax.plot(times, np.where(marked, np.nan, value), label=label, **style)
    if marked.any():
        joined = marked | np.append(marked[1:], False) | np.append(False, marked[:-1])
        ax.plot(times, np.where(joined, value, np.nan), **style)[0].set_linestyle(":")
    if band:
        name = _once(ax, interval_name(estimate)) if label == "estimate" else "_"
        step = style.get("drawstyle", "").partition("steps-")[2] or None
        _band(ax, times, lower, upper, color=style["color"], label=name, step=step)
    for first, last in _runs(marked):
        span = times[max(first - 1, 0)], times[last if last > 0 else 1]
        ax.axvspan(*span, color="#F1F1F1", linewidth=0, zorder=0, label=_once(ax, "extrapolated"))
    if exact is not None:
        ax.plot(times, exact[order, column] / size, "--", color=INK, linewidth=1.1, label=_once(ax, "truth"))
    _plain_ticks(ax.xaxis)
    _plain_ticks(ax.yaxis)
    ax.set_xmargin(0.01)


def _band(ax: Axes, times: np.ndarray, lower: np.ndarray, upper: np.ndarray, **style: Any) -> None:
    """An interval with no upper end runs off the top of the Axes, without stretching it."""
    style |= {"alpha": 0.2, "linewidth": 0}
    ax.fill_between(times, lower, upper, **style)
    if (endless := np.isinf(upper) & np.isfinite(lower)).any():
        ax.update_datalim(np.c_[times, lower][endless])
        limits = ax.dataLim.frozen()
        far = 1e3 * (np.abs(limits.intervaly).max() or 1.0)
        ax.fill_between(times, lower, far, where=endless, **style).set_label("_")
        ax.dataLim.set(limits)


def _is_void(estimate: Estimate) -> np.ndarray:
    """The labels whose value is certainly 0 throughout, such as a jump from a state to itself."""
    return ((estimate.numbers.estimate == 0) & (estimate.numbers.upper == 0)).all(axis=0)


def _columns(estimate: Estimate, most: int, what: str) -> np.ndarray:
    """The labels worth drawing on one Axes."""
    labels, void = estimate.layout.labels, _is_void(estimate)
    is_pairs = labels is not None and labels.nlevels == 2
    columns = np.flatnonzero(~void) if is_pairs and not void.all() else np.arange(len(void))
    if len(columns) > most:
        raise LimitError(
            f"This {estimate.name} makes {len(columns):,} {what}, and one Axes holds {most}. Ask for one state with "
            "start=, or plot a part of .to_frame()."
        )
    return columns


def _name(estimate: Estimate, column: int, label: object) -> str:
    labels = estimate.layout.labels
    parts = [] if label is None else [shortened(label)]
    return ": ".join(parts if labels is None else [*parts, label_text(labels[column], labels.nlevels)])


def _curves(
    estimate: Estimate,
    exact: np.ndarray | None,
    ax: Axes | None,
    label: object = None,
    band: bool = True,
    **options: Any,
) -> Axes:
    columns = _columns(estimate, MOST_CURVES, "curves")
    ax = styled_axes(ax)
    drawn = _drawn_on(ax, estimate)
    for column in columns:
        name = _name(estimate, column, label) or (estimate.name if drawn.series else "estimate")
        _curve(ax, estimate, column, exact, legend_text(name), band, options)
    ax.set(xlabel=plain(time_label(drawn.time_unit[0])), ylabel=_value_label(drawn))
    add_legend(ax)
    return ax


def _legend_entries(axes: Iterable[Axes]) -> tuple[list[Any], list[str]]:
    """Handles and names, with the estimates first. Extrapolation is shown as it is drawn: dots on grey."""
    entries: dict[str, Any] = {
        name: handle for ax in axes for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if "extrapolated" in entries:
        entries["extrapolated"] = entries["extrapolated"], Line2D([], [], color=INK, linestyle=":")
    names = sorted(entries, key=lambda name: name in ("extrapolated", "truth"))
    return [entries[name] for name in names], names


def add_legend(ax: Axes) -> None:
    handles, names = _legend_entries([ax])
    place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if len(names) > 7 else {"loc": "best"}
    ax.legend(handles, names, edgecolor="none", framealpha=0.9, fontsize="small", **place)


def _grid(
    estimate: Estimate, exact: np.ndarray | None, axes: Any, label: object = None, band: bool = True, **options: Any
) -> np.ndarray:
    labels: Any = estimate.layout.labels
    sources, targets = labels.unique(0), labels.unique(1)
    shape = len(sources), len(targets)
    if max(shape) > MOST_GRID_STATES:
        raise LimitError(
            f"A grid holds {MOST_GRID_STATES} states a side, and this {estimate.name} has {max(shape)}. "
            "Plot one row of it, with start=."
        )
    is_own = axes is None
    if is_own:
        side = np.clip(9 / max(shape), 1.5, 3.0)
        figure = new_figure((side * shape[1] + 0.8, 0.75 * side * shape[0] + 1))
        axes = figure.subplots(*shape, sharex=True, squeeze=False)
        for ax in axes.flat:
            restyle(ax).tick_params(labelsize=8)
            ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes = np.asarray(axes, dtype=object)
    if axes.shape != shape:
        raise SmchainError(f"ax must be one Axes or a {shape[0]} × {shape[1]} array of them, not {axes.shape}.")
    rows, columns = sources.get_indexer(labels.get_level_values(0)), targets.get_indexer(labels.get_level_values(1))
    for column, (ax, void) in enumerate(zip(axes[rows, columns], _is_void(estimate), strict=True)):
        _curve(ax, estimate, column, exact, "estimate" if label is None else legend_text(label), band, options)
        if void:
            ax.set_ylim(-0.05, 1.05)
    drawn, figure = _DRAWN[axes[rows[0], columns[0]]], axes[0, 0].figure
    for ax, state in zip(axes[0], targets, strict=True):
        ax.set_title(wrapped(f"to {state}"), fontsize=10)
    for ax, state in zip(axes[:, 0], sources, strict=True):
        ax.set_ylabel(wrapped(f"from {state}", 14))
    for ax in axes[-1]:
        ax.set_xlabel(plain(time_label(drawn.time_unit[0])))
    if is_own:
        figure.suptitle(_value_label(drawn))
    _grid_legend(figure, axes)
    return axes


def _grid_legend(figure: Any, axes: np.ndarray) -> None:
    for legend in [legend for legend in figure.legends if legend.get_gid() == __name__]:
        legend.remove()
    place = "outside lower center" if figure.get_constrained_layout() else "lower center"
    figure.legend(*_legend_entries(axes.flat), loc=place, ncols=4, frameon=False, fontsize="small").set_gid(__name__)


def _dots(
    estimate: Estimate,
    exact: np.ndarray | None,
    ax: Axes | None,
    label: object = None,
    band: bool = True,
    figures: bool = True,
    **options: Any,
) -> Axes:
    """One row a value, under those that the Axes already holds, with the figures in the right margin."""
    columns, layout, numbers = _columns(estimate, MOST_DOTS, "rows"), estimate.layout, estimate.numbers
    is_own = ax is None
    ax = styled_axes(ax, (7.2, max(2.2, 1.1 + 0.3 * len(columns))))
    drawn = _drawn_on(ax, estimate)
    size, style = drawn.value_unit[1], _next_style(drawn, options) | {"linestyle": "none"}
    for column in columns:
        row = len(drawn.rows)
        drawn.rows.append(plain(shortened(_name(estimate, column, label) or title(estimate))))
        value, lower, upper = (part[0, column] / size for part in (numbers.estimate, numbers.lower, numbers.upper))
        face = "white" if numbers.extrapolated[0, column] else style["color"]
        dot: dict[str, Any] = {"marker": "o", "markerfacecolor": face, "zorder": 3, **style}
        ax.plot([value], [row], **dot)
        if band and np.isfinite(upper):
            ax.plot([lower, upper], [row, row], color=style["color"], linewidth=style["linewidth"], marker="|")
        elif band and np.isfinite(lower):
            ax.plot([lower], [row], color=style["color"], marker="|")
            arrow = {"arrowstyle": "->", "color": style["color"], "linewidth": style["linewidth"], "shrinkA": 0}
            ax.annotate("", (1, row), (lower, row), ax.get_yaxis_transform(), "data", arrow)
        if exact is not None:
            ax.plot([exact[0, column] / size], [row], "x", color=INK, zorder=4, label=_once(ax, "truth"))
        if figures:
            text, interval, _ = cells(estimate, 0, column)
            caption = plain(f"{text}  ({interval})" if band and interval else text)
            ax.text(1.02, row, caption, transform=ax.get_yaxis_transform(), va="center", fontsize="small", color=INK)
    ax.set_yticks(range(len(drawn.rows)), drawn.rows)
    ax.set_ylim(len(drawn.rows) - 0.4, -0.6)
    if layout.labels is not None and layout.labels.name:
        ax.set_ylabel(plain(layout.labels.name).capitalize())
    finite = numbers.estimate[0, columns][np.isfinite(numbers.estimate[0, columns])]
    if is_own and len(finite) and numbers.lower[0, columns].min() > 0 and finite.max() > 200 * finite.min():
        ax.set_xscale("log")
    elif ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    _plain_ticks(ax.xaxis)
    when = "" if layout.times is None else plain(f" at {time_text(layout.clock, _times(estimate)[0])}")
    ax.set_xlabel(_value_label(drawn) + when + (f", with {interval_name(estimate)}" if band else ""))
    if numbers.extrapolated.any():
        ax.plot([], [], "o", color=INK, markerfacecolor="white", label=_once(ax, "extrapolated"))
    if ax.get_legend_handles_labels()[1]:
        legend_above(ax, 2)
    return ax
