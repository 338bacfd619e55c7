"""How inputs are sampled: plans, tilts, variate buffers and the likelihood ratio."""
