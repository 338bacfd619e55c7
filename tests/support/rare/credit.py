"""Losses on a portfolio of loans."""

import math

import attrs
import numpy as np
from scipy import special, stats

import desim
from desim import Normal, Reaches


class Obligor:
    def __init__(self, exposure, default_probability, correlation):
        self.exposure = exposure
        self.barrier = float(special.ndtri(default_probability))
        self.loading, self.own_loading = math.sqrt(correlation), math.sqrt(1 - correlation)

    def defaults(self, economy, fortune):
        return self.loading * economy + self.own_loading * fortune < self.barrier


#: Many small, risky loans that fail together in a slump, and three large, safe ones.
BOOK = (
    *(Obligor(1, 0.02, 0.2) for _ in range(8)),
    *(Obligor(2, 0.01, 0.2) for _ in range(8)),
    *(Obligor(3, 0.005, 0.2) for _ in range(6)),
    *(Obligor(18, 5e-5, 0.02) for _ in range(3)),
)


@attrs.frozen
class Portfolio(desim.Model):
    """The one-factor Gaussian copula."""

    economy: desim.Distribution = Normal(mean=0, sd=1)
    fortune: desim.Distribution = Normal(mean=0, sd=1)

    def simulate(self, run):
        economy = run.draw("economy")
        defaulted = [obligor for obligor in BOOK if obligor.defaults(economy, run.draw("fortune"))]
        return {"loss": sum(obligor.exposure for obligor in defaulted)}


def credit_portfolio(loss=30):
    """Given the economy, defaults are independent, and the loss is their convolution."""
    economy, step = np.linspace(-12, 12, 481, retstep=True)
    mass = np.zeros((1 + sum(obligor.exposure for obligor in BOOK), len(economy)))
    mass[0] = step * stats.norm.pdf(economy)
    for obligor in BOOK:
        p = special.ndtr((obligor.barrier - obligor.loading * economy) / obligor.own_loading)
        mass = (1 - p) * mass + p * np.roll(mass, obligor.exposure, axis=0)
    return Portfolio(), Reaches("loss", loss), mass[loss:].sum()
