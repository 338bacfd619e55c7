"""Split a graph's nodes in two, so that the edges between the halves weigh the most."""

import numpy as np

from desim import optimize

WEIGHTS = np.array(
    [
        [0, 1, 3, 5, 6],
        [1, 0, 3, 6, 5],
        [3, 3, 0, 2, 2],
        [5, 6, 2, 0, 2],
        [6, 5, 2, 2, 0],
    ]
)


def cut(side):
    return side @ WEIGHTS @ (1 - side)


result = optimize.maximize(cut, optimize.BernoulliFamily(length=len(WEIGHTS)))
print(f"{np.flatnonzero(result.x)} against {np.flatnonzero(1 - result.x)} cuts {result.fun:g}")
