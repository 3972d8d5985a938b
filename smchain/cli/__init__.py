"""The smchain command: argument parsing and printing only."""
