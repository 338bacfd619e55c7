"""A walk that drifts down reaches 101 before 0: swap its chances, by input or by matrix."""

import numpy as np

import desim
from desim.models import MarkovChain, RandomWalk

TOP = 101


def matrix(up: float) -> np.ndarray:
    rows = up * np.eye(TOP + 1, k=1) + (1 - up) * np.eye(TOP + 1, k=-1)
    rows[[0, TOP]] = np.eye(TOP + 1)[[0, TOP]]
    return rows


walk = RandomWalk(up=desim.Bernoulli(p=1 / 3), start=1, top=TOP)
by_law = desim.ImportanceSampling(walk, {"up": desim.Bernoulli(p=2 / 3)}).estimate("reached")

chain = MarkovChain(matrix(1 / 3), start=1, goal=[TOP], avoid=[0])
by_matrix = desim.ImportanceSampling(chain, chain.tilt(matrix(2 / 3))).estimate("reached", n=2_000)

# Every walk that gets to the top weighs exactly 2^-100, and half of them do.
print(f"The exact chance is {1 / (2**TOP - 1):.4e}.", by_law, by_matrix, sep="\n")
