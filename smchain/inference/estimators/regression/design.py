"""From a formula and the units' covariates to a design matrix."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from smchain.base.clock import is_scalar
from smchain.base.labels import listing
from smchain.base.notes import Note
from smchain.errors import SmchainError
from smchain.trajectories.core import Trajectories


class DesignMatrix:
    """`patterns[pattern, term]` holds the distinct rows, and `of_unit` the pattern of each unit.

    The columns are centred and divided by `scales`, so that the covariates' units do not matter to the solver.
    """

    def __init__(self, formula: str, paths: Trajectories, program: Mapping[str, object] | None = None) -> None:
        """`program` holds the caller's names. Without it, the formula must be one that a file may hold."""
        if not isinstance(formula, str) or formula.partition("~")[0].strip() not in ("", formula.strip()):
            raise SmchainError(
                f'formula must be text with nothing left of "~", such as "model + load", not {formula!r}.'
            )
        if paths.covariates is None:
            raise SmchainError("The log has no covariates. Name their columns with read_log(..., covariates=[...]).")
        self._covariates = paths.covariates
        named = self._evaluated(formula, program)
        matrix, factors = named.to_numpy(), self._formula.factors
        self._used = [name for name in self._covariates if any(name in factor.covariates for factor in factors)]
        self.borrowed = {name: value for factor in factors for name, value in factor.borrowed.items()}
        if "Intercept" not in named.columns[:1]:
            raise SmchainError(
                'The baseline hazard is the intercept, so it cannot be removed. Leave out "0 +" or "- 1".'
            )
        lacking = self._covariates[self._used].isna().any(axis=1).to_numpy() | ~np.isfinite(matrix).all(axis=1)
        if lacking.any():
            raise SmchainError(
                f"{formula!r} has no finite value for {lacking.sum():,} units, such as "
                f"{paths.units[int(lacking.argmax())]!r}, and leaving them out would bias the fit. Give every unit's "
                "covariates in a roster, or select the units first."
            )
        self.terms, values = list(named.columns[1:]), matrix[:, 1:]
        shares = paths.unit_weights / paths.unit_count
        self._centres = shares @ values
        self.scales = np.sqrt(shares @ (values - self._centres) ** 2)
        self._check_rank(values)
        self.patterns, of_unit = np.unique((values - self._centres) / self.scales, axis=0, return_inverse=True)
        self.of_unit = of_unit.ravel()

    def _evaluated(self, formula: str, program: Mapping[str, object] | None) -> pd.DataFrame:
        from smchain.inference.estimators.regression.formula import Formula  # formulaic is slow to import.

        table = self._covariates.reset_index(drop=True)
        data = pd.DataFrame({name: _plain(column) for name, column in table.items()}, index=table.index)
        try:
            self._formula = Formula(formula, list(table), program)
            for factor in self._formula.factors:
                factor.check_uses_the_log(len(table))
            return self._formula.matrix(data)
        except SmchainError:
            raise
        except Exception as error:  # The formula is the user's code, so it can raise anything.
            raise SmchainError(
                f"The formula {formula!r} cannot be evaluated: {_cause(error)}. The covariates are "
                f'{listing(table.columns)}; write Q("a name") for one that is not a plain word.'
            ) from None

    def _check_rank(self, values: np.ndarray) -> None:
        centred = values - self._centres
        for index, term in enumerate(self.terms):
            if self.scales[index] <= 1e-13 * abs(self._centres[index]):
                raise SmchainError(f"The term {term!r} is the same for every unit, so its effect cannot be estimated.")
            if (
                np.linalg.matrix_rank(centred[:, : index + 1] / self.scales[: index + 1], 1e-7 * len(values) ** 0.5)
                <= index
            ):
                raise SmchainError(f"The term {term!r} follows from {listing(self.terms[:index])}. Leave one out.")
        for index, levels in self._formula.levels.items():
            if len(levels.labels) < 2:
                name = self._formula.factors[index].name
                raise SmchainError(f"{name!r} is the same for every unit, so its effect cannot be estimated.")

    def row(self, values: Mapping[Any, Any]) -> np.ndarray:
        """The design row for one unit's covariates."""
        if unknown := [name for name in values if name not in self._covariates]:
            raise SmchainError(f"{unknown[0]!r} is not a covariate. The formula uses {listing(self._used)}.")
        if missing := [name for name in self._used if name not in values]:
            raise SmchainError(f"A value is needed for {listing(missing)}.")
        for name in self._used:
            numeric = pd.api.types.is_numeric_dtype(self._covariates[name])
            if not is_scalar(values[name]) or (numeric and not isinstance(values[name], numbers.Real | np.bool_)):
                raise SmchainError(f"{name!r} must be one {'number' if numeric else 'value'}, not {values[name]!r}.")
        data = pd.DataFrame({name: _plain(pd.Series([values[name]])) for name in self._used}, index=[0])
        try:
            matrix = self._formula.matrix(data).to_numpy()
        except Exception as error:
            raise SmchainError(f"The covariates {dict(values)!r} do not suit the formula: {_cause(error)}.") from None
        if not np.isfinite(matrix).all():
            raise SmchainError(f"The formula has no finite value for {dict(values)!r}.")
        return (matrix[0, 1:] - self._centres) / self.scales

    def outside(self, values: Mapping[Any, Any]) -> Iterator[Note]:
        """A warning for each value that lies beyond those of the log."""
        for name in self._used:
            column = self._covariates[name]
            if pd.api.types.is_numeric_dtype(column) and not column.min() <= values[name] <= column.max():
                yield Note(
                    "outside_range",
                    "{name} = {value:g} lies outside the log's range, {least:g} to {most:g}, so the figures rest on "
                    "the formula alone.",
                    warns=True,
                    values={"name": name, "value": values[name], "least": column.min(), "most": column.max()},
                )


def _cause(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(".")


def _plain(column: pd.Series) -> pd.Series | np.ndarray:
    """Without pandas' own types of text and of missing value, which NumPy's functions do not know."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        # A level that no unit has, as after selecting units, would be a column of zeros.
        return column.cat.remove_unused_categories()
    if isinstance(column.dtype, np.dtype):
        return column
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    return pd.Series(column.to_numpy(object, na_value=None), dtype=object)
