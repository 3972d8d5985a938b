"""The models and designs on which the coverage of intervals is measured. All their laws are invented."""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import stats

import smchain as smc
from smchain.trajectories.sojourns import CENSORED


def weibull(scale: float, shape: float) -> smc.DiscreteWeibull:
    return smc.DiscreteWeibull(scale=scale, beta=shape)


@dataclasses.dataclass(frozen=True)
class Case:
    """One long path, or with `horizon` a fleet. A `staggered` fleet's units leave at uniform times up to it."""

    name: str
    model: smc.SemiMarkovChain
    times: list[int]
    horizon: int | None = None
    staggered: bool = False

    def design(self, failures: int) -> tuple[int, int]:
        """The horizon and the number of units that give so many failures on average."""
        if self.horizon is None:
            return round(failures * self.model.mtbf()), 1
        ends = range(1 if self.staggered else self.horizon, self.horizon + 1)
        return self.horizon, round(failures / self.model.expected_failures(ends).mean())

    @property
    def estimator(self) -> Callable[[smc.Trajectories], smc.Fit] | None:
        return self._fit_staggered if self.staggered else None

    def _fit_staggered(self, paths: smc.Trajectories) -> smc.Fit:
        # The units are alike and independent, so evenly spaced ends are as good as random ones.
        rows = paths.arrays
        end = np.ceil(np.linspace(0, self.horizon, len(paths.units) + 1)[1:]).astype(np.int64)[rows.unit]
        cut = rows.start + rows.duration > end
        next_state, duration = np.where(cut, CENSORED, rows.next_state), np.where(cut, end - rows.start, rows.duration)
        rows = dataclasses.replace(rows, next_state=next_state, duration=duration).take(rows.start <= end)
        return smc.fit(dataclasses.replace(paths, arrays=rows))


THREE_STATE = smc.datasets.three_state()
STIFF = smc.SemiMarkovChain(
    {
        ("ok", "a"): (0.60, weibull(400, 1.3)),
        ("ok", "b"): (0.39, weibull(300, 1.0)),
        ("ok", "common"): (0.01, smc.Geometric(1 / 300)),
        ("a", "ok"): (0.96, smc.Poisson(3)),
        ("a", "both"): (0.04, smc.Geometric(0.4)),
        ("b", "ok"): (0.94, weibull(5, 1.5)),
        ("b", "both"): (0.06, smc.Geometric(0.3)),
        ("both", "ok"): (1.0, weibull(4, 1.2)),
        ("common", "ok"): (1.0, weibull(10, 1.5)),
    },
    down=["both", "common"],
)
ABSORBING = smc.SemiMarkovChain(
    {
        ("new", "worn"): (0.95, weibull(20, 2)),
        ("new", "failed"): (0.05, smc.Geometric(0.1)),
        ("worn", "new"): (0.7, smc.Poisson(4)),
        ("worn", "failed"): (0.3, weibull(8, 1.5)),
    },
    down=["failed"],
)
SKEWED_REPAIR = smc.SemiMarkovChain(
    {("up", "down"): (1.0, weibull(200, 1.0)), ("down", "up"): (1.0, stats.lognorm(1.0, scale=4))}, down=["down"]
)
# The default interval was designed on the models above. This one played no part in that.
WORKSHOP = smc.SemiMarkovChain(
    {
        ("running", "degraded"): (0.7, stats.gamma(2.5, scale=24)),
        ("running", "waiting"): (0.3, weibull(50, 0.8)),
        ("degraded", "running"): (0.6, smc.NegativeBinomial(2, 0.25)),
        ("degraded", "waiting"): (0.4, stats.lognorm(0.6, scale=10)),
        ("waiting", "repair"): (1.0, smc.Uniform(4)),
        ("repair", "running"): (1.0, stats.lognorm(0.8, scale=5)),
    },
    down=["waiting", "repair"],
)

CASES = [
    Case("three states, one path", THREE_STATE, [5, 10, 20, 50, 100]),
    Case("three states, paths of 10 steps", THREE_STATE, [5, 10, 20, 50, 100], horizon=10),
    Case("stiff, one path", STIFF, [100, 300, 1000, 2000]),
    Case("absorbing, paths of 60 steps", ABSORBING, [10, 20, 40, 60, 100], horizon=60),
    Case("skewed repairs, staggered fleet", SKEWED_REPAIR, [10, 30, 60, 100, 140, 200], horizon=150, staggered=True),
    Case("workshop, staggered fleet (held out)", WORKSHOP, [10, 30, 60, 120, 240], horizon=400, staggered=True),
]
