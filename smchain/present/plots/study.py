"""The plots of a simulation study."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smchain.base.clock import is_scalar, plain_numbers
from smchain.errors import SmchainError
from smchain.present.names import capitalised
from smchain.present.numbers import level_text
from smchain.present.plots.style import INK, PALETTE, legend_text, plain, shortened, styled_axes
from smchain.present.text.study import key_text
from smchain.studies.results import KEYS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.studies.results import Study

# Black is kept for the truth, and yellow is too faint for a line.
_COLOURS, _DASHES = PALETTE[:6], ("-", "--", "-.", ":")
_MOST_LINES = len(_COLOURS) * len(_DASHES)
_MOST_MARKERS = 30
_REACH = 5.0  # of the axis of standardised errors


def _chosen(study: Study, measure: str | None, wanted: Mapping[str, Any]) -> pd.DataFrame:
    """The table's rows for one measure and the values that the user named."""
    rows = study.table
    for key, values in {"measure": rows["measure"].iloc[0] if measure is None else measure, **wanted}.items():
        if key not in KEYS or key not in rows:
            names = ", ".join(name for name in KEYS if name in rows)
            raise SmchainError(f"This study's rows are chosen by {names}, not by {key}.")
        values = [values] if is_scalar(values) else list(values)
        values = study.clock.index(values) if key in ("horizon", "time") else values
        for value in values:
            if not (rows[key] == value).any():
                known = shortened(", ".join(map(key_text, rows[key].dropna().unique())), 200) or "none"
                raise SmchainError(f"The study has no {key} {value!s} here. It has: {known}.")
        rows = rows[rows[key].isin(values)]
    return rows


def _has_times(rows: pd.DataFrame) -> bool:
    return "time" in rows and rows["time"].nunique() > 1


def _name(rows: pd.DataFrame, keys: Sequence[str]) -> str:
    """What the first row holds under `keys`, in words."""
    texts = ((key, key_text(rows[key].iloc[0])) for key in keys)
    return ", ".join(f"{key} {text}" if key in ("horizon", "units", "time") else text for key, text in texts)


def _lines(rows: pd.DataFrame, along: Sequence[str]) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """The rows and style of each line: one for each value of the keys that are not `along` the axis."""
    keys = [key for key in KEYS if key in rows and key not in along and rows[key].nunique() > 1]
    groups = [group for _, group in rows.groupby(keys, sort=False)] if keys else [rows]
    if len(groups) > _MOST_LINES:
        raise SmchainError(f"This plot would have {len(groups)} lines. Choose fewer with {'=, '.join(keys)}=.")
    for number, group in enumerate(groups):
        dashes, colour = divmod(number, len(_COLOURS))
        label = ", ".join(legend_text(_name(group, [key])) for key in keys)
        yield group, {"color": _COLOURS[colour], "linestyle": _DASHES[dashes], "label": label or "estimate"}


def _one_method(rows: pd.DataFrame) -> pd.DataFrame:
    """Estimates and their errors are the same for every interval method."""
    return rows[rows["method"] == rows["method"].iloc[0]]


def _size_axis(study: Study, rows: pd.DataFrame, ax: Axes) -> tuple[list[str], pd.Series]:
    """Put the amount of data on a log axis. Return the keys that it stands for, and each row's amount."""
    horizon, unit = pd.Series(plain_numbers(rows["horizon"]), rows.index), study.clock.unit_name
    if rows["horizon"].nunique() == 1 and rows["units"].nunique() > 1:
        along, sizes, label = ["units"], rows["units"], "Units observed"
    elif rows["units"].nunique() == 1:
        along, sizes, label = ["horizon"], horizon, f"Horizon ({unit})"
    else:
        along, sizes, label = ["horizon"], horizon * rows["units"], f"Time observed over all units ({unit})"
    ax.set(xscale="log", xlabel=plain(label))
    if sizes.nunique() <= 7:
        ax.set_xticks(sizes.unique(), [key_text(size) for size in sizes.unique()])
        ax.set_xticks([], minor=True)
    return along, sizes


def _time_axis(study: Study, rows: pd.DataFrame, ax: Axes) -> tuple[list[str], pd.Series]:
    ax.set_xlabel(plain(f"Time ({study.clock.unit_name})"))
    return ["time"], pd.Series(plain_numbers(rows["time"]), rows.index)


def _in_order(group: pd.DataFrame, positions: pd.Series) -> tuple[pd.Series, pd.DataFrame]:
    x = positions[group.index].sort_values(kind="stable")
    return x, group.loc[x.index]


def _measure_text(rows: pd.DataFrame) -> str:
    name = rows["measure"].iloc[0]
    words = shortened(name.upper() if name in ("mttf", "mttr", "mtbf") else name.replace("_", " "), 50)
    one_time = "time" in rows and rows["time"].nunique() == 1
    return plain(f"{words} at {_name(rows, ['time'])}" if one_time else words)


