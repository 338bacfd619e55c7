"""Mastermind with 10 pegs and 12 colours, told only how many pegs are exactly right."""

import desim
from desim import optimize

PEGS, COLOURS = 10, 12


def solve(title, secret, family):
    result = optimize.maximize(
        lambda guesses: (guesses == secret).sum(axis=1), family, vectorized=True
    )
    print(f"{title}\n  secret {secret}\n  found  {result.x} in {result.nit} rounds")


stream = desim.MRG32k3a(seed=1)
solve(
    "Colours may repeat",
    desim.DiscreteUniform(low=0, high=COLOURS - 1).sample(stream, PEGS),
    optimize.CategoricalFamily(length=PEGS, symbols=COLOURS),
)
solve(
    "No colour repeats",
    desim.Permutation(n=COLOURS, k=PEGS).sample(stream),
    optimize.MallowsFamily(length=PEGS, symbols=COLOURS),
)
