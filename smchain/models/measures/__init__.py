"""Each measure's signature and docstring, once, for every model and fit."""

# Defining the methods fills the register, which must be whole wherever it is imported from.
from smchain.models.measures import interface as interface
