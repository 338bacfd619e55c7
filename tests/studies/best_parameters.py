"""How near the search comes to the best inventory policy."""

import sys
from pathlib import Path

import numpy as np

import desim
from desim.models import Inventory

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.exact_inventory import exact_profit

if __name__ == "__main__":
    space = {"reorder_point": range(151), "order_up_to": range(50, 301)}
    losses = []
    for seed in range(20):
        found = desim.optimize.best_parameters(Inventory(), "profit", space, seed=seed)
        losses.append(exact_profit(55, 160) - exact_profit(*found.parameters.values()))
    print(f"Exact profit lost, by seed: {np.round(losses, 4)}")
