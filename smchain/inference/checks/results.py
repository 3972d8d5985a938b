"""What a check returns."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from smchain.base.labels import label_index, listing
from smchain.base.types import State
from smchain.inference.parts import FitParts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TOO_LITTLE, NOT_APPLICABLE = "too little data", "not applicable"
_COLUMNS = ("statistic", "df", "p_value", "verdict", "sentence")
_Row = tuple[float, int, float, str, str]


@dataclass(frozen=True)
class ChiSquare:
    """A chi-square statistic for one state, and its largest departure in words. With `df` 0 nothing was tested."""

    statistic: float = math.nan
    df: int = 0
    departure: str = ""
    untested: str = TOO_LITTLE


INAPPLICABLE = ChiSquare(untested=NOT_APPLICABLE)


@dataclass(frozen=True)
class Assumption:
    """A check's name and wording. `doubt` completes "There is evidence that ..."."""

    name: str
    text: str
    doubt: str
    needs: str  # what a state must have for the question to arise

    def answer(
        self, findings: Mapping[Hashable, ChiSquare], alpha: float, whole: ChiSquare | None = None, aside: str = ""
    ) -> Check:
        """The check over all states. Their statistics are independent and add up, unless `whole` is given."""
        tested = [finding for finding in findings.values() if finding.df]
        sparse = [state for state, finding in findings.items() if not finding.df and finding.untested == TOO_LITTLE]
        if tested:
            worst = max(tested, key=lambda each: (each.statistic - each.df) / math.sqrt(each.df))
            whole = whole or ChiSquare(sum(each.statistic for each in tested), sum(each.df for each in tested))
            whole = ChiSquare(whole.statistic, whole.df, worst.departure)
            asides = [aside, f"too little data in {listing(sparse)}" if sparse else ""]
            overall = self._row(whole, alpha, "; ".join(filter(None, asides)))
        else:
            overall = self._row(ChiSquare() if sparse else INAPPLICABLE, alpha)
        rows = {state: self._row(finding, alpha) for state, finding in findings.items()}
        return Check(self.name, self.text, *overall, rows)

    def _row(self, finding: ChiSquare, alpha: float, aside: str = "") -> _Row:
        if not finding.df:
            if finding.untested == TOO_LITTLE:
                return math.nan, 0, math.nan, TOO_LITTLE, f"There is too little data to tell whether {self.doubt}."
            return math.nan, 0, math.nan, NOT_APPLICABLE, f"There is nothing to test: it takes {self.needs}."
        p_value = float(special.chdtrc(finding.df, finding.statistic))
        if p_value < alpha:
            strength = "strong " if p_value < 0.001 else ""
            verdict, sentence = "rejected", f"There is {strength}evidence that {self.doubt}: {finding.departure}"
        else:
            verdict, sentence = "not rejected", f"There is no evidence that {self.doubt}"
        return float(finding.statistic), finding.df, p_value, verdict, sentence + (f" ({aside})." if aside else ".")


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """One test: a chi-square `statistic` on `df` degrees of freedom, its `p_value`, and a plain `sentence`.

    `verdict` says what became of the assumption: "rejected", "not rejected", or with a p-value of NaN, "too little
    data" or "not applicable".
    """

    name: str
    question: str
    statistic: float
    df: int
    p_value: float
    verdict: str
    sentence: str
    _rows: Mapping[Hashable, _Row]

    @property
    def by_state(self) -> pd.DataFrame:
        """The same figures and sentence for each state, with no allowance for testing several."""
        return pd.DataFrame(list(self._rows.values()), index=label_index(self._rows, "state"), columns=list(_COLUMNS))

    def __repr__(self) -> str:
        from smchain.present.text.checks import checks_text

        return checks_text([self])

    def _repr_html_(self) -> str:
        from smchain.present.text.checks import checks_html

        return checks_html([self])


class Checks(Mapping[str, Check]):
    """What `fit.check()` returns: each `Check` by its name."""

    def __init__(self, checks: Sequence[Check], parts: FitParts) -> None:
        self._checks, self._parts = {check.name: check for check in checks}, parts

    def __getitem__(self, name: str) -> Check:
        return self._checks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._checks)

    def __len__(self) -> int:
        return len(self._checks)

    def to_frame(self) -> pd.DataFrame:
        """One row a check: question, statistic, df, p_value, verdict and sentence."""
        columns = {name: [getattr(check, name) for check in self.values()] for name in ("question", *_COLUMNS)}
        return pd.DataFrame(columns, index=pd.Index(list(self), name="check"))

    def plot(self, state: State | None = None, ax: Axes | None = None) -> Axes | np.ndarray:
        """Draw a state's sojourn law as the log shows it, against the geometric law and the fitted family.

        It returns the Axes, or with no `state` an array of them, one for each state that was seen to be left.
        """
        from smchain.present.plots.laws import plot_laws

        return plot_laws(self._parts, state, ax)

    def __repr__(self) -> str:
        from smchain.present.text.checks import checks_text

        return checks_text(self.values())

    def _repr_html_(self) -> str:
        from smchain.present.text.checks import checks_html

        return checks_html(self.values())
