"""Regression of the hazards on covariates."""
