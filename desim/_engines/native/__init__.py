"""Runs a model's own `simulate` as machine code, and leaves to SimPy what it cannot do exactly."""
