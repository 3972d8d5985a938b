"""Markov and renewal chains, in discrete time."""
