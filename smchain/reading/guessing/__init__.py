"""Working out what a table's columns and states mean."""
