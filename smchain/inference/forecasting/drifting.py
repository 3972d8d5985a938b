"""The forecast of a fleet whose rate may drift, whose failures may come in bursts, and whose units may differ.

It is a mixture of the cases of `FleetRate`. In the steady ones the fit's own figures stand. In the drifting ones the
fleet's rate is shared out among the units by their ages. In both, each unit's own record scales its share.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from smchain.inference.estimate import Numbers
from smchain.inference.forecasting.fleet_rate import FleetRate
from smchain.inference.forecasting.history import FleetPast
from smchain.inference.forecasting.in_service import LastSeen
from smchain.inference.forecasting.outages import Outages
from smchain.inference.forecasting.prediction import Cases
from smchain.inference.forecasting.steady import DOWNTIME, FAILING, FAILURES, SteadyForecast, Total
from smchain.inference.forecasting.unit_records import UnitRecords
from smchain.inference.formulas import normal_quantile

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
# So much of the common factor's variance is put on the nodes. The rest widens each case, which fills the gaps.
_ON_THE_NODES = 0.8


class DriftingForecast:
    """It answers as `SteadyForecast` does, for the same units."""

    def __init__(self, steady: SteadyForecast, seen: LastSeen, history: FleetPast, level: float) -> None:
        self._steady, self._level, self.rate = steady, level, FleetRate.of(history)
        parts, horizon, records = steady.parts, steady.horizon, UnitRecords.of(history)
        self._is_down = parts.down[seen.starts.state]
        self._renews = parts.repairs == "instant" or not parts.estimator.kernel.absorbing[parts.down].all()
        self._outages = Outages.of(history) if steady.has_downtime else Outages()
        failures, chance = (np.nan_to_num(steady.means(name)) for name in (FAILURES, FAILING))
        self._can_fail = ~parts.estimator.declared[seen.starts.state] & (self._renews | ~self._is_down)

        # What is left of the outages in progress: by the fit, and allowing for the longest yet.
        fitted_left = self._fitted_left_variance = np.zeros(len(failures))
        if steady.has_downtime:
            left = np.nan_to_num(steady.means(DOWNTIME)) - failures * self._outages.mean
            fitted_left = self._is_down * np.clip(left, 0, horizon)
            self._fitted_left_variance = self._is_down * np.nan_to_num(steady.variances(DOWNTIME))
        self._left, self._left_variance = fitted_left.copy(), self._fitted_left_variance.copy()
        if self._outages.long is not None:
            own = self._is_down & ~parts.estimator.kernel.absorbing[seen.starts.state]
            self._left[own], self._left_variance[own] = self._outages.long.left(
                seen.starts.age[own], self._left[own], self._left_variance[own], horizon
            )
        self._time_up = self._can_fail * (horizon - self._left)

        if len(up := np.flatnonzero(history.table[1].any(axis=(1, 2)))) == 1:
            by_age, pooled = (
                records.hazard_ahead(hazards[up[0]], seen.starts, ~self._is_down, horizon)
                for hazards in (records.hazards, records.pooled)
            )
        else:
            # Only the fit knows how soon a unit reaches the states from which it fails.
            by_age = pooled = _hazard(chance) + 1e-3 * _hazard(chance).mean() + 1e-12
        in_service = seen.weight * self._time_up * ~seen.gone + 1e-12
        factor, self._factor_variance = records.factor[seen.unit], records.relative_variance[seen.unit]
        self._risk = factor * by_age / np.average(factor * by_age, weights=in_service)
        # To the fit, units that fail often look young. Its figures already hold that part of their factor.
        self._factor = self._risk * np.average(pooled, weights=in_service) / pooled
        self._fleet_risk = in_service @ self._risk

        self._rate_chances, self._steady_chance = self.rate.drifting.sum(axis=0), float(self.rate.steady.sum())
        self._fitted = {FAILING: self._scaled(chance), FAILURES: failures * self._factor}
        self._fitted[FAILURES] = np.maximum(self._fitted[FAILURES], self._fitted[FAILING])
        if not self._renews:
            self._fitted[FAILURES] = self._fitted[FAILING]
        if steady.has_downtime:
            new = np.nan_to_num(steady.means(DOWNTIME)) - fitted_left
            self._fitted[DOWNTIME] = np.minimum(self._left + new * self._factor, horizon)
        self._means = {name: self._steady_chance * values for name, values in self._fitted.items()}
        for rate, rate_chance in zip(self.rate.rates, self._rate_chances, strict=True):
            for name, values in self._at_rate(rate).items():
                self._means[name] += rate_chance * values

    def _scaled(self, chance: np.ndarray) -> np.ndarray:
        return -np.expm1(-self._factor * _hazard(chance))

    def _at_rate(self, rate: float) -> dict[str, np.ndarray]:
        """Each unit's mean outcomes if the fleet has so many failures a step of up time."""
        hazard, variance = rate * self._risk * self._time_up, np.maximum(self._factor_variance, 1e-9)
        chance = -np.expm1(-np.log1p(variance * hazard) / variance)
        # Each failure takes the time of its repair out of the horizon.
        failures = np.maximum(hazard / (1 + rate * self._risk * self._outages.mean), chance) if self._renews else chance
        outcomes = {FAILURES: failures, FAILING: chance}
        if self._steady.has_downtime:
            outcomes[DOWNTIME] = np.minimum(self._left + failures * self._outages.mean, self._steady.horizon)
        return outcomes

    def means(self, name: str) -> np.ndarray:
        return self._means[name]

    def probabilities(self, listed: np.ndarray, fitted: Numbers) -> Numbers:
        """From the `fitted` chances of the units `listed`. The limits of the two kinds of case are averaged."""
        quantile, own = normal_quantile(self._level), np.log1p(self._factor_variance[listed])
        logs = np.log(self.rate.rates)
        centre = np.average(logs, weights=self._rate_chances + 1e-300)
        spread = np.average((logs - centre) ** 2, weights=self._rate_chances + 1e-300)
        hazard, limits = np.exp(centre) * (self._risk * self._time_up)[listed], []
        for sign, limit in ((-1, fitted.lower), (1, fitted.upper)):
            steady = _hazard(limit) * self._factor[listed] * np.exp(sign * quantile * np.sqrt(own) - own / 2)
            drifting = hazard * np.exp(sign * quantile * np.sqrt(own + spread) - own / 2)
            limits.append(-self._steady_chance * np.expm1(-steady) - (1 - self._steady_chance) * np.expm1(-drifting))
        chance = np.where(np.isnan(fitted.estimate), np.nan, np.minimum(self._means[FAILING][listed], 1))
        return replace(
            fitted, estimate=chance, lower=np.minimum(limits[0], chance), upper=np.clip(limits[1], chance, 1)
        )

    def totals(self, weights: np.ndarray, fitted: Mapping[str, Total]) -> dict[str, Total]:
        """From the `fitted` totals of so many of each unit."""
        sums = []
        for rate in self.rate.rates:
            outcomes = self._at_rate(rate)
            chance = outcomes[FAILING]
            sums.append(
                np.dot([outcomes[FAILURES], chance, chance * (1 - chance), outcomes.get(DOWNTIME, chance)], weights)
            )
        failures, failing, of_failing, downtime = np.transpose(sums)
        risks = weights * self._risk * self._time_up + 1e-300
        # Some units see their share of a burst, and their factors matter only as far as the others' may differ.
        share = min(risks.sum() / self._fleet_risk, 1)
        own = (1 - share) * (risks**2 / np.maximum(weights, 1)) @ self._factor_variance / max(risks.sum() ** 2, 1e-300)
        bursts, unsure = self.rate.bursts * share, own + self.rate.cell_variance
        steady = {name: float(weights @ self._fitted[name]) for name in fitted}

        def cases(
            name: str, size: float, means: np.ndarray, chance: np.ndarray, sizes: np.ndarray, unseen: float = 0.0
        ) -> tuple[Cases, Cases]:
            """The mean total and the observed one. The sizes are what a burst of size 1 adds to the variance.

            `unseen` is variance that `chance` has, and the fit lacks.
            """
            mean, total = steady[name], fitted[name]
            scale = mean / total.expected if total.expected else 1.0
            error = (total.se * scale) ** 2 + own * size**2
            variance = (total.variance - total.se**2) * scale + unseen + error
            variance = variance + bursts * size**2 / max(steady[FAILURES], 1e-12)
            varied = chance + unsure * sizes**2 + np.outer(bursts, sizes**2 / np.maximum(failures, 1e-12))
            return (
                Cases.of((self._steady_chance, mean, error), (self._rate_chances, means, unsure * sizes**2)),
                Cases.of((self.rate.steady, mean, variance), (self.rate.drifting, means, varied)),
            )

        of_failures = failures if self._renews else of_failing
        moved = float(weights @ (self._fitted[FAILING] * (1 - self._fitted[FAILING])))
        able = float(weights @ self._can_fail)
        totals = {FAILING: self._count(*cases(FAILING, moved, failing, of_failing, of_failing), fitted[FAILING], able)}
        if self._renews:
            both = cases(FAILURES, steady[FAILURES], failures, of_failures, of_failures)
            totals[FAILURES] = self._count(*both, fitted[FAILURES], np.inf)
        else:
            totals[FAILURES] = totals[FAILING]
        if DOWNTIME in fitted:
            outages, left = self._outages, float(weights @ self._left)
            present = outages.variance_of_sum(weights, self._left_variance)
            chance = present + failures * outages.variance + of_failures * outages.mean**2
            unseen = max(present - weights @ self._fitted_left_variance, 0)
            mean, observed = cases(DOWNTIME, steady[DOWNTIME] - left, downtime, chance, downtime - left, unseen)
            totals[DOWNTIME] = self._downtime(mean, observed, fitted[DOWNTIME], weights, totals[FAILURES])
        return {name: totals[name] for name in fitted}

    @property
    def _tails(self) -> tuple[float, float]:
        return (1 - self._level) / 2, (1 + self._level) / 2

    def _count(self, mean: Cases, observed: Cases, fitted: Total, most: float) -> Total:
        lower, upper = (min(mean.amount_quantile(tail), most) for tail in self._tails)
        low, high = (min(observed.count_quantile(tail), most) for tail in self._tails)
        return self._total(mean, observed, fitted, [lower, upper, low, high])

    def _downtime(self, mean: Cases, observed: Cases, fitted: Total, weights: np.ndarray, failures: Total) -> Total:
        left, lost, outages = float(weights @ self._left), self._steady.lost(weights), self._outages
        error = (1 - self._steady_chance) * outages.error_variance  # The fit's own error holds that of its repairs.
        mean = _with_factor(mean, left, error, lost)
        observed = _with_factor(observed, left, error + outages.common_variance, lost)
        room = float(weights.sum()) * self._steady.horizon - lost
        lower, upper, low, high = (
            min(cases.amount_quantile(tail), room) for cases in (mean, observed) for tail in self._tails
        )
        low = np.floor(low) if failures.prediction_lower else 0.0
        total = self._total(mean, observed, fitted, [lower, upper, low, np.ceil(high)])
        return total._replace(**{name: getattr(total, name) + lost for name in _SHIFTED})

    def _total(self, mean: Cases, observed: Cases, fitted: Total, limits: list[float]) -> Total:
        lower, upper, low, high = limits
        lower, upper = min(lower, mean.mean), max(upper, mean.mean)
        if not fitted.se:  # The fit shows no spread, and its limit allows for what was never seen.
            upper = max(upper, mean.mean + self._steady_chance * (fitted.upper - fitted.expected))
        low, high = min(low, np.rint(lower)), max(high, np.rint(upper))
        return Total(
            mean.mean, mean.variance**0.5, lower, upper, low, high, fitted.extrapolated, observed.variance, observed
        )


_SHIFTED = "expected", "lower", "upper", "prediction_lower", "prediction_upper"


def _hazard(chance: np.ndarray) -> np.ndarray:
    return -np.log1p(-np.minimum(chance, 1 - 1e-15))


def _with_factor(cases: Cases, left: float, variance: float, lost: float) -> Cases:
    """The downtime beyond what is `lost`, with a lognormal factor of mean 1 on all but what is `left`."""
    chances = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
    factors = np.exp(np.sqrt(_ON_THE_NODES * variance) * _NODES)
    factors = (factors / (chances @ factors))[:, None]
    new = factors * (cases.means - left)
    variances = factors**2 * cases.variances + new**2 * np.expm1((1 - _ON_THE_NODES) * variance)
    return Cases.of((chances[:, None] * cases.chances, left - lost + new, variances))
