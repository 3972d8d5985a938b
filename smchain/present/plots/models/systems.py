"""The drawing of a fault tree or a BDMP."""

from __future__ import annotations

import itertools
import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from smchain.base.arguments import is_number
from smchain.base.phrases import counted
from smchain.errors import LimitError
from smchain.laws.scipy_laws import family_name
from smchain.present.plots.style import DOWN_COLOUR, INK, PALETTE, UP_COLOUR, plain, styled_axes
from smchain.systems.bdmp.components import Leaf
from smchain.systems.bdmp.markov_leaf import MarkovLeaf
from smchain.systems.bdmp.priority import PriorityAnd
from smchain.systems.trees.components import BasicEvent
from smchain.systems.trees.gates import House, Logic, Not, Xor

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

MAX_BOXES = 200
_COLUMN, _ROW = 1.25, 0.9  # inches
_WRAP = 16  # characters


@dataclass
class _Box:
    code: int
    depth: int
    is_repeat: bool
    column: float = 0.0
    inputs: list[_Box] = field(default_factory=list)


def plot_system(system: Any, logic: Logic, ax: Axes | None) -> Axes:
    """The top event and any other root, each above its inputs. A repeated event is drawn again, dashed."""
    boxes = _lay_out(logic)
    columns, rows = max(box.column for box in boxes) + 1, max(box.depth for box in boxes) + 1
    caption = _caption(system)
    ax = styled_axes(ax, (max(4.8, _COLUMN * columns), _ROW * (rows + 0.8) + 0.17 * len(caption)))
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.1, -0.5))
    ax.set_axis_off()
    scale = min(1.0, ax.figure.get_figwidth() * ax.get_position().width / 0.75 / (_COLUMN * columns))  # type: ignore[union-attr]
    drawn = {}
    for box in boxes:
        for below in box.inputs:
            path_x = [box.column, box.column, below.column, below.column]
            ax.plot(
                path_x,
                [box.depth, box.depth + 0.5, box.depth + 0.5, below.depth],
                color="#999999",
                linewidth=1,
            )
        text = _draw(ax, box, system, logic, 9 * scale)
        if not box.is_repeat:
            drawn[logic.names[box.code]] = text
    for origin, target in getattr(system, "triggers", ()):
        _arrow(ax, drawn[origin], drawn[target], DOWN_COLOUR, "--")
    for origin, target in getattr(system, "inverted_triggers", ()):
        _arrow(ax, drawn[origin], drawn[target], UP_COLOUR, "-.")
    for names in getattr(system, "demand_order", ()):
        for first, second in itertools.pairwise(names):
            _arrow(ax, drawn[first], drawn[second], PALETTE[2], ":")
    ax.text(0, 0, "\n".join(caption), transform=ax.transAxes, va="top", fontsize=8, color=INK)
    return ax


def _lay_out(logic: Logic) -> list[_Box]:
    boxes: list[_Box] = []
    seen: set[int] = set()
    free_columns = itertools.count()

    def place(code: int, depth: int) -> _Box:
        if len(boxes) == MAX_BOXES:
            raise LimitError(f"The drawing would have more than {MAX_BOXES} events. Draw a subsystem instead.")
        box = _Box(code, depth, code in seen)
        boxes.append(box)
        seen.add(code)
        box.inputs = [] if box.is_repeat else [place(item, depth + 1) for item in logic.inputs[code]]
        box.column = (box.inputs[0].column + box.inputs[-1].column) / 2 if box.inputs else next(free_columns)
        return box

    for root in [logic.top, *reversed(logic.bottom_up)]:
        if root not in seen:
            place(root, 0)
    return boxes


def _draw(ax: Axes, box: _Box, system: Any, logic: Logic, size: float) -> Text:
    name, is_leaf = logic.names[box.code], box.code < logic.leaf_count
    lines = textwrap.wrap(name, _WRAP - 3, max_lines=2, placeholder="…")
    gate = logic.gates.get(box.code)
    if isinstance(gate, Not | Xor | House):
        lines.append(str(gate.occurs).upper() if isinstance(gate, House) else type(gate).__name__.upper())
    elif isinstance(gate, PriorityAnd):
        lines.append("AND, in order")
    elif not is_leaf:
        count, inputs = logic.counts[box.code], len(logic.inputs[box.code])
        lines.append("OR" if count == 1 else "AND" if count == inputs else f"{count} of {inputs}")
    frame = {
        "boxstyle": "round,pad=0.45,rounding_size=0.9" if is_leaf else "square,pad=0.4",
        "facecolor": "#E3F0F8" if is_leaf else "white",
        "edgecolor": UP_COLOUR if is_leaf else INK,
        "linestyle": "--" if box.is_repeat else "-",
        "linewidth": 2 if box.code == logic.top else 1,
    }
    text = ax.text(box.column, box.depth, plain("\n".join(lines)), ha="center", va="center", fontsize=size, bbox=frame)
    if is_leaf and not box.is_repeat:
        details = plain("\n".join(_details(system.leaves[name])))
        offset = (0, -size * (0.6 * len(lines) + 0.9))
        ax.annotate(
            details,
            (box.column, box.depth),
            offset,
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize=0.8 * size,
            color=INK,
        )
    return text


def _details(leaf: object) -> list[str]:
    if isinstance(leaf, BasicEvent):
        values = {"probability": leaf.probability, "rate": leaf.rate, "repair": leaf.repair_rate}
        return [f"{label} {value:.3g}" for label, value in values.items() if value] or ["probability 0"]
    if isinstance(leaf, MarkovLeaf):
        return [counted(len(leaf.states), "state")]
    if not isinstance(leaf, Leaf):
        if leaf is None:
            return []
        return [f"rate {leaf:.3g}" if is_number(leaf) else family_name(leaf) or type(leaf).__name__]
    numbers = {
        "rate": leaf.rate,
        "standby": leaf.standby_rate,
        "on demand": leaf.on_demand,
        "repair": leaf.repair_rate,
    }
    lines = [f"ages in {counted(leaf.phase_type.phases, 'phase')}"] if leaf.phase_type else []
    lines += [f"{label} {value:.3g}" for label, value in numbers.items() if value]
    if leaf.repairer:
        lines += textwrap.wrap(f"by {' or '.join(leaf.repairers)}", _WRAP + 2, max_lines=1, placeholder="…")
    return lines


def _arrow(ax: Axes, start: Text, end: Text, colour: str, style: str) -> None:
    bend = -0.22 if start.get_position()[0] < end.get_position()[0] else 0.22
    arrow = {
        "arrowstyle": "-|>",
        "color": colour,
        "linestyle": style,
        "linewidth": 1.4,
        "connectionstyle": f"arc3,rad={bend}",
        "patchA": start.get_bbox_patch(),
        "patchB": end.get_bbox_patch(),
    }
    # Drawn after the boxes, whose outlines only then have their size.
    ax.annotate("", end.get_position(), start.get_position(), arrowprops=arrow, zorder=4)


def _caption(system: Any) -> list[str]:
    lines = []
    if getattr(system, "triggers", ()):
        lines.append("Dashed arrow: trigger.")
    if getattr(system, "inverted_triggers", ()):
        lines.append("Dash-dotted arrow: inverted trigger.")
    if getattr(system, "demand_order", ()):
        lines.append("Dotted arrow: order of demands.")
    for name, repairer in getattr(system, "repairers", {}).items():
        start = "starts at once" if repairer.starts_when is None else f"called when {repairer.starts_when} occurs"
        lines.append(plain(f"{name}: {counted(repairer.crews, 'crew')}, {start}."))
    return lines
