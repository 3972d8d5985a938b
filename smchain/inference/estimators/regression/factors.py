"""The factors of a formula: the pieces of Python between its operators, such as `np.log(load)` or `C(model)`."""

from __future__ import annotations

import ast
import copy
import functools
import importlib
import types
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from smchain.errors import SmchainError


@dataclass(frozen=True)
class Coding:
    """How the levels of a factor become columns. `level` is the reference or the omitted one, or its position."""

    name: str
    level: Hashable = None
    scores: Sequence[float] | None = None


@dataclass(frozen=True, eq=False)
class Categories:
    """What `C(...)` gives. A coding may also be a matrix with a row for each level."""

    data: pd.Series | np.ndarray
    contrast: Coding | Callable[[], Coding] | Sequence[Sequence[float]] | None = None
    levels: Sequence[Hashable] | None = None


def _columns(values: object) -> np.ndarray:
    """A factor's values as an array. formulaic wraps them, and gives a spline as a mapping of columns."""
    values = getattr(values, "__wrapped__", values)
    return np.column_stack(list(values.values())) if isinstance(values, dict) else np.asarray(values)


def _tensor_product(*smooths: object, constraints: str | None = None, _state: dict[str, np.ndarray]) -> np.ndarray:
    product = functools.reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), map(_columns, smooths))
    if constraints is None:
        return product
    if constraints != "center":
        raise ValueError('constraints must be "center"')
    if "basis" not in _state:
        _state["basis"] = np.linalg.qr(product.mean(axis=0)[:, None], mode="complete")[0][:, 1:]
    return product @ _state["basis"]


def _treatment(reference: Hashable = None) -> Coding:
    return Coding("Treatment", reference)


def _sum(omit: Hashable = None) -> Coding:
    return Coding("Sum", omit)


def _poly(scores: Sequence[float] | None = None) -> Coding:
    return Coding("Poly", scores=scores)


CODINGS: dict[str, Callable[..., Coding]] = {
    "Treatment": _treatment,
    "Sum": _sum,
    "Diff": lambda: Coding("Diff"),
    "Helmert": lambda: Coding("Helmert"),
    "Poly": _poly,
}
# These remember what they learn from the fleet, such as its mean, and apply it to the values of `given`.
STATEFUL: dict[str, Callable[..., object]] = {
    **{name: TRANSFORMS[name] for name in ("center", "standardize", "bs", "cr", "cc")},
    "scale": TRANSFORMS["standardize"],
    "te": _tensor_product,
}
_PROVIDED: dict[str, object] = {"np": np, "C": Categories, "I": TRANSFORMS["I"], **CODINGS, **STATEFUL}


@dataclass(frozen=True)
class _Module:
    """A module of the user's program, in a form that pickles."""

    name: str


class Factor:
    """One factor. A name in it is a covariate, one of the functions above, or else a name of the user's `program`.

    Attributes:
        name: Its text with the usual spacing.
        covariates: Those that it uses.
        borrowed: What it takes from the program, by name.
    """

    def __init__(
        self, code: ast.expr, name: str, covariates: Collection[Hashable], program: Mapping[str, object]
    ) -> None:
        self.name = name
        binder = _Binder(covariates, program)
        self._code = ast.fix_missing_locations(ast.Expression(binder.visit(copy.deepcopy(code))))
        self.covariates, self.borrowed, self._states = binder.used, binder.borrowed, binder.states

    def evaluate(self, table: pd.DataFrame) -> np.ndarray | Categories:
        """Numbers as `[unit]` or `[unit, column]`, or categories. Text and truth values are categories."""
        names = {
            name: importlib.import_module(value.name) if isinstance(value, _Module) else value
            for name, value in self.borrowed.items()
        }
        own = {"_covariates": [table[name].copy() for name in self.covariates], "_states": self._states}
        with np.errstate(all="ignore"):
            result = eval(compile(self._code, "<formula>", "eval"), {**_PROVIDED, **names, **own})
        if type(result) is Categories:
            return result
        if isinstance(getattr(result, "dtype", None), pd.CategoricalDtype):
            return Categories(result)
        values = _columns(result)
        return values.astype(float) if values.dtype.kind in "iuf" else Categories(values)

    def check_uses_the_log(self, units: int) -> None:
        """Refuse data that come from the program: nothing ties them to the units, and `given` could not set them."""
        options = [node.value for node in ast.walk(self._code) if isinstance(node, ast.keyword)]
        settings = {node.id for option in options for node in ast.walk(option) if isinstance(node, ast.Name)}
        for name, value in self.borrowed.items():
            is_data = isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index | list | tuple | range)
            by_unit = is_data and getattr(value, "ndim", 1) > 0 and len(value) == units  # type: ignore[arg-type]
            if (by_unit and name not in settings) or not self.covariates:
                raise SmchainError(
                    f"{name!r} is a variable of your program, not a covariate of the log. Make it a column, and "
                    "name that in read_log(..., covariates=[...])."
                )


class _Binder(ast.NodeTransformer):
    """Points each covariate at its column, and gives each stateful call a state of its own."""

    def __init__(self, covariates: Collection[Hashable], program: Mapping[str, object]) -> None:
        self._covariates, self._program = covariates, program
        self.used: list[Hashable] = []
        self.borrowed: dict[str, object] = {}
        self.states: list[dict[str, object]] = []

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._covariates:
            return self._column(node.id)
        self._borrow(node.id)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)], keywords=[]):
                if name not in self._covariates:
                    raise NameError(f"name {name!r} is not defined")
                return self._column(name)
            case ast.Call(func=ast.Name(id=name)):  # What is called is never a covariate, even one named C.
                self._borrow(name)
                node.args = [self.visit(each) for each in node.args]
                node.keywords = [self.visit(each) for each in node.keywords]
                if name in STATEFUL and name not in self.borrowed:
                    node.keywords.append(ast.keyword("_state", _item("_states", len(self.states))))
                    self.states.append({})
                return node
        return self.generic_visit(node)

    def _column(self, name: Hashable) -> ast.expr:
        if name not in self.used:
            self.used.append(name)
        return _item("_covariates", self.used.index(name))

    def _borrow(self, name: str) -> None:
        if name not in self._program:
            return
        value = self._program[name]
        if name in _PROVIDED:
            # Only a function of the user's own takes the place of a provided one.
            library = str(getattr(value, "__module__", "")).partition(".")[0]
            if not callable(value) or library in ("patsy", "formulaic"):
                return
        self.borrowed[name] = _Module(value.__name__) if isinstance(value, types.ModuleType) else value


def _item(name: str, index: int) -> ast.expr:
    return ast.Subscript(ast.Name(name, ast.Load()), ast.Constant(index), ast.Load())


def tidy_text(source: str) -> str:
    """Code with the usual spacing, and with its numbers and quotes as they were typed."""

    class AsTyped(ast.NodeTransformer):
        def visit_Constant(self, node: ast.Constant) -> ast.expr:
            return ast.Name(ast.get_source_segment(source, node) or repr(node.value))

    return ast.unparse(AsTyped().visit(ast.parse(source, mode="eval")))
