"""Observed histories, and turning logs into them."""
