"""The replacement policy of an exact model in whole steps."""

from __future__ import annotations

from abc import ABC

import pandas as pd

from smchain.base.types import Duration
from smchain.models.replacement.policy import ExactPolicy, Replaceable, exact_policy
from smchain.models.replacement.terms import PolicyTerms
from smchain.models.semi_markov.query_builder import QueryBuilder
from smchain.models.semi_markov.solvers.cost_measures import edges_of


class ReplaceableChain(QueryBuilder, Replaceable[float, Duration | pd.Series], ABC):
    def _policy(self, terms: PolicyTerms, level: float) -> ExactPolicy:
        return exact_policy(edges_of(self.coded_kernel), self.coded, self.clock, terms)
