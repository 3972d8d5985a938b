"""The report's plots of the log itself. Draw them within `style.detached_figures`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter

from smchain.base.clock import Clock
from smchain.inference.estimate import Estimate
from smchain.present.blocks import Picture
from smchain.present.findings import Findings
from smchain.present.numbers import time_label
from smchain.present.plots.curves import add_legend
from smchain.present.plots.pictures import SIZE, new_axes, picture
from smchain.present.plots.style import DOWN_COLOUR, INK, LINE_COLOURS, legend_text, plain, shortened, styled_axes

_MOST_BARS = 12


def _spans(periods: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    start, end = periods["start"], periods["end"]
    if start.dtype.kind != "M":
        return start.to_numpy(), end.to_numpy()
    return dates.date2num(start.dt.tz_localize(None)), dates.date2num(end.dt.tz_localize(None))


def _calendar_axis(ax: Axes, clock: Clock) -> None:
    if isinstance(clock.origin, pd.Timestamp):
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        ax.set_xlabel(plain(time_label(clock.unit_name)))
    ax.set_xmargin(0.01)


def _long_run(ax: Axes, value: Estimate | None, convert: np.ufunc = np.positive, scale: float = 1.0) -> None:
    if value is not None and 0 < float(value) < np.inf:
        ax.axhline(
            scale * convert(float(value)), color=INK, linestyle="--", linewidth=1, label="model, in the long run"
        )


def failures_by_period(findings: Findings) -> Picture:
    periods, ax = findings.periods, new_axes()
    assert periods is not None
    start, end = _spans(periods)
    scale, per = (findings.year, "year") if findings.year else (1.0, findings.clock.unit_name.removesuffix("s"))
    rate = scale * periods["failure_frequency"]
    ax.bar(start, rate, end - start, align="edge", color=DOWN_COLOUR, alpha=0.8, edgecolor="white", label="log")
    _long_run(ax, findings.headlines["mtbf"], np.reciprocal, scale)
    ax.set_ylabel(plain(f"Failures of one unit per {per}"))
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    _calendar_axis(ax, findings.clock)
    add_legend(ax)
    return picture(
        "failures_by_period", "Failure rate", "The failures of each period, for the time observed in it.", ax
    )


def availability_by_period(groups: Mapping[Hashable, Findings]) -> Picture:
    """One log's, under the label None, or those of several groups."""
    ax = new_axes()
    for (label, findings), colour in zip(groups.items(), LINE_COLOURS, strict=False):
        assert findings.periods is not None
        (start, end), share = _spans(findings.periods), findings.periods["availability"].to_numpy()
        gap = np.where(np.append(start[1:] > end[:-1], True), np.nan, share)
        name = "log" if label is None else legend_text(label)
        ax.plot(
            np.c_[start, end, end].ravel(), np.c_[share, share, gap].ravel(), color=colour, linewidth=1.6, label=name
        )
        if label is None:
            _long_run(ax, findings.headlines["steady_state_availability"])
    lowest = ax.dataLim.ymin
    margin = 0.15 * (1 - lowest) or 0.01
    ax.set_ylim(max(lowest - margin, -0.01), 1 + margin / 10)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.8g} %"))
    ax.set_ylabel("Share of time up")
    _calendar_axis(ax, findings.clock)
    add_legend(ax)
    return picture("availability", "Availability", "The share of each period that the units spent up.", ax)


def pareto(modes: pd.DataFrame) -> Picture:
    """Bars from the commonest mode down, with the running total."""
    names, counts = [plain(shortened(mode, 28)) for mode in modes.index], modes["failures"].tolist()
    if len(modes) > _MOST_BARS:
        names[_MOST_BARS - 1 :] = [f"{len(modes) - _MOST_BARS + 1} others"]
        counts[_MOST_BARS - 1 :] = [sum(counts[_MOST_BARS - 1 :])]
    shares, places = np.array(counts) / sum(counts), np.arange(len(counts))
    ax = styled_axes(None, (SIZE[0], max(2.2, 1.0 + 0.26 * len(counts))))
    ax.barh(places, shares, color=DOWN_COLOUR, alpha=0.8, label="share")
    ax.plot(shares.cumsum(), places, "o-", color=INK, markersize=4, linewidth=1, label="running total")
    ax.set_yticks(places, names)
    ax.set(xlim=(0, 1.03), ylim=(len(counts) - 0.4, -0.6), xlabel="Share of the failures")
    ax.xaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))
    ax.grid(axis="y", visible=False)
    ax.figure.legend(loc="outside upper right", ncols=2, frameon=False, fontsize="small")
    return picture("modes", "Pareto plot", "The failure modes, commonest first.", ax)
