"""What the layouts share. Start at `interface.py`."""
