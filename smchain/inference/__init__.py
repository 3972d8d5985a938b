"""Estimators, intervals, model checks and simulation studies."""
