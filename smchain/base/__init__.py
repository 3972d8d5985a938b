"""What every layer shares: the clock, states and labels, argument checks and notes."""
