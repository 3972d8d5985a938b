"""The semi-Markov chain: its kernel, and each measure with its gradient."""
