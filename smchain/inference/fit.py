"""A fitted semi-Markov chain."""

from __future__ import annotations

import functools
import os
import warnings
from typing import Any

import numpy as np

from smchain.errors import SmchainError, SmchainWarning, UndefinedError
from smchain.inference import intervals
from smchain.inference.columns import column
from smchain.inference.counts import Counts
from smchain.inference.estimate import Estimate, Numbers
from smchain.inference.product_limit import ProductLimit
from smchain.inference.remarks import fit_notes, fit_warnings
from smchain.inference.settings import Settings
from smchain.models.measures import Measures
from smchain.models.query import Query, stacked
from smchain.models.semi_markov_chain import SemiMarkovChain
from smchain.models.sensitivity import Answer
from smchain.models.states import StateSpace, listing
from smchain.trajectories.core import Trajectories


class Fit(Measures):
    """What `smchain.fit` returns. It answers every measure of a chain with an `Estimate`.

    Each takes `level` (0.95) and `method`: "auto", "logit" (log for a quantity with no ceiling), "log" or "wald".
    """

    def __init__(self, counts: Counts, settings: Settings, paths: Trajectories | None = None) -> None:
        self._counts, self._settings, self._paths = counts, settings, paths
        self._space, self.clock = StateSpace(counts.states), counts.clock
        self._down = self._space.mask(settings.down, "down")
        self._initial = settings.initial_law(self._space, counts)
        self._estimator = ProductLimit(settings.usable(counts), settings.absorbing_mask(self._space, counts))

    @functools.cached_property
    def model(self) -> SemiMarkovChain:
        """The fitted chain, which answers with plain values and can be simulated."""
        return SemiMarkovChain._assemble(self._estimator.kernel, self._space, self._initial, self._down, self.clock)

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
        return tuple(dict.fromkeys([*self._settings.log_notes, *fit_notes(self), *self.warnings]))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes that are reasons to doubt a figure."""
        return (*self._settings.log_warnings, *fit_warnings(self))

    def summary(self, at: Any = None, level: float = 0.95) -> Any:
        """The headline figures, the states and the notes, with reliability and availability at the times `at`."""
        from smchain.present.summary import summarise

        return summarise(self, at, level)

    def check(self, *arguments: Any, **options: Any) -> Any:
        """Test the model's assumptions against the log. Each check has a statistic, a p-value and one sentence."""
        from smchain.inference.checks import run_checks

        return run_checks(self, *arguments, **options)

    def forecast(self, horizon: Any, **options: Any) -> Any:
        """What to expect of each unit and of the fleet within `horizon`, from their present states and ages."""
        from smchain.inference.forecast import forecast

        return forecast(self, horizon, **options)

    def refit(self, paths: Trajectories) -> Fit:
        """Fit other trajectories with the same settings. Ages given by `first_age` are not carried over."""
        from smchain.inference.fitting import fit_with

        return fit_with(paths, self._settings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as a JSON file, which `smchain.load` opens."""
        from smchain.inference.files import save_fit

        save_fit(self, path)

    def __repr__(self) -> str:
        return f"<Fit: units {self.units:,}, sojourns {self.sojourns:,}, failures {self.failures:,}>"

    def _answer(self, query: Query, level: float = 0.95, method: str = "auto", **options: Any) -> Estimate:
        for name in options:
            raise SmchainError(f"A fit's measures take start=, age=, level= and method=, but not {name}=.")
        intervals.check_interval_options(level, method)
        layout, answers = query.layout, query.evaluate(self._estimator.kernel)
        columns = [column(self._estimator, answer, level, method) for answer in answers]
        estimate, se, lower, upper, extrapolated, tail_effect = map(stacked, map(list, zip(*columns, strict=True)))
        share = np.zeros(layout.shape)
        if layout.quantity == "duration" and layout.times is None and np.all(np.isinf(answers[0].horizon)):
            np.divide(tail_effect, estimate, out=share, where=estimate > 0)
            share[np.isinf(estimate) & extrapolated] = 1
        scale = np.where(self._rests_on_no_data(layout.name, answers), np.nan, layout.step_factor)
        numbers = Numbers(estimate * scale, se * scale, lower * scale, upper * scale, extrapolated, share)
        return Estimate(layout, numbers, level, method)

    def _rests_on_no_data(self, name: str, answers: list[Answer]) -> Any:
        """Which values start from a state that the log never shows. That is an error if they are all there is."""
        unseen = self._estimator.unseen
        if not unseen.any():
            return False
        needed = np.stack([answer.visits() > 0 for answer in answers], axis=2) & unseen[:, None, None]
        blank = needed.any(axis=0)
        if blank.any():
            cause = f"the log has no usable sojourn in {listing(self._space.chosen(needed.any(axis=(1, 2))))}"
            if blank.any(axis=0).all():
                raise UndefinedError(f"The {name} cannot be estimated: {cause}.")
            warnings.warn(f"Part of the {name} is NaN: {cause}.", SmchainWarning, stacklevel=2)
        return blank
