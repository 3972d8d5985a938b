"""Systems built from components, and approximations that explore them locally."""
