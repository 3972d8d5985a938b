"""Pessimistic approximations that explore a system locally."""
