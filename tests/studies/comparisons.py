"""How fast the 144 inventory policies are compared, and how well the best one is found."""

import sys
import time
from pathlib import Path

import numba
import numpy as np
from desim.models import Inventory

import desim

sys.path.insert(0, str(Path(__file__).parents[1]))
from exact_inventory import exact_profit

M1, M2 = 4294967087, 4294944443


@numba.njit(inline="always")
def uniform(state):
    x = (1403580 * state[1] - 810728 * state[0]) % M1
    y = (527612 * state[5] - 1370589 * state[3]) % M2
    state[0], state[1], state[2] = state[1], state[2], x
    state[3], state[4], state[5] = state[4], state[5], y
    return (x - y + (M1 if x <= y else 0)) / (M1 + 1)


@numba.njit
def by_hand(s, S, n):
    """One policy's profits, with its costs written in and without substreams."""
    demands, deliveries, profits = np.full(6, 12345), np.full(6, 54321), np.empty(n)
    for replication in range(n):
        stock, profit = S, 0.0
        for _ in range(100):
            sold = min(int(uniform(demands) * 101), stock)
            stock -= sold
            profit += 2.0 * sold - 0.1 * stock
            if stock < s and uniform(deliveries) < 0.95:
                profit -= 10 + S - stock
                stock = S
        profits[replication] = profit / 100
    return profits


def seconds(work):
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    values = {"reorder_point": range(50, 62), "order_up_to": range(156, 168)}
    policies = desim.grid(Inventory(), values)
    print(f"compare: {seconds(lambda: desim.compare(policies, 'profit', n=10_000)):.2f} s")
    print(f"by hand: {seconds(lambda: [by_hand(s, S, 10_000) for s, S in policies]):.2f} s")

    space = {"reorder_point": range(151), "order_up_to": range(50, 301)}
    start, losses = time.process_time(), []
    for seed in range(20):
        found = desim.optimize.best_parameters(Inventory(), "profit", space, seed=seed)
        losses.append(exact_profit(55, 160) - exact_profit(*found.parameters.values()))
    print(f"search: {(time.process_time() - start) / 20:.1f} s each, losses {np.round(losses, 4)}")
