"""The default inventory's exact profit, from the law of its stock day by day."""

from functools import cache

import numpy as np


@cache
def exact_profit(s, S, days=100, delivery=0.95, most_demand=100):
    """The mean daily profit with reorder point `s` and order-up-to level `S`."""
    morning, demand = np.meshgrid(np.arange(S + 1), np.arange(most_demand + 1), indexing="ij")
    sold = np.minimum(demand, morning)
    evening = morning - sold
    refilled = delivery * (evening < s)
    reward = (2 * sold - 0.1 * evening - refilled * (10 + S - evening)).mean(axis=1)
    step = np.zeros((S + 1, S + 1))
    np.add.at(step, (morning, evening), (1 - refilled) / (most_demand + 1))
    step[:, S] += refilled.mean(axis=1)
    law, total = np.eye(S + 1)[S], 0.0
    for _ in range(days):
        total += law @ reward
        law = law @ step
    return float(total / days)
