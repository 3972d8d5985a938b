"""The standard figures of any model or system, as `smchain analyze` prints and saves them."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.clock import DAY, Clock
from smchain.errors import LimitError, SmchainError, SmchainWarning, UndefinedError
from smchain.present.blocks import Block, Bullets, Paragraph, TextTable, as_text
from smchain.storage.models import kind_of

_FIGURES = {
    "mttf": "MTTF",
    "mttr": "MTTR",
    "mean_up_time": "Mean up time",
    "mean_down_time": "Mean down time",
    "mtbf": "MTBF",
    "steady_state_availability": "Steady-state availability",
    "steady_state_unavailability": "Steady-state unavailability",
}
_CURVES = ("reliability", "unreliability", "availability", "unavailability", "expected_failures")
_STATES_SHOWN = 10
_CUT_SETS_SHOWN = 10


def _digits(value: float) -> str:
    """Six digits, and more where a probability would otherwise pass for 1."""
    nines = -math.floor(math.log10(1 - value)) if 0.999 < value < 1 else 0
    return f"{value:.{max(6, min(nines + 2, 16))}g}"


class Analysis:
    """A model's mean times, long run and curves. Lengths of time are plain numbers, in days for timestamps.

    `bounds` holds the arguments of a process's `bounds`, or None for exact curves. What does not exist for
    the model is left out, and `notes` says why.
    """

    def __init__(self, model: Any, times: list[str] | None, bounds: dict[str, float] | None = None) -> None:
        self.model, self.kind = model, kind_of(model) or "fault_tree"
        self.clock = getattr(model, "clock", None) or Clock(unit="model units")
        self.notes: list[str] = []
        self._curves_of = model if bounds is None else model.bounds(**bounds)
        self._bounds_step, self._remark = 0.0, ""
        self.figures: dict[str, float] = {}
        self.long_run: pd.Series | None = None
        self.cut_sets: list[tuple[str, ...]] | None = None
        self.curves: pd.DataFrame | None = None
        if self.kind == "renewal_chain":
            figures, self._names = ["mttf", "mtbf"], ["reliability", "unreliability", "expected_replacements"]
        elif self.kind == "fault_tree" and times is None and None in model.leaves.values():
            figures, self._names = [], []
            self.notes.append("Some leaves have no rate or lifetime, so only the structure is shown.")
        elif self.kind == "fault_tree":
            figures, self._names = ["mttf"], ["reliability", "unreliability"]
        elif model.down:
            figures, self._names = [name for name in _FIGURES if "steady" not in name], list(_CURVES)
        else:
            figures, self._names = [], []
            self.notes.append("No state is down, so nothing fails. Name the failed states with down = [...].")
        asked = None if times is None else np.unique(self.clock.numbers(times, "--at"))
        if self.kind == "fault_tree":
            with self._noting("list of minimal cut sets"):
                self.cut_sets = model.minimal_cut_sets()
        else:
            with self._noting("long-run law"):
                self.long_run = model.stationary_distribution()
        self._find_figures(figures)
        if asked is not None:
            self.curves = self.curves_at(asked)
        elif self._names:
            with self._noting("curves at the default times"):
                self.curves = self.curves_at(self._default_times())
        if self._remark:
            self.notes.append(self._remark)

    @contextlib.contextmanager
    def _noting(self, what: str) -> Iterator[None]:
        try:
            yield
        except (UndefinedError, LimitError) as error:
            self.notes.append(f"No {what}: {error}")

    def _find_figures(self, names: list[str]) -> None:
        shares = {}
        if "mttr" in names and self.long_run is not None:
            down, law = self.model.coded.down, self.long_run.to_numpy()
            up_share, down_share = law[~down].sum() / law.sum(), law[down].sum() / law.sum()
            shares = {"steady_state_availability": up_share, "steady_state_unavailability": down_share}
            if not up_share or not down_share:  # The long run holds no cycle of failure and repair.
                names = ["mttf", "mttr"]
        for name in names:
            with self._noting(_FIGURES[name]):
                value = getattr(self.model, name)()
                self.figures[name] = float(value / DAY if isinstance(value, pd.Timedelta) else value)
        self.figures |= {name: float(share) for name, share in shares.items()}

    def _default_times(self) -> np.ndarray:
        """Round times from well before the MTTF to about it."""
        step = self.clock.step_number if hasattr(self.model, "clock") else 0.0
        mttf = self.figures.get("mttf", math.inf)
        scale = mttf if 0 < mttf < math.inf else 1000 * (step or 1)
        power = 10.0 ** math.floor(math.log10(scale))
        last = power * next(digit for digit in (1, 2, 5, 10) if digit * power >= scale * (1 - 1e-9))
        times = np.array([float(f"{last * share:.3g}") for share in (0.01, 0.1, 0.2, 0.5, 1)])
        return np.unique(np.ceil(times / step - 1e-9) * step) if step else times

    def curves_at(self, times: np.ndarray) -> pd.DataFrame:
        """One column a measure, or two for its bounds. Without down states, one column a state."""
        asked = self.clock.durations(times)
        columns: dict[tuple[str, str], Any] = {}
        for name in self._names:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", SmchainWarning)
                answer = getattr(self._curves_of, name)(asked)
            # One remark on the curves is enough: the others would differ only in the measure.
            self._remark = self._remark or next((str(warning.message) for warning in caught), "")
            if hasattr(answer, "lower"):
                columns |= {(name, "lower"): answer.lower, (name, "upper"): answer.upper}
                self._bounds_step = max(self._bounds_step, answer.step)
            else:
                columns[name, "value"] = answer
        if not self._names:
            if self._curves_of is not self.model or self.kind == "semi_markov_process":
                raise SmchainError("Bounds need down states. Name the failed states with down = [...].")
            laws = self.model.transition_function(asked, start=self.model.initial)
            columns = {(f"probability of {state}", "value"): laws.iloc[:, n] for n, state in enumerate(laws.columns)}
        return pd.DataFrame({key: np.asarray(column) for key, column in columns.items()}, pd.Index(times, name="time"))

    def to_document(self) -> dict[str, object]:
        """Everything, for `strict_json`. JSON has no infinity, so an infinite mean is null and listed in `infinite`."""
        document: dict[str, object] = {"kind": self.kind, "time_unit": self.clock.unit_name}
        document |= self.figures
        document["infinite"] = [name for name, value in self.figures.items() if math.isinf(value)]
        if self.kind == "fault_tree":
            document["minimal_cut_sets"] = self.cut_sets
        else:
            document |= {"states": [*map(str, self.model.states)], "down": [*map(str, self.model.down)]}
        if self.long_run is not None:
            document["stationary_distribution"] = {str(state): share for state, share in self.long_run.items()}
        if self.curves is not None:
            for name in self.curves.columns.unique(0):
                document[name] = self.curves[name].reset_index().to_dict("records")
        return document | {"notes": self.notes}

    def __str__(self) -> str:
        figures = [[_FIGURES[name], _digits(value)] for name, value in self.figures.items()]
        blocks: list[Block] = [Paragraph(self._title()), TextTable([], figures, "ll")]
        if self.curves is not None:
            blocks.append(self._curve_table(self.curves))
        if self.long_run is not None:
            blocks.append(self._long_run_table(self.long_run))
        if cuts := self.cut_sets:
            shown = [", ".join(cut) for cut in cuts[:_CUT_SETS_SHOWN]]
            blocks.append(Bullets(shown, f"Minimal cut sets, shortest first ({len(shown)} of {len(cuts):,})"))
        return as_text([*blocks, Bullets(self.notes)])

    def _long_run_table(self, shares: pd.Series) -> TextTable:
        noun = "age" if self.kind == "renewal_chain" else "state"
        if len(shares) > _STATES_SHOWN:
            shares, noun = shares.nlargest(_STATES_SHOWN), f"most probable {noun}s"
        rows = [
            [f"{state} (down)" if state in self.model.down else str(state), _digits(share)]
            for state, share in shares.items()
        ]
        return TextTable([noun, "long-run share"], rows, "ll")

    def _title(self) -> str:
        name = self.kind.replace("_", " ").replace("semi ", "semi-").capitalize().replace("markov", "Markov")
        if self.kind == "fault_tree":
            size = f"{len(self.model.leaves):,} leaves"
        else:
            size = f"{len(self.model.states):,} states"
            if self.model.down:
                size += f", {len(self.model.down):,} down"
        return f"{name} with {size}. Times are in {self.clock.unit_name}."

    def _curve_table(self, curves: pd.DataFrame) -> TextTable:
        times, names = [f"{time:.12g}" for time in curves.index], curves.columns.unique(0)
        if len(names) == curves.shape[1]:
            rows = [[time, *map(_digits, row)] for time, row in zip(times, curves.to_numpy(), strict=True)]
            return TextTable(["time", *map(_heading, names)], rows, "r" * (1 + len(names)))
        rows = [
            [_heading(name), time, _outwards(lower, ROUND_FLOOR), _outwards(upper, ROUND_CEILING)]
            for name in names
            for time, (lower, upper) in zip(times, curves[name].to_numpy(), strict=True)
        ]
        return TextTable(["guaranteed bounds on", "time", "lower", "upper"], rows, "lrll")

    def files(self) -> dict[str, str | bytes]:
        """The curves from time 0 to the last one asked for, as a table and a picture."""
        from smchain.present.plots.sheets import curves_png

        if self.curves is None or self.curves.index[-1] == 0:
            return {}
        grid = np.linspace(0, self.curves.index[-1], 201)
        if hasattr(self.model, "clock"):
            grid = self.clock.to_steps(self.clock.durations(grid)) * self.clock.step_number
        elif self._bounds_step:  # Bounds are wider between two steps.
            grid = np.floor(grid / self._bounds_step + 1e-9) * self._bounds_step
        curves = self.curves_at(np.unique([float(f"{time:.13g}") for time in [*grid, *self.curves.index]]))
        headers = [name if side == "value" else f"{name}_{side}" for name, side in curves.columns]
        names = [name for name in curves.columns.unique(0) if name not in ("unreliability", "availability")][:6]
        in_steps = hasattr(self.model, "clock") and len(curves) < 200
        picture = curves_png({_heading(name): curves[name] for name in names}, self.clock.unit_name, in_steps)
        return {"curves.csv": curves.set_axis(headers, axis=1).to_csv(), "curves.png": picture}


def _heading(name: str) -> str:
    return name.replace("expected_", "expected ")


def _outwards(bound: float, rounding: str) -> str:
    """A bound to eight digits, rounded so that it still holds."""
    return f"{float(Context(prec=8, rounding=rounding).create_decimal(bound)):.8g}"
