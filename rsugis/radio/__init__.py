"""What a unit reaches: its footprint for the solver, and its shape for maps."""
