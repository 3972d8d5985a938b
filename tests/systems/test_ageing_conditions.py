import numpy as np
import pytest
from scipy import stats

import smchain as smc


def rate(value):
    return stats.expon(scale=1 / value)


class LinearHazard(stats.rv_continuous):
    def _logsf(self, t, start, slope):
        return -start * t - slope * t**2 / 2

    def _sf(self, t, start, slope):
        return np.exp(self._logsf(t, start, slope))

    def _cdf(self, t, start, slope):
        return -np.expm1(self._logsf(t, start, slope))

    def _pdf(self, t, start, slope):
        return (start + slope * t) * self._sf(t, start, slope)


linear = LinearHazard(a=0)


@pytest.mark.parametrize(
    ("before", "switch", "after", "refusal", "classes"),
    [
        (rate(1), rate(3), rate(2), 0.1, ["ifr"]),
        (rate(1), rate(3), rate(2), 0.5, ["dfr"]),
        (rate(1), stats.gamma(2, scale=0.2), rate(2), 0.1, ["ifr"]),
        (rate(2), stats.lomax(3), rate(1), 0.1, ["dfr"]),
        (rate(2), stats.weibull_min(4), rate(1), 0.3, []),  # Refusals make a hump, although λ₁ < λ₀.
        (rate(2), stats.weibull_min(4), rate(1), 0, ["dfr"]),
        (None, stats.weibull_min(2), rate(1), 0, ["ifr"]),
        (rate(1), rate(2), rate(1), 0.2, ["dfr"]),
        (rate(1), rate(2), rate(1), 0, ["ifr", "dfr"]),
        (linear(1, 1), rate(1), rate(9), 0, []),
        (linear(0.1, 0.1), linear(3, 1), rate(2), 0, ["ifr"]),
        (rate(4), stats.weibull_min(2), stats.lomax(3), 0, ["dfr"]),
        (rate(4), rate(1), stats.lomax(3), 0.1, []),
    ],
)
def test_a_spare_that_meets_the_conditions_is_in_the_class(before, switch, after, refusal, classes):
    spare = smc.SwitchOver(before=before, switch=switch, after=after, refusal=refusal)
    assert [name for name, verdict in smc.ageing_conditions(spare).items() if verdict] == classes
    found = smc.ageing(spare, times=np.linspace(0, 3, 25))
    assert all(getattr(found, name) for name in classes)


def test_a_condition_that_fails_is_named_with_its_time():
    spare = smc.SwitchOver(before=rate(2), switch=stats.weibull_min(4), after=rate(1), refusal=0.3)
    assert "not true that γλ does not rise" in smc.ageing_conditions(spare)["dfr"].reason
    assert not smc.ageing(spare, times=np.linspace(0, 3, 25)).dfr


def test_a_coherent_tree_inherits_ifra_and_nbu_from_its_leaves():
    gates = {"top": smc.And(smc.Or("a", "c"), smc.Or("b", "c"))}
    tree = smc.FaultTree("top", gates, {"a": 1, "b": stats.weibull_min(2), "c": 0.1})
    assert all(smc.ageing_conditions(tree).values()) and smc.ageing(tree).ifra
    young = smc.FaultTree("top", gates, {"a": 1, "b": stats.weibull_min(0.5), "c": 0.1})
    assert smc.ageing_conditions(young)["nbu"].where == ("b",)
    negated = smc.FaultTree("top", {"top": smc.Xor("a", "b")}, {"a": 1, "b": 1})
    assert "coherent" in smc.ageing_conditions(negated)["ifra"].reason and not smc.ageing_conditions(negated)["ifra"]


def test_other_lifetimes_are_refused():
    with pytest.raises(smc.SmchainError, match="prove_nbu"):
        smc.ageing_conditions(rate(1))
    with pytest.raises(smc.SmchainError, match="continuous law"):
        smc.ageing_conditions(smc.SwitchOver(before=None, switch=rate(1), after=stats.geom(0.5)))
