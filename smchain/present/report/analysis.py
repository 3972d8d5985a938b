"""The standard figures of any model or system, as `smchain analyze` prints and saves them."""

from __future__ import annotations

import contextlib
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smchain.base.clock import Clock, plain_numbers
from smchain.errors import LimitError, SmchainError, SmchainWarning, UndefinedError
from smchain.models.processes.bracket import Bounds
from smchain.models.processes.continuous import ContinuousModel
from smchain.present.blocks import Block, Bullets, Paragraph, TextTable, as_text
from smchain.present.names import state_name
from smchain.storage.models import SavedModel, kind_of

if TYPE_CHECKING:
    from smchain.systems.trees.fault_tree import FaultTree

_FIGURES = {
    "probability": "Probability of the top event",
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
EXACT_CURVES = "Bounds are for processes in continuous time. This model's curves are exact."


def digits(value: float) -> str:
    """Six digits, and more where a probability would otherwise pass for 1."""
    nines = -math.floor(math.log10(1 - value)) if 0.999 < value < 1 else 0
    return f"{value:.{max(6, min(nines + 2, 16))}g}"


class Analysis(ABC):
    """Mean times, the long run and curves. Lengths of time are plain numbers, in days for timestamps.

    What does not exist for the model is left out, and `notes` says why.
    """

    def __init__(self, model: SavedModel | FaultTree, clock: Clock, step: float = 0.0) -> None:
        self.kind, self.clock, self._step = kind_of(model) or "fault_tree", clock, step
        self._model = model
        self._curves_of: object = model
        self._names: list[str] = []  # the measures that have a curve
        self._bounds_step, self._remark = 0.0, ""
        self.notes: list[str] = []
        self.figures: dict[str, float] = {}
        self.curves: pd.DataFrame | None = None

    @abstractmethod
    def _title(self) -> str:
        """The first line of the text."""

    @abstractmethod
    def _own_blocks(self) -> list[Block]:
        """The text that follows the figures and the curves."""

    @abstractmethod
    def _own_document(self) -> dict[str, object]:
        """The same for JSON."""

    def _find_curves(self, times: np.ndarray | None) -> None:
        if times is not None:
            self.curves = self.curves_at(times)
        elif self._names:
            with self._noting("curves at the default times"):
                self.curves = self.curves_at(self._default_times())
        if self._remark:
            self.notes.append(self._remark)

    @contextlib.contextmanager
    def _remarking(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SmchainWarning)
            yield
        # One remark is enough: the others would differ only in the measure.
        self._remark = self._remark or next((str(warning.message) for warning in caught), "")

    @contextlib.contextmanager
    def _noting(self, what: str) -> Iterator[None]:
        try:
            yield
        except (UndefinedError, LimitError) as error:
            self.notes.append(f"No {what}: {error}")

    def _find_figures(self, names: list[str]) -> None:
        for name in names:
            with self._noting(_FIGURES[name]), self._remarking():
                self.figures[name] = plain_numbers(getattr(self._model, name)()).item()

    def _default_times(self) -> np.ndarray:
        """Round times from well before the MTTF to about it."""
        step, mttf = self._step, self.figures.get("mttf", math.inf)
        scale = mttf if 0 < mttf < math.inf else 1000 * (step or 1)
        power = 10.0 ** math.floor(math.log10(scale))
        last = power * next(digit for digit in (1, 2, 5, 10) if digit * power >= scale * (1 - 1e-9))
        times = np.array([float(f"{last * share:.3g}") for share in (0.01, 0.1, 0.2, 0.5, 1)])
        return np.unique(np.ceil(times / step - 1e-9) * step) if step else times

    def curves_at(self, times: np.ndarray) -> pd.DataFrame:
        """One column a measure, or two for its bounds."""
        asked = self.clock.durations(times)
        columns: dict[tuple[str, str], ArrayLike] = {}
        for name in self._names:
            with self._remarking():
                answer = getattr(self._curves_of, name)(asked)
            if isinstance(answer, Bounds):
                columns |= {(name, "lower"): answer.lower, (name, "upper"): answer.upper}
                self._bounds_step = max(self._bounds_step, answer.step)
            else:
                columns[name, "value"] = answer
        return pd.DataFrame({key: np.asarray(column) for key, column in columns.items()}, pd.Index(times, name="time"))

    def to_document(self) -> dict[str, object]:
        """Everything, for `strict_json`. JSON has no infinity, so an infinite mean is null and listed in `infinite`."""
        document: dict[str, object] = {"kind": self.kind, "time_unit": self.clock.unit_name}
        document |= self.figures
        document["infinite"] = [name for name, value in self.figures.items() if math.isinf(value)]
        document |= self._own_document()
        if self.curves is not None:
            for name in self.curves.columns.unique(0):
                document[name] = self.curves[name].reset_index().to_dict("records")
        return document | {"notes": self.notes}

    def __str__(self) -> str:
        figures = [[_FIGURES[name], digits(value)] for name, value in self.figures.items()]
        blocks: list[Block] = [Paragraph(self._title()), TextTable([], figures, "ll")]
        if self.curves is not None:
            blocks.append(self._curve_table(self.curves))
        return as_text([*blocks, *self._own_blocks(), Bullets(self.notes)])

    def _curve_table(self, curves: pd.DataFrame) -> TextTable:
        times, names = [f"{time:.12g}" for time in curves.index], curves.columns.unique(0)
        if len(names) == curves.shape[1]:
            rows = [[time, *map(digits, row)] for time, row in zip(times, curves.to_numpy(), strict=True)]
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
        if self._step:
            grid = self.clock.to_steps(self.clock.durations(grid)) * self.clock.step_number
        elif self._bounds_step:  # Bounds are wider between two steps.
            grid = np.floor(grid / self._bounds_step + 1e-9) * self._bounds_step
        curves = self.curves_at(np.unique([float(f"{time:.13g}") for time in [*grid, *self.curves.index]]))
        headers = [name if side == "value" else f"{name}_{side}" for name, side in curves.columns]
        names = [name for name in curves.columns.unique(0) if name not in ("unreliability", "availability")][:6]
        in_steps = self._step > 0 and len(curves) < 200
        picture = curves_png({_heading(name): curves[name] for name in names}, self.clock.unit_name, in_steps)
        return {"curves.csv": curves.set_axis(headers, axis=1).to_csv(), "curves.png": picture}


class ModelAnalysis(Analysis):
    """That of a model with states.

    `bounds` holds the arguments of a process's `bounds`, or None for exact curves. `no_failure` is the note for a
    model with no down state.
    """

    def __init__(
        self,
        model: SavedModel,
        times: list[str] | None,
        bounds: dict[str, float] | None = None,
        no_failure: str = "No state is down, so nothing fails. Name the failed states with down = [...].",
    ) -> None:
        if isinstance(model, ContinuousModel):
            super().__init__(model, Clock(unit="model units"))
            self._curves_of = model if bounds is None else model.bounds(**bounds)
        elif bounds is None:
            super().__init__(model, model.clock, model.clock.step_number)
        else:
            raise SmchainError(EXACT_CURVES)
        self.model = model
        asked = None if times is None else np.unique(self.clock.numbers(times, "--at"))
        self.long_run: pd.Series | None = None
        with self._noting("long-run law"):
            self.long_run = model.stationary_distribution()
        if self.kind == "renewal_chain":
            self._names = ["reliability", "unreliability", "expected_replacements"]
            self._find_figures(["mttf", "mtbf"])
        elif model.down:
            self._names = list(_CURVES)
            self._find_means_and_shares()
        else:
            self.notes.append(no_failure)
        self._find_curves(asked)

    def _find_means_and_shares(self) -> None:
        names, shares = ["mttf", "mttr", "mean_up_time", "mean_down_time", "mtbf"], {}
        if self.long_run is not None:
            down, law = self.model.coded.down, self.long_run.to_numpy()
            up_share, down_share = float(law[~down].sum() / law.sum()), float(law[down].sum() / law.sum())
            shares = {"steady_state_availability": up_share, "steady_state_unavailability": down_share}
            if not up_share or not down_share:  # The long run holds no cycle of failure and repair.
                names = ["mttf", "mttr"]
        self._find_figures(names)
        self.figures |= shares

    def curves_at(self, times: np.ndarray) -> pd.DataFrame:
        """One column a measure, or two for its bounds. Without down states, one column a state."""
        if self._names:
            return super().curves_at(times)
        if self._curves_of is not self.model or self.kind == "semi_markov_process":
            raise SmchainError("Bounds need down states. Name the failed states with down = [...].")
        laws = self.model.transition_function(self.clock.durations(times), start=self.model.initial)
        assert isinstance(laws, pd.DataFrame)
        columns = [(f"probability of {state}", "value") for state in laws.columns]
        return pd.DataFrame(laws.to_numpy(), pd.Index(times, name="time"), pd.MultiIndex.from_tuples(columns))

    def _title(self) -> str:
        name = self.kind.replace("_", " ").replace("semi ", "semi-").capitalize().replace("markov", "Markov")
        down = f", {len(self.model.down):,} down" if self.model.down else ""
        return f"{name} with {len(self.model.states):,} states{down}. Times are in {self.clock.unit_name}."

    def _own_document(self) -> dict[str, object]:
        document: dict[str, object] = {"states": [*map(str, self.model.states)], "down": [*map(str, self.model.down)]}
        if self.long_run is not None:
            document["stationary_distribution"] = {str(state): share for state, share in self.long_run.items()}
        return document

    def _own_blocks(self) -> list[Block]:
        return [] if self.long_run is None else [self._long_run_table(self.long_run)]

    def _long_run_table(self, shares: pd.Series) -> TextTable:
        noun = "age" if self.kind == "renewal_chain" else "state"
        if len(shares) > _STATES_SHOWN:
            shares, noun = shares.nlargest(_STATES_SHOWN), f"most probable {noun}s"
        rows = [[state_name(state, self.model.down), digits(share)] for state, share in shares.items()]
        return TextTable([noun, "long-run share"], rows, "ll")


def _heading(name: str) -> str:
    return name.replace("expected_", "expected ")


def _outwards(bound: float, rounding: str) -> str:
    """A bound to eight digits, rounded so that it still holds."""
    return f"{float(Context(prec=8, rounding=rounding).create_decimal(bound)):.8g}"
