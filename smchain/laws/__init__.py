"""Sojourn laws, and the lifetimes of components."""
