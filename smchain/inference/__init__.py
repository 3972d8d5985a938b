"""Fits, their intervals, model checks and forecasts."""
