"""Heavy-tailed claims under reinsurance or beside risky assets. Money comes in whole units."""

import math

import attrs
import numpy as np
from scipy import stats

import desim
from desim import Bernoulli, Exponential, FallsTo, Normal, Reaches, Weibull


class Cedant:
    def __init__(self, run, treaty):
        self.run, self.env, self.treaty = run, run.env, treaty
        self.reinsurer_pays = not run.draw("reinsurer_fails")
        self.retained = 0
        run.observe("retained", 0)
        self.env.process(self.claims())

    def claims(self):
        while True:
            yield self.env.timeout(self.run.draw("gap"))
            claim = math.ceil(self.run.draw("claim"))
            self.retained += claim - self.reinsurer_pays * int(self.treaty.recovery(claim))
            self.run.observe("retained", self.retained)


@attrs.frozen
class ExcessOfLoss(desim.Model):
    """A year of Pareto claims. A reinsurer, who may fail, pays one layer of each."""

    reinsurer_fails: desim.Distribution
    cover: int
    retention: int
    gap: desim.Distribution = Exponential(rate=5)
    claim: desim.Distribution = stats.lomax(3, scale=3)

    def recovery(self, claim):
        return np.minimum(np.maximum(claim - self.retention, 0), self.cover)

    def simulate(self, run):
        cedant = Cedant(run, self)
        run.env.run(until=1)
        return {"total": cedant.retained}


def reinsured_layer(capital=125, cover=1500, retention=25, reinsurer_fails=3e-4):
    """The retained total is compound Poisson, so Panjer's recursion gives its distribution."""
    model = ExcessOfLoss(Bernoulli(p=reinsurer_fails), cover, retention)
    claims = np.arange(1, capital + cover + 1)
    chances = -np.diff(stats.lomax(3, scale=3).sf(np.arange(len(claims) + 1)))

    def exhausted(retained):
        weighted = np.bincount(retained, chances * retained) * model.gap.rate
        mass = [math.exp(-model.gap.rate)]
        for total in range(1, capital):
            mass.append(weighted[total:0:-1] @ mass / total)
        return 1 - math.fsum(mass)

    exact = (1 - reinsurer_fails) * exhausted(claims - model.recovery(claims))
    return model, Reaches("retained", capital), exact + reinsurer_fails * exhausted(claims)


class Mutual:
    def __init__(self, run, barrier, premium):
        self.run, self.barrier, self.premium = run, barrier, premium
        self.surplus = barrier
        run.observe("surplus", self.surplus)

    def trade(self):
        while self.surplus > 0:
            yield self.run.env.timeout(1)
            assets = math.floor(self.surplus * math.exp(self.run.draw("log_return")))
            result = assets + self.premium - math.ceil(self.run.draw("claims"))
            self.surplus = min(result, self.barrier)
            self.run.observe("surplus", self.surplus)


@attrs.frozen
class Invested(desim.Model):
    """The surplus is held in shares, and what exceeds a barrier is paid out each year."""

    barrier: int
    log_return: desim.Distribution = Normal(mean=0.05, sd=0.15)
    claims: desim.Distribution = Weibull(shape=0.6, scale=3)
    premium: int = 6
    years: int = 10

    def simulate(self, run):
        mutual = Mutual(run, self.barrier, self.premium)
        run.env.process(mutual.trade())
        run.env.run(until=self.years + 0.5)
        return {"final": mutual.surplus}


def investment_ruin(barrier=600):
    """The surplus at the end of each year is a Markov chain on the whole numbers."""
    model = Invested(barrier)
    surplus, assets = np.arange(1, barrier + 1), np.arange(4 * barrier)
    growth = stats.lognorm(model.log_return.sd, scale=math.exp(model.log_return.mean))
    invest = np.diff(growth.cdf(assets[1:] / surplus[:, None]), prepend=0, append=1)
    claims = stats.weibull_min(model.claims.shape, scale=model.claims.scale)
    ends_below = claims.sf(assets[:, None] + model.premium - surplus)
    settle = np.diff(ends_below, append=1)
    ruin = np.zeros(barrier)
    for _ in range(model.years):
        ruin = invest @ (ends_below[:, 0] + settle @ ruin)
    return model, FallsTo("surplus", 0), ruin[-1]
