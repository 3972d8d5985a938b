"""The adapter for scipy.stats laws. It knows them by their methods, as importing scipy.stats is slow."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike


class Law(Protocol):
    """The law of a time: a frozen scipy.stats law, one of this package's, or any object with these methods."""

    def sf(self, times: ArrayLike, /) -> Any:
        """P(T > t)."""

    def cdf(self, times: ArrayLike, /) -> Any:
        """P(T ≤ t)."""


def lacks_parameters(law: object) -> bool:
    """Whether this is a family, such as `weibull_min`, where a law such as `weibull_min(2)` was meant."""
    return hasattr(law, "freeze")


def is_frozen(law: object, *methods: str) -> bool:
    """Whether this is a law with its parameters set, and with all these methods."""
    return not lacks_parameters(law) and not isinstance(law, type) and all(hasattr(law, name) for name in methods)


def family_name(law: object) -> str:
    """The name of a frozen law's family, such as "lognorm". It is empty for a law that is not scipy's."""
    return getattr(getattr(law, "dist", None), "name", "")


def lowest_value(law: object) -> float:
    """Where the law's support starts: NaN if its parameters are not valid, and 0 if it does not say."""
    support = getattr(law, "support", None)
    return support()[0] if callable(support) else 0.0


def law_text(law: Any) -> str:
    """A law as it was written, such as "gamma(2, scale=10)"."""
    if not family_name(law):
        return repr(law)
    arguments = [*map(str, law.args), *(f"{name}={value}" for name, value in sorted(law.kwds.items()))]
    return f"{family_name(law)}({', '.join(arguments)})"


def continuous_families() -> dict[str, Any]:
    """The continuous families of scipy.stats, by name."""
    from scipy import stats

    return {name: item for name, item in vars(stats).items() if isinstance(item, stats.rv_continuous)}


def shape_names(family: Any) -> list[str]:
    """A family's parameters other than `loc` and `scale`."""
    return (family.shapes or "").replace(",", " ").split()


def named_parameters(law: Any) -> dict[str, float] | None:
    """The keywords that freeze this law again, or None unless its family is one of `continuous_families`."""
    family = continuous_families().get(family_name(law))
    if family is None or type(law.dist) is not type(family):
        return None
    given = {**dict(zip([*shape_names(family), "loc", "scale"], law.args, strict=False)), **law.kwds}
    return {key: np.asarray(value).item() for key, value in given.items()}
