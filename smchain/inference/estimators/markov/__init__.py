"""Fits of Markov chains and Markov processes."""
