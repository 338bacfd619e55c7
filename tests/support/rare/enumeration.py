"""Exact answers for systems of some twenty independent parts."""

import numpy as np


def every_combination(chances):
    """For each part, whether it has failed in each combination; and each combination's chance."""
    failed, chance = [], np.ones(1)
    for p in chances:
        failed = [np.tile(part, 2) for part in failed] + [np.repeat([False, True], len(chance))]
        chance = np.concatenate([chance * (1 - p), chance * p])
    return failed, chance
