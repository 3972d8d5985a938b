"""The sections that only one kind of fit has."""
