"""A measure as it was asked, and the register of all measures."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from smchain.models.query import Quantity

Method = TypeVar("Method", bound=Callable[..., Any])

# The measures of "exactly at this time", each with its counterpart in continuous time.
WHOLE_STEPS_ONLY = {
    "sojourn_pmf": "sojourn_cdf",
    "kernel": "cumulative_kernel",
    "holding_pmf": "holding_cdf",
    "renewal_density": "renewal_function",
}
# The measures that end at the first failure, whatever follows it.
UNTIL_FAILURE = ("reliability", "unreliability", "mttf", "failure_rate", "mean_residual_life", "life_quantile")
AVAILABILITIES = ("availability", "unavailability", "steady_state_availability", "steady_state_unavailability")
NO_RESIDUAL_LIFE = "The mean residual life is undefined: every unit has already failed."


@dataclass(frozen=True)
class Measure:
    """What is known of a measure whoever answers it. A `quantity` of None marks a list of states."""

    title: str
    quantity: Quantity | None
    shape: str  # the result in words, for `help`
    method: Callable[..., Any]


MEASURES: dict[str, Measure] = {}


def measure(title: str, quantity: Quantity | None, shape: str) -> Callable[[Method], Method]:
    """Register a method of `Measures` under its name."""

    def register(method: Method) -> Method:
        MEASURES[method.__name__] = Measure(title, quantity, shape, method)
        return method

    return register


@dataclass(frozen=True)
class Question:
    """One call of a measure: its own `arguments`, such as `times`, and the keywords given as `options`."""

    name: str
    arguments: Mapping[str, Any]
    options: Mapping[str, Any]

    @property
    def title(self) -> str:
        """The measure in words."""
        return MEASURES[self.name].title

    @property
    def quantity(self) -> Quantity | None:
        return MEASURES[self.name].quantity

    def put_to(self, model: object) -> Any:
        """An exact model's answer to the same question, without the options that set an interval."""
        options = {name: value for name, value in self.options.items() if name in ("start", "age", "over")}
        return getattr(model, self.name)(**self.arguments, **options)
