"""Insurers whose claims arrive as Poisson processes."""

import attrs
import numpy as np
from scipy import linalg, stats

import desim
from desim import Exponential, FallsTo, Gamma


class Insurer:
    def __init__(self, run, capital, premium):
        self.run, self.env = run, run.env
        self.capital, self.premium, self.paid = capital, premium, 0.0
        run.observe("surplus", self.surplus)

    @property
    def surplus(self):
        return self.capital + self.premium * self.env.now - self.paid

    def pay(self, gap, size):
        while True:
            yield self.run.delay(gap)
            self.paid += self.run.draw(size)
            self.run.observe("surplus", self.surplus)


@attrs.frozen
class Solvency(desim.Model):
    """Many small claims, and very seldom a catastrophe."""

    capital: float
    catastrophe_gap: desim.Distribution
    catastrophe: desim.Distribution = Exponential(mean=15)
    claim_gap: desim.Distribution = Exponential(rate=1)
    claim: desim.Distribution = Exponential(mean=1)
    premium: float = 1.5
    horizon: float = 20.0

    def simulate(self, run):
        insurer = Insurer(run, self.capital, self.premium)
        run.env.process(insurer.pay("claim_gap", "claim"))
        run.env.process(insurer.pay("catastrophe_gap", "catastrophe"))
        run.env.run(until=self.horizon)
        return {"final": insurer.surplus}


def catastrophe_ruin(capital=40.0, catastrophes=5e-8):
    """Ruin by a time is as likely as that the dual queue's work then exceeds the capital.

    That work is a number of exponential phases, which is a Markov chain: a claim brings one phase,
    and a catastrophe a geometric number. The last state stands for more than can be worked off.
    """
    model = Solvency(capital, Exponential(rate=catastrophes))
    phases = np.arange(250)
    share = model.claim.mean / model.catastrophe.mean
    generator = catastrophes * stats.geom.pmf(phases - phases[:, None], share)
    generator[:, -1] = catastrophes * stats.geom.sf(phases[-2] - phases, share)
    generator += model.claim_gap.rate * np.eye(len(phases), k=1)
    generator += model.premium * model.claim.rate * np.eye(len(phases), k=-1)
    generator -= np.diag(generator.sum(axis=1))
    mass = linalg.expm(generator * model.horizon)[0]
    exact = mass[1:] @ stats.gamma.sf(capital * model.claim.rate, phases[1:])
    return model, FallsTo("surplus", 0), exact


class Policy:
    def __init__(self, run):
        self.run, self.losses = run, 0.0
        run.env.process(self.claims())

    def claims(self):
        while True:
            yield self.run.env.timeout(self.run.draw("gap"))
            self.losses += self.run.draw("severity")


@attrs.frozen
class AggregateCover(desim.Model):
    """What is paid of one year's losses, above an aggregate deductible."""

    deductible: float
    gap: desim.Distribution = Exponential(rate=8)
    severity: desim.Distribution = Gamma(shape=1.5, rate=0.5)

    def simulate(self, run):
        policy = Policy(run)
        run.env.run(until=1)
        return {"paid": max(0.0, policy.losses - self.deductible)}


def aggregate_deductible(deductible=120.0):
    """Given the number of claims, their sum has a gamma distribution."""
    model = AggregateCover(deductible)
    counts = np.arange(1, 200)
    shapes, rate = model.severity.shape * counts, model.severity.rate
    paid = shapes / rate * stats.gamma.sf(deductible * rate, shapes + 1)
    paid -= deductible * stats.gamma.sf(deductible * rate, shapes)
    return model, "paid", stats.poisson.pmf(counts, model.gap.rate) @ paid
