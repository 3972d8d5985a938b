"""When to renew a unit before it fails."""
