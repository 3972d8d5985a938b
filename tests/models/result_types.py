"""What a type checker must see. This file is checked by mypy, and never run."""

from typing import assert_type

import pandas as pd

import smchain as smc


def fits(fit: smc.Fit, parametric: smc.ParametricFit, log: smc.Trajectories) -> None:
    assert_type(fit.mttf(), smc.Estimate)
    assert_type(fit.reliability(["30d", "90d"], level=0.9, method="bootstrap", seed=1), smc.Estimate)
    assert_type(parametric.life_quantile(0.1), smc.Estimate)
    assert_type(smc.fit_markov_chain(log).mttf(), smc.Estimate)
    assert_type(smc.fit_markov_process(log).mttf(start={"up": 1.0}), smc.Estimate)
    print(fit.mttf().lower)


def models(chain: smc.SemiMarkovChain, process: smc.MarkovProcess, semi: smc.SemiMarkovProcess, bdmp: smc.BDMP) -> None:
    assert_type(chain.mttf(), float | pd.Timedelta)
    assert_type(chain.steady_state_availability(), float)
    assert_type(process.mttf(), float)
    assert_type(process.reliability(10), float | pd.Series)
    assert_type(process.bounds(step=1).reliability(10), smc.Bounds)
    assert_type(semi.mttf(), float)
    assert_type(semi.reliability(10), smc.Bounds)
    assert_type(bdmp.mttf(), float)
