"""How a call of a measure reaches the code that answers it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from smchain.errors import SmchainError, UndefinedError
from smchain.models.measures.documentation import result_types, tailored
from smchain.models.measures.keywords import Keyword
from smchain.models.measures.question import MEASURES, WHOLE_STEPS_ONLY, Question


class Dispatcher:
    """Checks a measure's keywords and hands it to `_solve_<name>`, or to a subclass's own `_evaluate`.

    A subclass names its keywords in its class statement: `class Chain(..., keywords=CHAIN_KEYWORDS)`.
    """

    _keywords: ClassVar[Sequence[Keyword]] = ()

    def __init_subclass__(cls, keywords: Sequence[Keyword] | None = None, **rest: Any) -> None:
        super().__init_subclass__(**rest)
        if keywords is None:
            return
        cls._keywords, results = keywords, result_types(cls)
        for name, measure in MEASURES.items():
            is_overridden = getattr(getattr(cls, name), "__code__", None) is not measure.method.__code__
            if not is_overridden:
                setattr(cls, name, tailored(measure, cls, cls._keywords_of(name), results))

    def offers(self, measure: str) -> bool:
        """Whether the measure of this name makes sense here. One that does not says why when it is called."""
        return measure in MEASURES and hasattr(self, f"_solve_{measure}")

    @classmethod
    def _keywords_of(cls, name: str) -> list[Keyword]:
        if MEASURES[name].quantity is None:
            return []
        return [keyword for keyword in cls._keywords if keyword.only in (None, name)]

    def _dispatch(self, name: str, options: Mapping[str, Any], **arguments: Any) -> Any:
        known = [keyword.name for keyword in self._keywords_of(name)] if options else []
        unknown = [option for option in options if option not in known]
        if unknown:
            taken = ", ".join(f"{option}=" for option in known)
            start = f"takes {taken}, but not" if known else "does not take"
            raise SmchainError(f"{type(self).__name__}.{name} {start} {unknown[0]}=.")
        return self._evaluate(Question(name, arguments, options))

    def _evaluate(self, question: Question) -> Any:
        if not self.offers(question.name):
            raise UndefinedError(self._why_not(question.name))
        return getattr(self, f"_solve_{question.name}")(**question.arguments, **question.options)

    @staticmethod
    def _put_to(other: Dispatcher, question: Question) -> Any:
        """What the solver of `other` makes of a question whose options are checked already."""
        return Dispatcher._evaluate(other, question)

    def _why_not(self, name: str) -> str:
        """The reason that a measure is not offered, and what to ask instead."""
        if name in WHOLE_STEPS_ONLY:
            return (
                f"{name} is the probability of a jump at an exact time, and a {type(self).__name__} runs in "
                f"continuous time, where that is 0. Use {WHOLE_STEPS_ONLY[name]}."
            )
        return f"A {type(self).__name__} has no {MEASURES[name].title}."
