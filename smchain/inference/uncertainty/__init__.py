"""Clustered errors, bootstraps, simultaneous bands, and intervals for quantiles and differences."""
