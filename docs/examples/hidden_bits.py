"""Recover 100 hidden bits, told only how many bits of each guess are right."""

import desim
from desim import optimize

secret = desim.Bernoulli(p=0.5).sample(desim.MRG32k3a(seed=1), 100)


def matches(guesses):
    return (guesses == secret).sum(axis=1)


result = optimize.maximize(matches, optimize.BernoulliFamily(length=100), vectorized=True)
print(result)
print("Best score by round:", *result.history.best.astype(int))
