"""Any law that a chain is given, as one in whole steps."""

from __future__ import annotations

from typing import Any

import numpy as np

from smchain.errors import ModelError
from smchain.laws.base import SojournLaw
from smchain.laws.discretised import Discretised
from smchain.laws.families import Geometric
from smchain.laws.scipy_laws import as_frozen, family_name, is_frozen, law_text
from smchain.laws.tabulated import Tabulated

_LONGEST_TABLE = 2**21


def sojourn_law(law: Any, step: float) -> SojournLaw:
    """A continuous law is rounded to `step`; a discrete one counts steps already."""
    law = as_frozen(law)
    if isinstance(law, SojournLaw):
        return law
    if not is_frozen(law, "pmf", "cdf", "sf"):
        return Discretised(law, step)
    if np.ndim(law.cdf(0)) or np.isnan(law.cdf(0)):
        raise ModelError(f"The parameters of {law_text(law)} are out of range, or are not single numbers.")
    if law.cdf(0) > 1e-9:
        raise ModelError(
            f"{law_text(law)} can give 0 or less, but a sojourn lasts a step at least. Shift it, as with loc=1."
        )
    if family_name(law) == "geom" and law.pmf(1) > 0:
        return Geometric(float(law.pmf(1)))
    length = 64
    while length <= _LONGEST_TABLE:
        masses = law.pmf(np.arange(1, length + 1))
        if masses.sum() > 1 - 1e-9 and masses[length // 2 :].sum() < 1e-30:
            return Tabulated(np.trim_zeros(masses, "b"))
        length *= 8
    raise ModelError(
        f"{law_text(law)} has too long a tail, or is not on whole numbers. Use a continuous or a Tabulated law."
    )
