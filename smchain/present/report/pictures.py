"""The report's plots, as PNG files. They are drawn without pyplot, so no window or global figure is involved."""

from __future__ import annotations

import io
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from smchain.errors import UndefinedError
from smchain.present.findings import HEADLINES, LINEAR_STEPS, Findings
from smchain.present.numbers import level_text, short_text
from smchain.present.plots.curves import COLOURS, add_legend
from smchain.present.plots.diagram import plot_diagram
from smchain.present.plots.style import DOWN_COLOURS, INK, detached_figures, styled_axes
from smchain.present.plots.timeline import plot_timeline
from smchain.present.report.results import OVERLAID_UP_TO, Group, Results
from smchain.present.text.checks import plot_laws
from smchain.present.text.estimates import title
from smchain.present.text.summary import estimator_name, state_name

PICTURED_UP_TO = 30  # groups
PARTS = ("curves", "forecast", "diagram", "laws", "timeline")
_DOTS_PER_INCH = 170
_SIZE = (5.2, 3.5)  # inches: at a phone's width, the labels can still be read
_UP_COLOURS = ("#0072B2", "#56B4E9", "#009E73", "#777777")
_CAPTIONS = {
    "reliability": "The probability of no failure up to each time.",
    "availability": "The probability of being up at each time.",
    "expected_failures": "The mean number of failures of one unit up to each time.",
}


@dataclass(frozen=True)
class Picture:
    name: str  # of its file
    title: str
    caption: str
    content: bytes
    inches: tuple[float, float]
    part: str  # of the page


def _picture(name: str, heading: str, caption: str, ax: Any, part: str = "curves") -> Picture:
    file, figure = io.BytesIO(), ax.figure
    figure.savefig(file, format="png", dpi=_DOTS_PER_INCH, facecolor="white", pil_kwargs={"compress_level": 4})
    return Picture(f"{name}.png", heading, caption, file.getvalue(), tuple(figure.get_size_inches()), part)


@dataclass(frozen=True)
class Pictures:
    """The plots that compare groups, and those of each group by its suffix."""

    shared: list[Picture]
    own: dict[str, list[Picture]]
    notes: list[str]

    def files(self) -> dict[str, bytes]:
        return {picture.name: picture.content for some in (self.shared, *self.own.values()) for picture in some}


def draw(results: Results) -> Pictures:
    groups, notes = results.groups, list[str]()
    with warnings.catch_warnings(record=True) as caught, detached_figures():
        warnings.simplefilter("always")
        shared = [] if results.by is None else [*_overlays(groups), *_rankings(results)]
        own = {group.suffix: [*_of_group(group, len(groups))] for group in groups if len(groups) <= PICTURED_UP_TO}
    for warning in caught:
        if "Glyph" not in str(warning.message) and "does not support" not in str(warning.message):
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        elif not notes:
            notes.append("The plots' font lacks some characters, which they show as boxes. The tables have them all.")
    if not own:
        notes.append(f"Above {PICTURED_UP_TO} groups, none has plots of its own. Choose some with --where.")
    return Pictures(shared, own, notes)


def _band_caption(measure: str, findings: Findings) -> str:
    level = level_text(findings.level).replace(" ", "\N{NO-BREAK SPACE}")
    return f"{_CAPTIONS[measure]} Bands are {level} confidence intervals at each time."


def _overlays(groups: list[Group]) -> Iterator[Picture]:
    for measure in _CAPTIONS if 1 < len(groups) <= OVERLAID_UP_TO else ():
        curves = [(group, group.findings.curves.get(measure)) for group in groups]
        ax = styled_axes(None, _SIZE)
        for (group, curve), colour in zip(curves, COLOURS, strict=False):
            if curve is not None:
                curve.plot(ax=ax, label=group.label, color=colour)
                heading = title(curve)
        if ax.has_data():
            _keep_in_range(ax, measure)
            yield _picture(measure, heading, _band_caption(measure, groups[0].findings), ax)


def _rankings(results: Results) -> Iterator[Picture]:
    for measure in ("mttf", "mttr", "steady_state_availability"):
        rows = [(group, group.findings.headlines[measure]) for group in results.groups]
        known = [(group, estimate) for group, estimate in rows if estimate is not None]
        if not 1 < len(known) <= PICTURED_UP_TO:
            continue
        ax = styled_axes(None, (_SIZE[0], max(1.9, 1.0 + 0.22 * len(known))))
        for group, estimate in known:
            colour = COLOURS[results.groups.index(group) if len(rows) <= OVERLAID_UP_TO else 0]
            estimate.plot(ax=ax, label=group.label, color=colour, figures=False)
        yield _picture(measure, f"{HEADLINES[measure]} by {results.by}", "", ax)


