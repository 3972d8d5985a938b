"""From a formula to named columns. formulaic expands the terms and codes the levels.

It sees only placeholders, never the user's text, so the columns are named here: `model[T.b]`, `bs(load, df=4)[0]`.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token
from formulaic.transforms import contrasts

from smchain.base.labels import listing
from smchain.inference.estimators.regression.factors import Categories, Coding, Factor, tidy_text
from smchain.inference.estimators.regression.portable import check_portable

_PLACEHOLDER = re.compile(r"\D*(\d+)[^\[]*(?:\[(.*)\])?")
_DEGREES = {".L": ".Linear", ".Q": ".Quadratic", ".C": ".Cubic"}


@dataclass(frozen=True, eq=False)
class _Levels:
    """The levels that the fleet gave a categorical factor, and formulaic's coding of their positions."""

    labels: pd.Index
    contrast: contrasts.Contrasts

    @classmethod
    def of(cls, values: Categories) -> _Levels:
        found = pd.Categorical(values.data).categories if values.levels is None else values.levels
        labels, coding = pd.Index(found), Coding("Treatment") if values.contrast is None else values.contrast
        coding = coding() if callable(coding) else coding
        if not isinstance(coding, Coding):
            return cls(labels, contrasts.CustomContrasts(np.array(coding, dtype=float)))
        position = None
        if coding.level in labels.tolist():
            position = labels.tolist().index(coding.level)
        elif isinstance(coding.level, int):
            position = range(len(labels))[coding.level]
        elif coding.level is not None:
            raise ValueError(f"{coding.level!r} is not among the levels {listing(labels)}")
        if coding.name == "Sum" and position is not None:  # The last level is the omitted one.
            labels = labels.delete(position).append(labels[[position]])
        codings = {
            "Treatment": contrasts.TreatmentContrasts(position or 0),
            "Sum": contrasts.SumContrasts(),
            "Diff": contrasts.DiffContrasts(),
            "Helmert": contrasts.HelmertContrasts(),
            "Poly": contrasts.PolyContrasts(scores=coding.scores),
        }
        return cls(labels, codings[coding.name])

    def positions(self, values: Categories) -> np.ndarray:
        """−1 for a missing value."""
        data = pd.Series(np.asarray(values.data, dtype=object), dtype=object)
        positions = self.labels.astype(object).get_indexer(pd.Index(data))
        if (unknown := (positions < 0) & data.notna()).any():
            raise ValueError(f"{data[unknown].iloc[0]!r} is not among the levels {listing(self.labels)}")
        return positions

    def suffix(self, column: str) -> str:
        if isinstance(self.contrast, contrasts.CustomContrasts):
            return f"[custom{int(column) - 1}]"
        if column.startswith((".", "^")):
            return _DEGREES.get(column, column)
        kind, dot, position = column.rpartition(".")
        return f"[{kind}{dot}{self.labels[int(position) - (kind == 'D')]}]"


class Formula:
    """A right-hand side. Without the user's `program`, only what a file may hold is accepted.

    The first table that it is given fixes the levels, and what transforms such as `center` learn.
    """

    def __init__(self, text: str, covariates: Collection[Hashable], program: Mapping[str, object] | None) -> None:
        self.factors: list[Factor] = []
        self.levels: dict[int, _Levels] = {}
        self._tokens: list[str | int] = []  # operators, and the positions of factors
        for token in tokenize(text.strip().removeprefix("~")):
            if token.kind in (Token.Kind.NAME, Token.Kind.PYTHON):
                self._tokens.append(self._position(token, covariates, program))
            elif re.fullmatch(r"[-+*/:^()\s]+|\d{1,2}", token.token):
                self._tokens.append(token.token)
            else:
                raise SyntaxError(f"{token.token!r} has no meaning here")

    def _position(self, token: Token, covariates: Collection[Hashable], program: Mapping[str, object] | None) -> int:
        source = token.token.strip()
        code: ast.expr = ast.Name(source, ast.Load())
        if source not in covariates:
            code, source = ast.parse(source, mode="eval").body, tidy_text(source)
        names = [factor.name for factor in self.factors]
        if source in names:
            return names.index(source)
        if program is None:
            check_portable(code, covariates)
        self.factors.append(Factor(code, source, covariates, program or {}))
        return len(names)

    def matrix(self, table: pd.DataFrame) -> pd.DataFrame:
        """A row for each of the table's, which is NaN if a level is missing. The intercept is a column too."""
        context: dict[str, object] = {}
        placeholders, missing = [], np.zeros(len(table), dtype=bool)
        for index, factor in enumerate(self.factors):
            values = factor.evaluate(table)
            if np.shape(values.data if isinstance(values, Categories) else values)[:1] != (len(table),):
                raise ValueError(f"{factor.name} does not give one value for each unit")
            if not isinstance(values, Categories):
                context[f"f{index}"] = values
                placeholders.append(f"f{index}")
                continue
            if index not in self.levels:
                self.levels[index] = _Levels.of(values)
            levels = self.levels[index]
            positions = levels.positions(values)
            missing |= positions < 0
            context[f"f{index}"] = pd.Categorical(np.maximum(positions, 0), range(max(len(levels.labels), 1)))
            context[f"c{index}"] = levels.contrast
            placeholders.append(f"C(f{index}, c{index})")
        text = " ".join(token if isinstance(token, str) else placeholders[token] for token in self._tokens)
        options = {"context": context, "na_action": "ignore", "cluster_by": "numerical_factors"}
        matrix = formulaic.model_matrix(text, table[[]], **options)
        numbers = np.where(missing[:, None], np.nan, np.asarray(matrix, dtype=float))
        return pd.DataFrame(numbers, columns=[self._named(column.split(":")) for column in matrix.columns])

    def _named(self, parts: Sequence[str]) -> str:
        names = []
        for part in parts:
            found = _PLACEHOLDER.fullmatch(part)
            if found is None:
                return part
            index, column = int(found[1]), found[2]
            suffix = "" if column is None else f"[{column}]"
            names.append(
                self.factors[index].name + (self.levels[index].suffix(column) if index in self.levels else suffix)
            )
        return ":".join(names)
