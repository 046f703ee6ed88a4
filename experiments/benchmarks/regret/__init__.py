"""Regret on test functions."""