def _keep_in_range(ax: Axes, measure: str) -> None:
    if measure == "reliability" and ax.get_ylim()[0] < 0.6:
        ax.set_ylim(0, 1.02)


def _of_group(group: Group, groups: int) -> Iterator[Picture]:
    findings, fit, is_brief = group.findings, group.findings.fit, groups > OVERLAID_UP_TO
    for measure in _CAPTIONS if groups == 1 else ["reliability"] * is_brief:
        if (curve := findings.curves.get(measure)) is not None:
            ax = curve.plot(ax=styled_axes(None, _SIZE))
            if measure == "availability" and (limit := findings.headlines["steady_state_availability"]) is not None:
                ax.axhline(float(limit), color=INK, linestyle="--", linewidth=1, label="steady state")
                add_legend(ax)
            _keep_in_range(ax, measure)
            yield _picture(measure + group.suffix, title(curve), _band_caption(measure, findings), ax)
    if findings.sojourn_laws:
        yield _sojourn_laws(group)
    if not is_brief or len(fit.states) > 2:
        edges = {pair: probability for pair, (probability, _) in fit.model.transitions.items()}
        caption = "The estimated probability of each next state."
        yield _picture(
            f"diagram{group.suffix}", "State diagram", caption, plot_diagram(fit.states, edges, fit.down), "diagram"
        )
    if not is_brief and fit._paths is not None:
        caption = "The log as it was read. Unobserved time is blank, and a brief sojourn is drawn at least a line wide."
        yield _picture(
            f"timeline{group.suffix}", "Timeline", caption, plot_timeline(fit._paths, max_units=30), "timeline"
        )
    if not is_brief and group.forecast is not None:
        caption = "Each unit's probability of failing, against the time that it has spent in its present state."
        ax = group.forecast.plot(styled_axes(None, _SIZE))
        yield _picture(f"forecast{group.suffix}", "Risk by age", caption, ax, "forecast")
    if not is_brief and (group.checks is not None or estimator_name(fit) == "parametric"):
        yield from _laws_against_log(group)


def _laws_against_log(group: Group) -> Iterator[Picture]:
    fit = group.findings.fit
    for state in _commonest_states(group.findings):
        try:
            ax = plot_laws(fit, state, styled_axes(None, _SIZE))
        except UndefinedError:  # None of its sojourns ended, which the warnings say.
            continue
        name = f"law-{fit.states.index(state) + 1}{group.suffix}"
        yield _picture(name, f"Sojourns in {state}", "A law that fits stays near the log's band.", ax, "laws")


def _commonest_states(findings: Findings) -> list[Any]:
    sojourns = dict(zip(findings.fit.states, findings.state_counts()[0], strict=True))
    return sorted(findings.sojourn_laws, key=lambda state: -sojourns[state])[: len(COLOURS)]


def _sojourn_laws(group: Group) -> Picture:
    findings, fit, ax = group.findings, group.findings.fit, styled_axes(None, _SIZE)
    states = _commonest_states(findings)
    longest = {state: fit.clock.numbers(findings.sojourn_laws[state].layout.times).max() for state in states}
    up, down = itertools.cycle(_UP_COLOURS), itertools.cycle(DOWN_COLOURS)
    colours = {state: next(down if state in fit.down else up) for state in fit.states if state in states}
    if len(set(colours.values())) < len(colours):
        colours = dict(zip(colours, COLOURS, strict=False))
    # The longest comes first, since the first curve sets the unit of time.
    for state in sorted(states, key=lambda state: -longest[state]):
        findings.sojourn_laws[state].plot(ax=ax, label=state_name(fit, state), color=colours[state], marker="")
    ax.set(ylabel="Share still in the state", xlabel=ax.get_xlabel().replace("Time", "Time in the state", 1))
    if max(longest.values()) > (LINEAR_STEPS + 0.5) * fit.clock.step_number:
        ax.set_xscale("log")
        ax.xaxis.set(major_formatter=FuncFormatter(lambda time, _: short_text(time)), minor_formatter=NullFormatter())
    ax.set_ylim(0, 1.02)
    ax.get_legend().remove()  # type: ignore[union-attr]
    ax.figure.legend(loc="outside upper left", ncols=2, frameon=False, fontsize="small")
    caption = "The probability that a sojourn lasts longer than each time, up to the longest one observed."
    if len(states) < len(findings.sojourn_laws):
        caption += f" Of {len(findings.sojourn_laws)} states, these are the {len(states)} with most sojourns."
    return _picture(f"sojourns{group.suffix}", "Sojourn laws", caption, ax)
