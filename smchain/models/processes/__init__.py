"""Markov and semi-Markov processes, in continuous time."""
