"""The cells of a table as times, lengths of time, states and units."""
