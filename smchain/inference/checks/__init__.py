"""Tests of what a semi-Markov model assumes, and of whether groups of units differ."""
