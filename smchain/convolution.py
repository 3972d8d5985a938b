"""Matrix convolution tools."""
