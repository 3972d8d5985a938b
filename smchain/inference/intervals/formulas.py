"""Moved to smchain.inference.formulas."""

from smchain.inference.formulas import check_interval_options as check_interval_options
