"""The kinds of fit, on one base."""
