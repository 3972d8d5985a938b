"""Simulation studies, and planning how much to observe."""
