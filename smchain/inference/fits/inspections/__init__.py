"""Fits of states that are seen only at visits."""