def _finish(ax: Axes, ylabel: str) -> Axes:
    ax.set_ylabel(capitalised(ylabel))
    ax.legend(frameon=False, fontsize="small", ncols=1 + len(ax.get_legend_handles_labels()[0]) // 9)
    return ax


def plot_coverage(study: Study, measure: str | None, ax: Axes | None, wanted: Mapping[str, Any]) -> Axes:
    rows = _chosen(study, measure, wanted)
    if rows["coverage"].isna().all():
        raise SmchainError("These estimates have no intervals, so there is no coverage to plot.")
    ax = styled_axes(ax)
    along, positions = (_time_axis if _has_times(rows) else _size_axis)(study, rows, ax)
    for group, style in _lines(rows, along):
        x, group = _in_order(group, positions)
        ax.plot(x, 100 * group["coverage"], marker="o" if len(x) <= _MOST_MARKERS else "", markersize=4, **style)
    for level in sorted({study.levels[name] for name in rows["method"]}):
        noise = 2 * np.sqrt(level * (1 - level) / rows["replications"].iloc[0])
        label = f"{level_text(level)} ± 2 Monte Carlo SE"
        ax.axhspan(100 * (level - noise), 100 * min(level + noise, 1), color=INK, alpha=0.1, linewidth=0, label=label)
        ax.axhline(100 * level, color=INK, linewidth=0.8)
    return _finish(ax, f"Coverage of {_measure_text(rows)} (%)")


def plot_error(study: Study, measure: str | None, ax: Axes | None, wanted: Mapping[str, Any]) -> Axes:
    rows = _one_method(_chosen(study, measure, wanted))
    rows = rows[np.isfinite(rows["rmse"])]
    if not (rows["rmse"] > 0).any():
        raise SmchainError("No estimate here has a finite error above 0, so there is nothing to put on log axes.")
    ax = styled_axes(ax)
    along, sizes = _size_axis(study, rows, ax)
    ends = []
    for group, style in _lines(rows, [*along, "time", "label"]):
        errors = np.sqrt((group["rmse"] ** 2).groupby(sizes[group.index]).mean())
        ax.plot(errors.index, errors, marker="o", markersize=4, **style)
        ends.append((errors.iloc[-1] * np.sqrt(errors.index[-1])) or np.inf)
    if sizes.nunique() > 1:
        span = np.array([sizes.min(), sizes.max()], dtype=float)
        ax.plot(span, min(ends) / np.sqrt(span), color=INK, linewidth=0.9, linestyle=":", label="slope −1/2")
    ax.set_yscale("log")
    return _finish(ax, f"RMSE of {_measure_text(rows)}")


def plot_estimates(
    study: Study, measure: str | None, ax: Axes | None, replication: int, wanted: Mapping[str, Any]
) -> Axes:
    rows = _one_method(_chosen(study, measure, wanted))
    if replication not in range(total := rows["replications"].iloc[0]):
        raise SmchainError(f"replication must be a whole number from 0 to {total - 1}, not {replication!r}.")
    estimates, ax = study.estimates(rows.index), styled_axes(ax)
    if _has_times(rows):
        estimates = estimates[estimates["replication"] == replication]
        along, positions = _time_axis(study, estimates, ax)
    else:
        along, positions = _size_axis(study, estimates, ax)
    for group, style in _lines(estimates, along):
        x, group = _in_order(group, positions)
        if along == ["time"]:
            ax.plot(x, group["estimate"], linewidth=1.3, **style)
            continue
        by_size = group["estimate"].groupby(x)
        low, middle, high = (by_size.quantile(share, interpolation="nearest") for share in (0.05, 0.5, 0.95))
        style["label"] += ": median, middle 90 %"
        ax.plot(middle, marker="o", markersize=4, **style)
        ax.vlines(middle.index, low, high, color=style["color"], alpha=0.6)
    truths = estimates.groupby("label", sort=False, dropna=False) if "label" in estimates else [(None, estimates)]
    for number, (_, group) in enumerate(truths):
        truth = group["truth"].groupby(positions[group.index]).first()
        style = {"color": "black", "linestyle": "--", "linewidth": 1.1, "label": "_" if number else "truth"}
        if along == ["time"]:
            ax.plot(truth, **style)
        else:
            ax.axhline(truth.iloc[0], **style)
    return _finish(ax, _measure_text(rows))


def plot_normality(study: Study, measure: str | None, ax: Axes | None, wanted: Mapping[str, Any]) -> Axes:
    rows = _one_method(_chosen(study, measure, wanted))
    if _has_times(rows) and "time" not in wanted:
        rows = rows[rows["time"] == rows["time"].max()]
    estimates = study.estimates(rows.index)
    estimates["error"] = (estimates["estimate"] - estimates["truth"]) / estimates["se"]
    if not np.isfinite(estimates["error"]).any():
        raise SmchainError("No estimate here has a standard error above 0, so none can be standardised.")
    ax, edges = styled_axes(ax), np.linspace(-_REACH, _REACH, 26)
    for group, style in _lines(estimates, []):
        counts = np.histogram(group["error"].dropna(), edges)[0]
        if missing := len(group) - counts.sum():
            style["label"] += f" ({missing:,} off the axis or undefined)"
        ax.stairs(counts / len(group) / np.diff(edges), edges, linewidth=1.4, **style)
    grid = np.linspace(-_REACH, _REACH, 201)
    ax.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color="black", linewidth=1.1, label="normal law")
    ax.set(xlabel=f"(estimate − truth) / SE, for {_measure_text(rows)}", ylim=(0, 1.35 * ax.get_ylim()[1]))
    return _finish(ax, "density")
