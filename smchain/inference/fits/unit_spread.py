"""How much the units of a frailty fit differ."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from smchain.base.labels import label_index, listing
from smchain.base.notes import Note
from smchain.errors import UndefinedError
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.estimators.clusters import FEW_UNITS
from smchain.inference.estimators.frailty.estimator import factor_limits, variance_ends
from smchain.inference.estimators.likelihood.maximum import maximise
from smchain.inference.estimators.regression.estimator import Hazards, PatternCounts
from smchain.inference.estimators.regression.shared_frailty import LEAST_VARIANCE, MOST_VARIANCE
from smchain.inference.formulas import check_interval_options
from smchain.inference.parts import FitParts
from smchain.models.query import Layout


def frail_transitions(parts: FitParts, rows: PatternCounts) -> np.ndarray:
    """The mask `[from, to]` of the failures, once it is sure that the log can tell how units differ."""
    counts, down = rows.counts, parts.down
    assert rows.unit is not None
    failed = counts.completed & ~down[counts.state] & down[counts.next_state]
    if not failed.any():
        raise UndefinedError("A frailty multiplies the hazard of failure, and the log shows no failure of known age.")
    if parts.units < 2:
        raise UndefinedError("A frailty compares the units with one another, but the log has only one.")
    at_risk = np.bincount(rows.unit[np.isin(counts.state, counts.state[failed])])
    if at_risk[rows.unit[failed]].max() < 2:
        raise UndefinedError(
            "No unit is seen at risk again after a failure, so units that differ cannot be told from a hazard that "
            "falls with age. Fit the log without frailty."
        )
    return np.outer(~down, down)


class Frailty:
    """The gamma law of the factors by which the units' hazards of failure differ. Their mean is 1.

    >>> import smchain as smc
    >>> frailty = smc.fit(smc.datasets.pump_fleet(), family="weibull", frailty=True).frailty
    >>> list(frailty.factors().columns)
    ['failures', 'expected', 'factor', 'lower', 'upper']
    """

    def __init__(self, hazards: Hazards, parts: FitParts) -> None:
        self._hazards, self._parts = hazards, parts

    def variance(self, level: float = 0.95) -> Estimate:
        """The variance of the factors, 0 for like units, with a profile-likelihood interval of `level`."""
        check_interval_options(level, "auto")
        maxima = self._hazards.maxima
        values = np.array([each[-1] for each in (maxima.theta, *variance_ends(self._hazards, level))])
        value, lower, upper = np.select([values <= LEAST_VARIANCE, values >= MOST_VARIANCE], [0, np.inf], values)
        se = np.nan if maxima.irregular[-1] else np.sqrt(maxima.covariance[-1, -1])
        numbers = Numbers.of(*(np.full((1, 1), each) for each in (value, se, lower, upper)))
        return Estimate(Layout("frailty variance", "count", self._parts.clock), numbers, level, "profile")

    @functools.cached_property
    def p_value(self) -> float:
        """The likelihood-ratio test that the units are alike. A variance of 0 is on the boundary, which halves it."""
        best = self._hazards.maxima.parts[-1]
        held = np.arange(len(best.theta)) == len(best.theta) - 1
        gain = best.value - maximise(best.objective, np.where(held, LEAST_VARIANCE, best.theta), held).value
        return float(special.chdtrc(1, 2 * gain) / 2) if gain > 1e-6 else 1.0

    def factors(self, level: float = 0.95) -> pd.DataFrame:
        """One row a unit, highest factor first.

        Args:
            level: That of `lower` and `upper`, between which the unit's true factor lies.

        Returns:
            Its `failures`, those `expected` at a factor of 1, and its mean `factor` given that record, with limits.
        """
        check_interval_options(level, "auto")
        hazards = self._hazards
        assert hazards.frailty is not None
        posterior, (lower, upper) = hazards.posterior(hazards.maxima.theta), factor_limits(hazards, level)
        columns = {"failures": hazards.frailty.failures, "expected": posterior.expected, "factor": posterior.mean}
        table = pd.DataFrame(columns | {"lower": lower, "upper": upper}, label_index(self._parts.log.units, "unit"))
        return table.sort_values("factor", ascending=False, kind="stable")

    def notes(self) -> Iterator[Note]:
        """What the frailty takes for granted."""
        states = [self._parts.space.labels[state] for state in self._hazards.frail_states]
        yield Note(
            "frailty",
            "Each unit's hazard of failing from {states} has a factor of its own, which is constant and gamma "
            "distributed. Repairs and other jumps are alike for all units.",
            values={"states": listing(states)},
        )
        if self._parts.units < FEW_UNITS:
            yield Note(
                "few_units",
                "Few units: {units}. With under {enough}, the spread between them is rough and tends to be too low.",
                warns=True,
                counts={"units": self._parts.units},
                values={"enough": FEW_UNITS},
            )

    def __repr__(self) -> str:
        variance = self.variance()
        return (
            f"<Frailty: variance {variance.estimate:.3g} (95 % interval {variance.lower:.3g} to {variance.upper:.3g})>"
        )
