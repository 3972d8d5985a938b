"""The report's plots, as `Picture` blocks. Draw them within `style.detached_figures`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from smchain.errors import UndefinedError
from smchain.inference.fits.semi_markov import Fit
from smchain.present.blocks import Picture
from smchain.present.findings import LINEAR_STEPS, Findings, compared_headlines, typical_model
from smchain.present.names import state_name
from smchain.present.numbers import level_text, short_text
from smchain.present.plots.curves import add_legend, plot_estimate
from smchain.present.plots.forecast import plot_forecast
from smchain.present.plots.laws import plot_laws
from smchain.present.plots.models.diagram import plot_diagram
from smchain.present.plots.style import DOWN_COLOUR, INK, LINE_COLOURS, UP_COLOUR, png, state_colours, styled_axes
from smchain.present.plots.timeline import plot_timeline
from smchain.present.text.estimates import title
from smchain.trajectories.inspections import Inspections

if TYPE_CHECKING:
    from smchain.inference.forecasting.forecast import Forecast
    from smchain.trajectories.core import Trajectories

_DOTS_PER_INCH = 170
SIZE = (5.2, 3.5)  # inches: at a phone's width, the labels can still be read
_CAPTIONS = {
    "reliability": "The probability of no failure up to each time.",
    "availability": "The probability of being up at each time.",
    "expected_failures": "The mean number of failures of one unit up to each time.",
}


def picture(name: str, heading: str, caption: str, ax: Axes) -> Picture:
    """The figure that holds an Axes."""
    figure = ax.figure.figure
    return Picture(name, heading, caption, png(figure, _DOTS_PER_INCH), (figure.get_figwidth(), figure.get_figheight()))


def new_axes() -> Axes:
    """One of the report's usual size."""
    return styled_axes(None, SIZE)


def _band_caption(measure: str, findings: Findings) -> str:
    return f"{_CAPTIONS[measure]} Bands are {level_text(findings.level)} confidence intervals at each time."


def _keep_in_range(ax: Axes, measure: str) -> None:
    if measure == "reliability" and ax.get_ylim()[0] < 0.6:
        ax.set_ylim(0, 1.02)


def curve(findings: Findings, measure: str) -> Picture:
    estimate, ax = findings.curves[measure], new_axes()
    caption = _band_caption(measure, findings)
    if measure == "expected_failures" and (counted := findings.cumulative_curve) is not None:
        counted.plot(ax=ax, label="log", color=DOWN_COLOUR, drawstyle="steps-post", marker="")
        estimate.plot(ax=ax, label="model", color=UP_COLOUR)
        caption = "The failures of one unit up to each time: as counted in the log, and as the model expects."
    else:
        estimate.plot(ax=ax)
    if measure == "expected_failures":
        ax.set_ylabel("Failures of one unit")
    if measure == "availability" and (limit := findings.headlines["steady_state_availability"]) is not None:
        ax.axhline(float(limit), color=INK, linestyle="--", linewidth=1, label="steady state")
        add_legend(ax)
    _keep_in_range(ax, measure)
    return picture(measure, title(estimate), caption, ax)


def overlaid_curves(groups: Mapping[Hashable, Findings]) -> Iterator[Picture]:
    """For each measure, the groups' curves on one plot."""
    plotted = {measure for findings in groups.values() for measure in findings.plotted_curves}
    for measure in filter(plotted.__contains__, _CAPTIONS):
        ax = new_axes()
        for (label, findings), colour in zip(groups.items(), LINE_COLOURS, strict=False):
            if (estimate := findings.curves.get(measure)) is not None:
                estimate.plot(ax=ax, label=str(label), color=colour)
                heading, caption = title(estimate), _band_caption(measure, findings)
        if ax.has_data():
            _keep_in_range(ax, measure)
            yield picture(measure, heading, caption, ax)


