"""What `smchain fit` prints and writes: its text, JSON, tables, plots and HTML page."""
