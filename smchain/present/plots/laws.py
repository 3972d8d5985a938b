"""A fit's sojourn laws against those of the log."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.base.clock import Clock
from smchain.errors import LimitError, SmchainError, UndefinedError
from smchain.inference.estimators.parametric.estimator import Parametric
from smchain.inference.fitting import fit_counts
from smchain.inference.parts import FitParts, KernelParts
from smchain.laws.families import Geometric
from smchain.present.numbers import unit_for
from smchain.present.plots.style import INK, PALETTE, new_figure, plain, restyle, shortened, styled_axes
from smchain.trajectories.sojourns import UNKNOWN_AGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smchain.inference.fits.semi_markov import Fit

_MOST_PANELS = 24
# Lengths spread over a wider ratio than this go on a logarithmic axis.
_WIDE = 50


def plot_laws(parts: FitParts, state: Hashable | None, ax: Axes | np.ndarray | None) -> Axes | np.ndarray:
    """One state's laws on an Axes, or with no `state` every state's on an array of them."""
    # In whole steps, so that each length asked for is exact.
    settings = replace(parts.settings, family=None, dependence="transition", censoring="product-limit", cluster=False)
    observed = fit_counts(replace(parts.counts, clock=Clock()), settings)
    left = np.flatnonzero(~observed.parts.estimator.kernel.absorbing).tolist()
    if state is not None:
        code = parts.space.code(state, "state")
        if code not in left:
            raise UndefinedError(f"No stay of known age in {state!r} is seen to end, so there is no law to draw.")
        if isinstance(ax, np.ndarray):
            raise SmchainError("With state=, ax must be one Axes.")
        return _plot_law(parts, observed, code, styled_axes(ax))
    if not left:
        raise UndefinedError("No stay of known age is seen to end, so there is no law to draw.")
    axes = _panels(len(left)) if ax is None else np.asarray(ax, dtype=object).ravel()
    if len(axes) != len(left):
        raise SmchainError(f"ax must hold {len(left)} Axes, one a state, not {len(axes)}. Or name one state=.")
    for code, each in zip(left, axes, strict=True):
        _plot_law(parts, observed, code, each)
    return axes


def _panels(count: int) -> np.ndarray:
    if count > _MOST_PANELS:
        raise LimitError(f"One figure holds {_MOST_PANELS} states, and this fit has {count}. Name one with state=.")
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = new_figure((max(4.2 * columns, 6), 3.5 * rows))
    return np.array([restyle(figure.add_subplot(rows, columns, place + 1)) for place in range(count)], dtype=object)


def _plot_law(parts: FitParts, observed: Fit, state: int, ax: Axes) -> Axes:
    counts = parts.counts
    own = counts.keeping((counts.state == state) & (counts.entry_age != UNKNOWN_AGE))
    ends = own.entry_age + own.duration
    seen, oldest = np.unique(ends[own.completed]), int(ends.max())
    is_wide = oldest > _WIDE * max(int(np.quantile(seen, 0.1)), 1)
    first = max(int(seen[0]) // 2, 1) if is_wide else 0
    grid = (np.geomspace if is_wide else np.linspace)(first, oldest, 400).round()
    ages = np.unique(np.concatenate([grid, seen[:: 1 + len(seen) // 400]])).astype(np.int64)
    unit, size = unit_for(parts.clock, float(np.median(seen)) * parts.clock.step_number)
    lengths, label = ages * parts.clock.step_number / size, parts.space.labels[state]

    curve = observed.holding_sf(ages, start=label)
    ax.fill_between(lengths, curve.lower, curve.upper, step="post", color=INK, alpha=0.15, linewidth=0)
    ax.step(lengths, curve.estimate, where="post", color=INK, linewidth=1.3, label="observed, with 95 % interval")
    style: dict[str, Any] = {"drawstyle": "steps-post", "linewidth": 1.5}
    if isinstance(parts, KernelParts) and isinstance(parts.estimator, Parametric):
        kernel, families = parts.estimator.kernel, parts.estimator.families
        fitted = sum(kernel.probabilities[edge] * kernel.laws[edge].sf(ages) for edge in kernel.leaving(state))
        names = dict.fromkeys(name for (source, _), name in families.items() if source == state)
        ax.plot(lengths, fitted, color=PALETTE[0], label=f"fitted: {', '.join(names)}", **style)
    geometric = Geometric(own.count[own.completed].sum() / (own.duration @ own.count.astype(float)))
    ax.plot(lengths, geometric.sf(ages), "--", color=PALETTE[1], label="geometric (Markov chain)", **style)
    ax.set(xlabel=plain(f"Time in {shortened(label)} ({unit})"), ylabel="Share that last longer")
    ax.set(ylim=(-0.02, 1.02), xscale="log" if is_wide else "linear")
    ax.legend(frameon=False, fontsize="small", loc="best")
    return ax