def rankings(groups: Mapping[Hashable, Findings], by: str, most: int, coloured: bool) -> Iterator[Picture]:
    """Each headline figure that from two to `most` groups have. `coloured` gives them the colours of their curves."""
    for measure, heading in compared_headlines(groups.values()).items():
        rows = [
            (label, estimate, LINE_COLOURS[place if coloured else 0])
            for place, (label, findings) in enumerate(groups.items())
            if (estimate := findings.headlines.get(measure)) is not None
        ]
        if not 1 < len(rows) <= most:
            continue
        ax = styled_axes(None, (SIZE[0], max(1.9, 1.0 + 0.22 * len(rows))))
        for label, estimate, colour in rows:
            plot_estimate(estimate, ax=ax, label=label, color=colour, figures=False)
        yield picture(measure, f"{heading} by {by}", "", ax)


def diagram(findings: Findings) -> Picture:
    fit, states = findings.fit, findings.fit.states
    if isinstance(fit, Fit):
        edges = {pair: probability for pair, (probability, _) in typical_model(fit).transitions.items()}
        caption = "The estimated probability of each next state."
    else:
        exits = Counter[int]()
        for source, _, jumps, _ in findings.transitions:
            exits[source] += jumps
        edges = {(states[i], states[j]): jumps / exits[i] for i, j, jumps, _ in findings.transitions}
        caption = "The share of a state's jumps that lead to each next state."
    return picture("diagram", "State diagram", caption, plot_diagram(states, edges, fit.down))


def timeline(paths: Trajectories) -> Picture:
    if isinstance(paths, Inspections):
        return picture("timeline", "Visits", "The state that each visit found.", paths.plot(max_units=30))
    caption = "The log as it was read. Unobserved time is blank, and a brief stay is drawn at least a line wide."
    return picture("timeline", "Timeline", caption, plot_timeline(paths, max_units=30))


def risk_by_age(forecast: Forecast) -> Picture:
    caption = "Each unit's probability of failing, against the time that it has spent in its present state."
    return picture("forecast", "Risk by age", caption, plot_forecast(forecast, new_axes()))


def laws_against_log(findings: Findings) -> list[Picture]:
    if isinstance(findings.fit.parts.paths, Inspections):  # They show no sojourn to set beside a law.
        return []
    fit, drawn = findings.fit, []
    for state in _commonest_states(findings):
        try:
            plot_laws(fit.parts, state, ax := new_axes())
        except UndefinedError:  # None of its sojourns ended, which the warnings say.
            continue
        name = f"law-{fit.states.index(state) + 1}"
        drawn.append(picture(name, f"Time in {state}", "A law fits if it keeps near the log's band.", ax))
    return drawn


def _commonest_states(findings: Findings) -> list[Hashable]:
    sojourns = dict(zip(findings.fit.states, findings.state_counts()[0], strict=True))
    return sorted(findings.sojourn_laws, key=lambda state: -sojourns[state])[: len(LINE_COLOURS)]


def sojourn_laws(findings: Findings) -> Picture:
    fit, ax = findings.fit, new_axes()
    states = _commonest_states(findings)
    longest = {state: fit.clock.numbers(findings.sojourn_laws[state].layout.times).max() for state in states}
    in_order = [state for state in fit.states if state in states]
    colours = dict(zip(in_order, state_colours(in_order, fit.down), strict=True))
    if len(set(colours.values())) < len(colours):
        colours = dict(zip(colours, LINE_COLOURS, strict=False))
    # The longest comes first, since the first curve sets the unit of time.
    for state in sorted(states, key=lambda state: -longest[state]):
        findings.sojourn_laws[state].plot(ax=ax, label=state_name(state, fit.down), color=colours[state], marker="")
    ax.set(ylabel="Share still in the state", xlabel=ax.get_xlabel().replace("Time", "Time in the state", 1))
    if max(longest.values()) > (LINEAR_STEPS + 0.5) * fit.clock.step_number:
        ax.set_xscale("log")
        ax.xaxis.set(major_formatter=FuncFormatter(lambda time, _: short_text(time)), minor_formatter=NullFormatter())
    ax.set_ylim(0, 1.02)
    ax.get_legend().remove()  # type: ignore[union-attr]
    ax.figure.legend(loc="outside upper left", ncols=2, frameon=False, fontsize="small")
    caption = "The probability that a stay in a state lasts longer than each time."
    if len(states) < len(findings.sojourn_laws):
        caption += f" Of {len(findings.sojourn_laws)} states, these are the {len(states)} with most stays."
    return picture("sojourns", "Time spent in each state", caption, ax)
