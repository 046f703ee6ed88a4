"""Preferential Bayesian optimization in pure JAX."""
