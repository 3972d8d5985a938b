"""Results as blocks of text, for a terminal, a notebook or the report."""
