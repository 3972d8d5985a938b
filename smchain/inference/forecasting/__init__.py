"""Forecasts for each unit and for the fleet."""
