"""Laws as plain dictionaries, for TOML and JSON files. Names are looked up; nothing is evaluated."""

from __future__ import annotations

import contextlib
import inspect
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from smchain.base.phrases import suggestion
from smchain.errors import ModelError, SmchainError
from smchain.laws.base import SojournLaw
from smchain.laws.discretised import Discretised
from smchain.laws.families import DiscreteWeibull, Geometric, NegativeBinomial, Poisson, Uniform
from smchain.laws.lifetimes.phase_type import PhaseType
from smchain.laws.lifetimes.switch_over import SwitchOver
from smchain.laws.scipy_laws import Law, continuous_families, family_name, lowest_value, named_parameters, shape_names
from smchain.laws.tabulated import Tabulated

_LAWS: dict[str, Any] = {
    "geometric": Geometric,
    "discrete_weibull": DiscreteWeibull,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "uniform": Uniform,
    "table": Tabulated,
    "phase_type": PhaseType,
    "switch_over": SwitchOver,
}
_NAMES = {kind: name for name, kind in _LAWS.items()}
_SWITCHED = ("before", "switch", "after")
_SCIPY_NAMES = {"weibull": "weibull_min", "exponential": "expon", "lognormal": "lognorm", "normal": "norm"}


def check_keys(table: object, where: str, required: Iterable[str], optional: Iterable[str] = ()) -> None:
    """Refuse anything but a table with all the `required` keys and none beyond the `optional` ones."""
    required = list(required)
    known = [*required, *optional]
    if not isinstance(table, Mapping):
        raise ModelError(f"{where} must be a table with the keys {', '.join(known)}, not {table!r}.")
    for key in table:
        if key not in known:
            raise ModelError(
                f"Unknown key {key!r} in {where}.{suggestion(key, known)} The keys are: {', '.join(known)}."
            )
    for key in required:
        if key not in table:
            raise ModelError(f"The key {key!r} is missing from {where}.")


