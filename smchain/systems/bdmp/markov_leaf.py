"""A leaf of a BDMP that is any small Markov process, with one set of rates for each of its two modes."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from smchain.base.arguments import SUM_TOLERANCE, is_number
from smchain.base.labels import listing
from smchain.errors import ModelError
from smchain.models.processes import rate_tables
from smchain.models.processes.markov_process import MarkovProcess

RateTable = Mapping[tuple[Any, Any], float]
Transfers = Mapping[Any, Mapping[Any, float]]
_Moves = list[list[tuple[int, float]]]  # for each state, the codes of those that follow, with their weights


class MarkovLeaf:
    """A component with states of its own, such as "good", "worn" and "broken". States are strings or integers.

    Its repairs are among its rates, so it shares no repairer.

    Args:
        required: The rates by `(from, to)` while it is required, or a `MarkovProcess`.
        standby: The same while it is not. Repairs that go on in both modes belong in both.
        down: The states in which it has failed. By default, those of the process given as `required`.
        initial: Its state when new, which must be up. By default that of the process, or the first state named.
        on_demand: `{state: {next state: probability}}`, applied at once when it becomes required. States that
            are not listed stay as they are.
        on_release: The same, when it goes back to standby.

    >>> rates = {("good", "worn"): 0.01, ("worn", "broken"): 0.04}
    >>> pump = smc.MarkovLeaf(rates, down=["broken"])
    >>> round(smc.BDMP("pump", {}, {"pump": pump}).mttf())
    125
    """

    def __init__(
        self,
        required: RateTable | MarkovProcess,
        standby: RateTable | MarkovProcess | None = None,
        *,
        down: Iterable[str | int] | str | int | None = None,
        initial: str | int | None = None,
        on_demand: Transfers | None = None,
        on_release: Transfers | None = None,
    ) -> None:
        first: Any = initial
        if isinstance(required, MarkovProcess):
            first = required.initial_state if initial is None else initial
        self.required = _rates(required, "required")
        self.standby = _rates({} if standby is None else standby, "standby")
        self.on_demand, self.on_release = _transfers(on_demand, "on_demand"), _transfers(on_release, "on_release")
        moves = [
            {(source, target): chance for source, row in table.items() for target, chance in row.items()}
            for table in (self.on_release, self.on_demand)
        ]
        space = rate_tables.states_of(self.required, "required", None, [*self.standby, *moves[1], *moves[0]])
        self.states = tuple(space.labels)
        if odd := [state for state in self.states if not isinstance(state, str | numbers.Integral)]:
            raise ModelError(f"The states of a MarkovLeaf are strings or integers, not {listing(odd)}.")

        failed = required.down if down is None and isinstance(required, MarkovProcess) else down
        self.is_down: list[bool] = space.mask(() if failed is None else failed, "down").tolist()
        self.down = tuple(itertools.compress(self.states, self.is_down))
        if not self.down:
            raise ModelError("Name the states in which the MarkovLeaf has failed, with down=[...].")
        self.new = 0 if first is None else space.code(first, "initial")
        self.initial = self.states[self.new]
        if self.is_down[self.new]:
            raise ModelError(f"The MarkovLeaf starts in the down state {self.initial!r}. Name an up one with initial=.")

        def rows(table: RateTable) -> _Moves:
            found: _Moves = [[] for _ in self.states]
            for (source, target), weight in table.items():
                if weight:
                    found[space.code(source, "rates")].append((space.code(target, "rates"), float(weight)))
            return found

        # By mode, standby first: the timed jumps, and the transfers on entering it.
        self.jumps, self.transfers = (rows(self.standby), rows(self.required)), (rows(moves[0]), rows(moves[1]))

    @property
    def is_repaired(self) -> bool:
        """Whether it can work again after a failure, in either mode."""
        rows = (row for table in (*self.jumps, *self.transfers) for row in itertools.compress(table, self.is_down))
        return any(not self.is_down[target] for row in rows for target, _ in row)

    def __repr__(self) -> str:
        return f"<MarkovLeaf: {len(self.states)} states, down in {listing(self.down)}>"


def _rates(rates: RateTable | MarkovProcess, name: str) -> dict[tuple[Any, Any], float]:
    table = rates.rates if isinstance(rates, MarkovProcess) else rates
    if table != {}:
        rate_tables.weight_matrix(table, rate_tables.states_of(table, name, None), "rate")
    return dict(table)


def _transfers(table: Transfers | None, name: str) -> dict[Any, dict[Any, float]]:
    table = {} if table is None else table
    if not isinstance(table, Mapping) or not all(isinstance(row, Mapping) for row in table.values()):
        raise ModelError(f"{name} must look like {{'good': {{'good': 0.99, 'broken': 0.01}}}}, not {table!r}.")
    for state, row in table.items():
        is_law = all(is_number(chance) and chance >= 0 for chance in row.values())
        if not (is_law and abs(sum(row.values()) - 1) <= SUM_TOLERANCE):
            raise ModelError(f"The probabilities from {state!r} in {name} must sum to 1, but they are {dict(row)}.")
    return {state: dict(row) for state, row in table.items()}
