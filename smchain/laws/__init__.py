"""Sojourn laws, phase-type laws and the ageing classes of a lifetime."""