@contextlib.contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` in front of the message of any error of this package."""
    try:
        yield
    except SmchainError as error:
        raise type(error)(f"{where}: {error}") from None


def number(value: object, where: str) -> float:
    """A finite number from a file, where text and `true` are mistakes."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
        hint = " Write a plain number, without quotes." if isinstance(value, str) else ""
        raise ModelError(f"{where} must be a finite number, not {value!r}.{hint}")
    return value if abs(value) < 2**53 else float(value)


def number_list(values: object, where: str) -> list[float]:
    """A list of finite numbers from a file."""
    if not isinstance(values, list):
        raise ModelError(f"{where} must be a list of numbers, not {values!r}.")
    return [number(value, f"Each entry of {where}") for value in values]


def law_to_document(law: Law) -> dict[str, Any]:
    """A law as strings, numbers and lists, from which `law_from_document` builds it again exactly."""
    if type(law) is Discretised:
        return {**law_to_document(law.law), "step": law.step, "rounding": law.rounding}
    if type(law) not in _NAMES:
        return _scipy_document(law)
    parameters: dict[str, Any]
    if isinstance(law, PhaseType):
        parameters = {"initial": law.initial.tolist(), "generator": law.generator.tolist()}
        parameters |= {} if law.error is None else {"error": law.error}
    elif isinstance(law, SwitchOver):
        parts = {key: getattr(law, key) for key in _SWITCHED}
        parameters = {key: law_to_document(part) for key, part in parts.items() if part is not None}
        parameters["refusal"] = law.refusal
    elif isinstance(law, SojournLaw):
        parameters = dict(law.parameters)
    if isinstance(law, Tabulated):
        table = parameters.pop("probabilities")
        parameters = {"lengths": list(table), "probabilities": list(table.values()), **parameters}
    plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in parameters.items()}
    return {"law": _NAMES[type(law)], **plain}


def law_from_document(document: object, where: str) -> Any:
    """The law that a table describes; `where` names the table in errors.

    `{law = "geometric", p = 0.1}` is one of this package's laws. `{scipy = "gamma", a = 2, scale = 10}` is a
    frozen scipy.stats law, or with `step` (and `rounding`) that law discretised.
    """
    if not isinstance(document, Mapping) or ("law" in document) == ("scipy" in document):
        raise ModelError(
            f'{where} must name one law, as in {{ law = "geometric", p = 0.1 }} or '
            f'{{ scipy = "weibull_min", c = 2, scale = 100 }}, not {document!r}.'
        )
    if "scipy" in document:
        return _scipy_law(document, where)
    name = document["law"]
    if not isinstance(name, str) or name not in _LAWS:
        continuous = _SCIPY_NAMES.get(str(name).lower(), name if str(name) in continuous_families() else None)
        hint = f' For the continuous law, write scipy = "{continuous}".' if continuous else ""
        raise ModelError(
            f"Unknown law {name!r} in {where}.{suggestion(name, _LAWS)} The laws are: {', '.join(_LAWS)}.{hint}"
        )
    kind = _LAWS[name]
    signature = inspect.signature(kind).parameters
    required = [key for key, each in signature.items() if each.default is each.empty and key != "before"]
    optional = [key for key in signature if key not in required]
    if kind is Tabulated:
        optional.append("lengths")
    check_keys(document, where, ["law", *required], optional)
    parameters = {key: value for key, value in document.items() if key != "law"}
    if kind is SwitchOver:
        for key in _SWITCHED:
            parameters[key] = law_from_document(document[key], f"{key} of {where}") if key in document else None
    elif kind is Tabulated:
        parameters["probabilities"] = _table(parameters.pop("lengths", None), document["probabilities"], where)
    elif kind is PhaseType:
        rows = document["generator"] if isinstance(document["generator"], list) else [document["generator"]]
        parameters["generator"] = [number_list(row, f"a row of generator in {where}") for row in rows]
        parameters["initial"] = number_list(document["initial"], f"initial in {where}")
    for key in parameters.keys() - {*_SWITCHED, "probabilities", "generator", "initial", "rounding"}:
        parameters[key] = number(parameters[key], f"{key} in {where}")
    with located(f"In {where}"):
        return kind(**parameters)


def _table(lengths: object, probabilities: object, where: str) -> list[float] | dict[float, float]:
    probabilities = number_list(probabilities, f"probabilities in {where}")
    if lengths is None:
        return probabilities
    lengths = number_list(lengths, f"lengths in {where}")
    if not len(lengths) == len(set(lengths)) == len(probabilities):
        raise ModelError(f"lengths in {where} must hold a different length for each of the probabilities.")
    return dict(zip(lengths, probabilities, strict=True))


def _scipy_document(law: Law) -> dict[str, Any]:
    parameters = named_parameters(law)
    if parameters is None:
        raise ModelError(
            f"{law!r} cannot be saved. A file holds this package's laws and the named continuous laws of "
            "scipy.stats; put any other into a Tabulated law."
        )
    return {"scipy": family_name(law), **parameters}


def _scipy_law(document: Mapping[str, Any], where: str) -> Law:
    name, families = document["scipy"], continuous_families()
    if not isinstance(name, str) or name not in families:
        hint = suggestion(_SCIPY_NAMES.get(str(name).lower(), name), families)
        raise ModelError(f"scipy.stats has no continuous law called {name!r}, in {where}.{hint}")
    family = families[name]
    check_keys(document, where, ["scipy", *shape_names(family)], ["loc", "scale", "step", "rounding"])
    rounding = {key: document[key] for key in ("step", "rounding") if key in document}
    given = [key for key in document if key != "scipy" and key not in rounding]
    with np.errstate(all="ignore"):
        law = family(**{key: number(document[key], f"{key} in {where}") for key in given})
        if math.isnan(lowest_value(law)):
            raise ModelError(f"The parameters of {name} are not valid, in {where}.")
    if not rounding:
        return law
    if "step" not in rounding or not isinstance(rounding.get("rounding", ""), str):
        raise ModelError(f'rounding in {where} is "nearest" or "up", and needs a step beside it.')
    with located(f"In {where}"):
        return Discretised(law, **{**rounding, "step": number(rounding["step"], "step")})
