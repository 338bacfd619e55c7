"""The optimiser's standard problems, for its tests and its study."""

from pathlib import Path

import numpy as np

import desim
from desim import optimize

FT53 = Path(__file__).resolve().parents[3] / "shared" / "data" / "ft53.atsp"
WEIGHTS = np.array(
    [[0, 1, 3, 5, 6], [1, 0, 3, 6, 5], [3, 3, 0, 2, 2], [5, 6, 2, 0, 2], [6, 5, 2, 2, 0]]
)
GAMES = {
    "100 hidden bits": (
        optimize.BernoulliFamily(length=100),
        lambda stream: desim.Bernoulli(p=0.5).sample(stream, 100),
    ),
    "Mastermind with repeats": (
        optimize.CategoricalFamily(length=10, symbols=12),
        lambda stream: desim.DiscreteUniform(low=0, high=11).sample(stream, 10),
    ),
    "Mastermind without repeats": (
        optimize.MallowsFamily(length=10, symbols=12),
        desim.Permutation(n=12, k=10).sample,
    ),
}


def play(game, seed, **options):
    """Whether the search finds a secret that is new for each seed, and its result."""
    family, draw = GAMES[game]
    secret = draw(desim.MRG32k3a(seed, stream=1))
    result = optimize.maximize(
        lambda guesses: (guesses == secret).sum(axis=1),
        family,
        vectorized=True,
        seed=seed,
        **options,
    )
    return np.array_equal(result.x, secret), result


def max_cut(seed):
    family = optimize.BernoulliFamily(length=5)
    return optimize.maximize(lambda side: side @ WEIGHTS @ (1 - side), family, seed=seed)


def shortest_tour(distances, seed):
    return optimize.minimize(
        lambda tours: distances[tours, np.roll(tours, -1, axis=1)].sum(axis=1),
        optimize.TourFamily(cities=len(distances)),
        vectorized=True,
        seed=seed,
    )


def read_ft53(path=FT53):
    words = Path(path).read_text().partition("EDGE_WEIGHT_SECTION")[2].split()
    return np.array(words[: 53 * 53], dtype=int).reshape(53, 53)
