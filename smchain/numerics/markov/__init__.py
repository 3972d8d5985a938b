"""Solvers of Markov models: state elimination for mean times and the long run, and laws over time."""
