"""Exact models and their measures."""
