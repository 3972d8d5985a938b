"""Moved to smchain.inference.fits.semi_markov."""

from smchain.inference.fits.semi_markov import Fit as Fit
