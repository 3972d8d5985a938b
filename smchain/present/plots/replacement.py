"""The plot of a replacement policy: the cost against the age of renewal."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.present.numbers import level_text, unit_for
from smchain.present.plots.style import INK, LINE_COLOURS, legend_above, legend_text, plain, styled_axes
from smchain.present.text.replacement import figures, rate_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.models.replacement.policy import ReplacementPolicy


def plot_policy(policy: ReplacementPolicy[Any, Any], ax: Axes | None) -> Axes:
    ax, curve, ages = styled_axes(ax), policy.curve, figures(policy.age)
    unit, size = unit_for(policy.clock, curve["age"].to_numpy().max(initial=0))
    for state, age, colour in zip(policy.up_states, ages[:, 0], cycle(LINE_COLOURS)):
        rows = curve[[each == state for each in curve["state"]]]
        label = "planned renewal" if len(ages) == 1 else f"renewal in {state}"
        ax.plot(rows["age"] / size, rows["cost_rate"], color=colour, label=legend_text(label))
        if "lower" in rows:
            ax.fill_between(rows["age"] / size, rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0)
        if np.isfinite(age):
            lowest = np.interp(age, rows["age"], rows["cost_rate"])
            ax.plot(
                age / size, lowest, "o", color=colour, markeredgecolor="white", markersize=8, clip_on=False, zorder=3
            )
    unplanned = figures(policy.run_to_failure)[0, 0]
    ax.axhline(unplanned, color=INK, linestyle="--", linewidth=1, label="run to failure")
    if policy.replace:
        ax.plot([], [], "o", color=INK, label="best age")
    band = f"\nwith {level_text(policy.cost_rate.level)} band" if "lower" in curve else ""
    ax.set_xlabel(plain(f"Time in the state at which a unit is renewed ({unit})"))
    ax.set_ylabel(plain(rate_name(policy).capitalize() + band))
    # The cost grows without bound towards an age of 0.
    ax.set(xlim=(0, None), ylim=(0, 1.6 * unplanned or None))
    legend_above(ax, 2)
    return ax
