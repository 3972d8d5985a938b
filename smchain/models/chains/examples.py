"""Textbook Markov chains."""

import numpy as np

from smchain.base.arguments import whole_number
from smchain.models.chains.markov_chain import MarkovChain
from smchain.models.chains.matrix import check_size


def ehrenfest(n: int = 10) -> MarkovChain:
    """Ehrenfest's urns: at each step one of `n` balls, picked at random, moves to the other urn.

    The state is the number of balls in the first urn, which starts with them all. The period is 2.
    """
    n = whole_number(n, "n")
    check_size(n + 1)
    shares = np.arange(1, n + 1) / n
    return MarkovChain(np.diag(shares, -1) + np.diag(shares[::-1], 1), initial=n)
