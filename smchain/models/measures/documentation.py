"""Each class's own copy of a measure, whose signature and docstring show its keywords and its result."""

from __future__ import annotations

import functools
import inspect
import re
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from smchain.models.measures.keywords import Keyword
from smchain.models.measures.question import Measure

ARGUMENTS = {
    "times": 'One time or a sequence, in the units of the model or log. With timestamps, lengths such as "90d".',
    "fractions": "One fraction between 0 and 1, or a sequence.",
    "kind": '"bmp" or "rg".',
    "state": "One state or several.",
    "states": "One state or several.",
    "source": "The state left, or several.",
    "target": "The state entered, or several.",
    "rewards": "What a unit of time (a day, with timestamps) earns in each state. A state left out earns nothing.",
    "costs": "By state, the cost of a unit of time there (a day, with timestamps). By `(from, to)`, that of a jump.",
    "discount_rate": "A continuous rate per unit of time. With timestamps that is a day, so 4 % a year is 0.04 / 365.",
}
_WRAPPERS = {
    "Estimate": "An Estimate, whose `estimate`, `se`, `lower` and `upper` each have this form:",
    "Bounds": "Bounds, whose `lower` and `upper` each have this form:",
}


def result_types(cls: type) -> dict[str, str]:
    """The type that each type variable of the class's generic bases stands for, both by name."""
    names: dict[str, str] = {}
    for parent in cls.__mro__:
        for base in vars(parent).get("__orig_bases__", ()):
            variables = getattr(typing.get_origin(base), "__parameters__", ())
            for variable, given in zip(variables, typing.get_args(base), strict=False):
                text = re.sub(r"[\w.]+\.|~", "", inspect.formatannotation(given))
                names[variable.__name__] = names.get(text, text)
    return names


def tailored(measure: Measure, owner: type, keywords: Sequence[Keyword], results: Mapping[str, str]) -> Any:
    """A copy of the measure's method for the class `owner`."""
    method = measure.method
    own, variable, meaning, example = _parts(method)
    result = results.get(variable, variable)
    spelled_out = [
        inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=each.annotation)
        for each in keywords
    ]
    arguments = [f"    {parameter.name}: {ARGUMENTS[parameter.name]}" for parameter in own[1:]]
    arguments += [f"    {each.name}: {each.meaning}" for each in keywords]
    sections = [meaning]
    if arguments:
        sections.append("\n".join(["Args:", *arguments]))
    sections.append("\n    ".join(filter(None, ["Returns:", _WRAPPERS.get(result), measure.shape])))
    if example:
        sections.append(f"Example:{example}")

    copy: Any = types.FunctionType(method.__code__, method.__globals__, method.__name__, method.__defaults__)
    copy.__qualname__, copy.__doc__ = f"{owner.__qualname__}.{method.__name__}", "\n\n".join(sections)
    copy.__signature__ = inspect.Signature([*own, *spelled_out], return_annotation=result)
    copy.__annotations__ = method.__annotations__
    return copy


@functools.cache
def _parts(method: Callable[..., Any]) -> tuple[list[inspect.Parameter], str, str, str]:
    """The method's named parameters, its result's annotation, and its docstring before and after "Example:"."""
    signature = inspect.signature(method)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    meaning, _, example = inspect.cleandoc(method.__doc__ or "").partition("\n\nExample:")
    return own, signature.return_annotation, meaning, example
