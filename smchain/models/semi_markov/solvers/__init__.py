"""Each measure of a kernel, with its gradient."""
