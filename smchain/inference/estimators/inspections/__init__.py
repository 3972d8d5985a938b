"""Estimators for states that are seen only at visits."""
