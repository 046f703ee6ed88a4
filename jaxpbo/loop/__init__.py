"""The optimisation loop: its settings, its state, its steps, and the scan over them."""
