"""Numerical machinery, which knows nothing of preferences."""
