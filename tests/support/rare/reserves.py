"""Reserves that may run out: an insurer's capital, a bond fund's cushion, and a pool of spares."""

import math

import attrs
import numpy as np
from scipy import integrate, optimize, stats

import desim
from desim import Discrete, Erlang, Exponential, FallsTo, Lognormal, Reaches


class Insurer:
    def __init__(self, run, capital, premium):
        self.run, self.env = run, run.env
        self.capital, self.premium, self.paid = capital, premium, 0.0
        run.observe("surplus", capital)

    @property
    def surplus(self):
        return self.capital + self.premium * self.env.now - self.paid

    def claims(self, safe):
        while 0 < self.surplus < safe:
            yield self.env.timeout(self.run.draw("gap"))
            self.paid += self.run.draw("claim")
            self.run.observe("surplus", self.surplus)


@attrs.frozen
class SparreAndersen(desim.Model):
    """Claims are a renewal process. Stopping 20 above the start loses under 1e-5 of the risk."""

    capital: float
    gap: desim.Distribution = Erlang(k=2, rate=2)
    claim: desim.Distribution = Exponential(mean=1)
    premium: float = 2.0

    def simulate(self, run):
        yield from Insurer(run, self.capital, self.premium).claims(self.capital + 20)
        return {"years": run.env.now}


def renewal_ruin(capital=26.0):
    """With exponential claims of mean 1 it is (1 - R) exp(-R capital), for Lundberg's R."""
    model = SparreAndersen(capital)
    rate, premium = model.gap.rate, model.premium
    root = optimize.brentq(lambda r: (rate / (rate + premium * r)) ** 2 - (1 - r), 0.01, 0.99)
    return model, FallsTo("surplus", 0), (1 - root) * math.exp(-root * capital)


RATINGS = ("A", "BBB", "BB", "default")
#: The chance of each rating a year after A, BBB and BB.
MIGRATION = ((0.93, 0.065, 0.0048, 2e-4), (0.05, 0.9, 0.048, 2e-3), (0.005, 0.08, 0.9, 0.015))


class Bond:
    def __init__(self, rating, exposure):
        self.rating, self.exposure = rating, exposure

    def age_a_year(self, run):
        if self.rating != "default":
            self.rating = run.draw(f"rerated[{self.rating}]")


@attrs.frozen
class BondFund(desim.Model):
    rerated: dict
    holdings: tuple = (("A", 4), ("A", 4), ("BBB", 2), ("BBB", 2), ("BB", 1), ("BB", 1))
    years: int = 3

    def simulate(self, run):
        bonds = [Bond(*holding) for holding in self.holdings]
        for _ in range(self.years):
            for bond in bonds:
                bond.age_a_year(run)
        return {"loss": sum(bond.exposure for bond in bonds if bond.rating == "default")}


def rating_migration(loss=9):
    rows = zip(RATINGS[:3], MIGRATION, strict=True)
    model = BondFund({name: Discrete(values=RATINGS, probabilities=row) for name, row in rows})
    defaults = np.linalg.matrix_power(np.array([*MIGRATION, (0, 0, 0, 1)]), model.years)[:, -1]
    mass = np.ones(1)
    for rating, exposure in model.holdings:
        p = defaults[RATINGS.index(rating)]
        mass = np.convolve(mass, [1 - p, *[0] * (exposure - 1), p])
    return model, Reaches("loss", loss), mass[loss:].sum()


class Depot:
    def __init__(self, run):
        self.run, self.env, self.away = run, run.env, 0
        run.observe("away", 0)
        self.env.process(self.removals())

    def removals(self):
        while True:
            yield self.env.timeout(self.run.draw("removal"))
            self.env.process(self.overhaul())

    def overhaul(self):
        self.count(1)
        yield self.env.timeout(self.run.draw("turnaround"))
        self.count(-1)

    def count(self, change):
        self.away += change
        self.run.observe("away", self.away)


@attrs.frozen
class EnginePool(desim.Model):
    """Each engine that is removed is swapped for a spare. Returns the backorders at the end."""

    spares: int
    removal: desim.Distribution = Exponential(mean=30)
    turnaround: desim.Distribution = Lognormal(mean=25, sd=12)
    horizon: float = 90.0

    def simulate(self, run):
        depot = Depot(run)
        run.env.run(until=self.horizon)
        return {"backorders": max(0, depot.away - self.spares)}


def spare_backorders(spares=8):
    """By Palm's theorem the number away is Poisson, whatever the turnaround's distribution."""
    model = EnginePool(spares)
    mean = model.removal.rate * integrate.quad(model.turnaround.sf, 0, model.horizon)[0]
    short = np.arange(60)
    return model, "backorders", short @ stats.poisson.pmf(spares + short, mean)
