"""Timings and long Monte Carlo runs. `python -m benchmarks` runs them."""
