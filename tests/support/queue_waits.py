"""Waits of a queue, made without desim."""

import numpy as np


def waits(seed, n, load=0.9):
    """Successive waits in an M/M/1 queue with service rate 1, by Lindley's recursion."""
    rng = np.random.default_rng(seed)
    walk = np.cumsum(rng.exponential(size=n) - rng.exponential(1 / load, size=n))
    return walk - np.minimum.accumulate(walk)
