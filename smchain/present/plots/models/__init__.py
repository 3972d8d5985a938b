"""The plots of exact models and systems."""
