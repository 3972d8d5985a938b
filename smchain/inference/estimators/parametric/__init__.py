"""Sojourn laws from named families, by maximum likelihood."""
