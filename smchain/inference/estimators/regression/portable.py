"""Formulas that may be read from a file.

A formula is Python code, and opening a saved fit must not run whatever the file says. So a saved formula holds only
covariates, constants, arithmetic, comparisons and calls of the functions listed here.
"""

from __future__ import annotations

import ast
from collections.abc import Collection, Hashable

from smchain.errors import SmchainError
from smchain.inference.estimators.regression.factors import CODINGS, STATEFUL

_NUMPY = ("log", "log2", "log10", "log1p", "exp", "sqrt", "square", "abs", "minimum", "maximum", "clip", "where")
_FUNCTIONS = ("C", "I", *STATEFUL, *CODINGS, *(f"np.{name}" for name in _NUMPY))


def check_portable(code: ast.expr, covariates: Collection[Hashable]) -> None:
    """Refuse a factor that needs the user's program, or could do more than compute a column."""
    if not _is_portable(code, covariates):
        raise SmchainError(
            f"A regression is saved or refitted only if its formula needs nothing from your program, and "
            f"{ast.unparse(code)!r} does. Give it a column of its own, or use only covariates, numbers, "
            f"arithmetic, Q, {', '.join(_FUNCTIONS)}."
        )


def _is_portable(node: ast.expr, covariates: Collection[Hashable]) -> bool:
    children: list[ast.expr]
    match node:
        case ast.Constant():
            return True
        case ast.Name(id=name):
            return name in covariates or name in CODINGS
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)], keywords=[]):
            return name in covariates
        case ast.Call() if ast.unparse(node.func) in _FUNCTIONS:
            children = [*node.args, *(keyword.value for keyword in node.keywords)]
        case ast.BinOp():
            # A power or a shift of constants alone could take for ever.
            has_name = any(isinstance(part, ast.Name) for part in ast.walk(node))
            if isinstance(node.op, ast.Pow | ast.LShift) and not has_name:
                return False
            children = [node.left, node.right]
        case ast.UnaryOp():
            children = [node.operand]
        case ast.Compare():
            children = [node.left, *node.comparators]
        case ast.List() | ast.Tuple():
            children = node.elts
        case _:
            return False
    return all(_is_portable(child, covariates) for child in children)
