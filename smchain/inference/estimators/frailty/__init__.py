"""Units that differ: a gamma factor on each unit's failure hazards."""
