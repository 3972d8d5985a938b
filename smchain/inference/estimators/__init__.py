"""The ways to estimate a model from a log."""
