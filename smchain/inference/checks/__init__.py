"""Tests of what a semi-Markov model assumes, and of whether groups of units differ."""

from smchain.inference.checks.run import run_checks as run_checks
