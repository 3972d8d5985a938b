"""Each measure's signature and docstring, once, for every model and fit."""
