"""Moved to smchain.inference.fits.notes."""

from smchain.inference.fits.notes import FEW_FAILURES as FEW_FAILURES
