"""Find a short round trip through 20 random cities, or through those of a TSPLIB file.

python tour.py [FILE]
"""

import math
import sys
from pathlib import Path

import numpy as np

import desim
from desim import optimize


def read_tsplib(path):
    header, _, body = Path(path).read_text().partition("EDGE_WEIGHT_SECTION")
    weights = body.partition("DISPLAY_DATA_SECTION")[0].partition("EOF")[0].split()
    cities = math.isqrt(len(weights))
    if "FULL_MATRIX" not in header or not weights or cities**2 != len(weights):
        sys.exit(f"{path} must hold a square matrix, with EDGE_WEIGHT_FORMAT: FULL_MATRIX.")
    return np.array(weights, dtype=float).reshape(cities, cities)


def random_cities(count):
    points = 100 * desim.MRG32k3a(seed=1).random(2 * count).reshape(count, 2)
    return np.linalg.norm(points[:, None] - points, axis=2)


distances = read_tsplib(sys.argv[1]) if sys.argv[1:] else random_cities(20)


def lengths(tours):
    return distances[tours, np.roll(tours, -1, axis=1)].sum(axis=1)


print(optimize.minimize(lengths, optimize.TourFamily(cities=len(distances)), vectorized=True))
