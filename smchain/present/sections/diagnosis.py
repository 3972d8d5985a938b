"""The one warning for a model that the log contradicts."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from smchain.errors import LimitError, UndefinedError
from smchain.inference.checks.diagnosis import Cause, diagnose
from smchain.inference.estimate import Estimate
from smchain.inference.fits.frailty import UnitFit
from smchain.inference.fits.markov.chain import MarkovChainFit
from smchain.inference.fits.markov.process import MarkovProcessFit
from smchain.inference.fits.notes import FEW_FAILURES
from smchain.inference.fits.regression import RegressionFit
from smchain.inference.observed.history import History
from smchain.present.findings import Findings
from smchain.present.sections.base import Options, Record, Section
from smchain.present.text.estimates import cells, joined
from smchain.present.text.observed import RATIOS, ratios

_OF_THE_MODEL = {"mtbf": "mtbf", "availability": "steady_state_availability", "mttr": "mttr"}
_LEAST_GAP = 1.05  # A smaller ratio between the model's figure and the log's does not matter.
_SPANS = 8  # lengths of observation at which the model's failures are worked out
_START_UP = (
    "The model expects that: its figure is for the long run, which units that start as new have not reached within "
    "the log."
)


class DiagnosisSection(Section):
    """`cause` is what is wrong, if anything."""

    @classmethod
    def applies(cls, findings: Findings, options: Options) -> bool:
        return findings.observed is not None and findings.fit.failures >= FEW_FAILURES

    def __init__(self, findings: Findings, options: Options) -> None:
        super().__init__(findings, options)
        assert findings.observed is not None
        self._observed, has_covariates = ratios(findings.observed), isinstance(self.fit, RegressionFit)
        history = None if self.fit.parts.paths is None else History(self.fit.parts)
        is_markov = isinstance(self.fit, MarkovChainFit | MarkovProcessFit)
        self.cause = None if history is None else diagnose(history, is_markov=is_markov, has_covariates=has_covariates)
        # Figures for one unit, or one kind, are not the log's. Units that are never repaired have no long run.
        compared = (
            () if isinstance(self.fit, RegressionFit | UnitFit) or findings.observed.never_repaired else self._observed
        )
        self._excluded = [name for name in compared if self._is_excluded(name, 1.0)]
        start_up = self._start_up(history) if self._excluded and history is not None else 1.0
        self._expects_gap = not any(
            self._is_excluded(name, 1.0 if name == "mttr" else start_up) for name in self._excluded
        )
        if self._excluded and self.cause is None:
            self._explain()

    def _explain(self) -> None:
        """A gap is no fault if the model itself expects it of new units in a window as short as this one."""
        if self._expects_gap:
            self.findings.reasons["start-up"] = self._gap()
            return
        remedy = "For the time observed, rely on the observed figures. check() (--check) tests each assumption."
        if self.fit.parts.settings.censoring == "drop":
            remedy = 'Leave out censoring="drop" (--censoring drop), which ignores the stays that had not ended.'
        self.cause = Cause("unexplained", "The model contradicts the log.", remedy)

    def _start_up(self, history: History) -> float:
        """The failures that the model expects of new units in the time observed, over those of its long run."""
        mtbf, spans, step = self.findings.headlines["mtbf"], history.by_unit.time, self.fit.clock.step_number
        if mtbf is None or not 0 < (cycle := float(mtbf) / step) < math.inf:
            return 1.0
        # Later on, failures come at the long-run rate.
        near = np.minimum(spans, min(10 * cycle, max(self.findings.horizon / step, 1)))
        steps = np.unique(np.quantile(near, np.linspace(0, 1, _SPANS)).round().astype(np.int64))
        try:
            expected = self.fit.expected_failures(self.fit.clock.from_steps(steps)).numbers.estimate[:, 0]
        except (LimitError, UndefinedError):
            return 1.0
        failures = np.interp(near, steps, expected) + (spans - near) / cycle
        return float(history.copies @ failures * cycle / (history.copies @ spans))

    def _is_excluded(self, name: str, start_up: float) -> bool:
        """Whether the observed figure lies outside the model's interval, when failures are `start_up` times as many."""
        model = self.findings.headlines[_OF_THE_MODEL[name]]
        if model is None:
            return False
        (seen, _, _), (value, lower, upper) = (_as_loss(name, each) for each in (self._observed[name], model))
        is_near = value / _LEAST_GAP <= seen <= value * _LEAST_GAP
        return not is_near and (seen < lower * min(start_up, 1) or seen > upper * max(start_up, 1))

    def _gap(self) -> str:
        name = self._excluded[0]
        model, seen = self.findings.headlines[_OF_THE_MODEL[name]], self._observed[name]
        figure = joined(model).replace(" *", "")
        gap = f"The model's {RATIOS[name]} is {figure}, where the log shows {cells(seen)[0]}."
        return f"{gap} {_START_UP}" if self._expects_gap else gap

    def warnings(self) -> Iterator[str]:
        if self.cause is not None:
            yield " ".join([self.cause.finding, *([self._gap()] if self._excluded else []), self.cause.remedy])

    def record(self) -> Record:
        if self.cause is None:
            return {}
        return {"diagnosis": {"cause": self.cause.name, "excluded": self._excluded, "sentence": next(self.warnings())}}


def _as_loss(name: str, figure: Estimate) -> tuple[float, float, float]:
    """A figure and its interval, on a scale that grows in proportion to the failures or to their length."""
    value, lower, upper = (
        part.flat[0] for part in (figure.numbers.estimate, figure.numbers.lower, figure.numbers.upper)
    )
    if name == "mttr":
        return value, lower, upper
    if name == "availability":
        return 1 - value, 1 - upper, 1 - lower
    with np.errstate(divide="ignore"):
        return 1 / value, 1 / upper, 1 / lower
