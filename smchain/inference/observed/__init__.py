"""What the log itself shows, with no model."""
