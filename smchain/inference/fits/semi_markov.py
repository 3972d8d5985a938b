"""A fitted semi-Markov chain."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from smchain.base.states import StateSpace
from smchain.inference.counts import Counts
from smchain.inference.estimate import Estimate
from smchain.inference.estimators.base import Estimator
from smchain.inference.estimators.clusters import Clusters
from smchain.inference.estimators.nonparametric.product_limit import ProductLimit
from smchain.inference.fits.notes import Remark, fit_remarks, hazard_remarks
from smchain.inference.intervals.estimation import estimate_of
from smchain.inference.intervals.options import Request
from smchain.inference.parts import KernelParts
from smchain.inference.settings import Settings
from smchain.models.query import Query
from smchain.models.semi_markov.measures import Measures
from smchain.models.semi_markov.semi_markov_chain import SemiMarkovChain
from smchain.trajectories.core import Trajectories

if TYPE_CHECKING:
    from smchain.inference.fits.difference import Difference


class Fit(Measures):
    """What `smchain.fit` returns. It answers every measure of a chain with an `Estimate`.

    Each measure takes these keywords:

    level: that of the interval, 0.95.
    method: "auto", "logit" (log for a quantity with no ceiling), "log", "wald" or "bootstrap".
    cluster: whether to allow for units that differ from one another.
    band: "pointwise", or "simultaneous" for intervals that hold all the values asked for at once.
    resamples, seed, workers, progress: for a bootstrap. The seed is 0 unless given.
    """

    def __init__(self, counts: Counts, settings: Settings, paths: Trajectories | None = None) -> None:
        self._counts, self._settings, self._paths = counts, settings, paths
        self._space, self.clock = StateSpace(counts.states), counts.clock
        self._down = self._space.mask(settings.down, "down")
        self._initial = settings.initial_law(self._space, counts)
        self._estimator = self._estimate(settings.absorbing_mask(self._space, counts))
        self.parts = KernelParts(counts, settings, paths, self._estimator)
        if settings.cluster:
            Clusters.check(paths)

    @functools.cached_property
    def model(self) -> SemiMarkovChain:
        """The fitted chain, which answers with plain values and can be simulated."""
        return SemiMarkovChain._assemble(self._estimator.kernel, self._space, self._initial, self._down, self.clock)

    @property
    def family(self) -> Any:
        """The `family` that was asked for, and None for a nonparametric fit."""
        return self._settings.family

    @property
    def units(self) -> int:
        """The number of units observed."""
        return int(self._counts.first_states.sum())

    @property
    def sojourns(self) -> int:
        """The number of sojourns in the log, censored ones included."""
        return int(self._counts.count.sum())

    @property
    def censored(self) -> int:
        """The number of sojourns whose end was not seen."""
        return int(self._counts.count[~self._counts.completed].sum())

    @property
    def failures(self) -> int:
        """The number of jumps from an up state to a down state."""
        counts = self._counts
        return int(counts.count[counts.completed & ~self._down[counts.state] & self._down[counts.next_state]].sum())

    @property
    def notes(self) -> tuple[str, ...]:
        """What was read, merged, rounded and assumed, the warnings included."""
        return tuple(dict.fromkeys([*self._settings.log_notes, *self._said(False), *self.warnings]))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes that are reasons to doubt a figure."""
        return (*self._settings.log_warnings, *self._said(True))

    def _said(self, warns: bool) -> list[str]:
        return [remark.text for remark in (*fit_remarks(self), *self._remarks()) if remark.warns == warns]

    def life_quantile(self, fractions: Any, **options: Any) -> Estimate:
        """The time by which each fraction of the units has failed: 0.1 gives the B10 life, and 0.5 the median.

        Its interval holds the times at which that of the unreliability holds the fraction.
        """
        from smchain.inference.intervals.quantiles import estimate_quantiles

        return estimate_quantiles(self, fractions, options)

    def difference(self, other: Fit) -> Difference:
        """This fit less one of other units, for any measure: `new.difference(old).reliability(times)`."""
        from smchain.inference.fits.difference import Difference

        return Difference(self, other)

    def summary(self, at: Any = None, level: float = 0.95) -> Any:
        """The headline figures, the states and the notes, with reliability and availability at the times `at`."""
        from smchain.present.text.summary import summarise

        return summarise(self, at, level)

    def check(self, *arguments: Any, **options: Any) -> Any:
        """Test the model's assumptions against the log. Each check has a statistic, a p-value and one sentence."""
        from smchain.inference.checks.run import run_checks

        return run_checks(self, *arguments, **options)

    def forecast(self, horizon: Any, **options: Any) -> Any:
        """What to expect of each unit and of the fleet within `horizon`, from their present states and ages."""
        from smchain.inference.forecasting.forecast import forecast

        return forecast(self, horizon, **options)

    def refit(self, paths: Trajectories) -> Fit:
        """Fit other trajectories with the same settings. Ages given by `first_age` are not carried over."""
        from smchain.inference.fitting import fit_with

        return fit_with(paths, self._settings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as a JSON file, which `smchain.load` opens."""
        from smchain.storage.fits import save_fit

        save_fit(self, path)

    def __repr__(self) -> str:
        return f"<Fit: units {self.units:,}, sojourns {self.sojourns:,}, failures {self.failures:,}>"

    def _answer(self, query: Query, **options: Any) -> Estimate:
        return estimate_of(self, query, Request.of(options, self._settings.cluster))

    def _estimate(self, absorbing: np.ndarray) -> Estimator:
        usable, dependence = self._settings.usable(self._counts), self._settings.dependence
        if dependence == "transition":
            return ProductLimit(usable, absorbing)
        from smchain.inference.estimators.nonparametric.pooled import pooled

        return pooled(usable, absorbing, dependence)

    def _remarks(self) -> Iterator[Remark]:
        """What is particular to the estimator."""
        return hazard_remarks(self)

    @functools.cached_property
    def _clusters(self) -> Clusters:
        return Clusters.of(self._estimator, self._paths)
