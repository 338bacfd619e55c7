"""Rare events of a returned output, with their exact probabilities."""

import math

import attrs

import desim

BRIDGE, FOUR_BRANCHES = 1.3424597e-5, 2.222795e-3


@attrs.frozen
class Bridge(desim.Model):
    edges: tuple[desim.Distribution, ...] = tuple(
        desim.Exponential(mean=mean) for mean in (0.25, 0.4, 0.1, 0.3, 0.2)
    )

    @desim.compiled
    def simulate(self, run):
        a, b, c = run.draw("edges[0]"), run.draw("edges[1]"), run.draw("edges[2]")
        d, e = run.draw("edges[3]"), run.draw("edges[4]")
        return {"shortest": min(a + d, b + e, a + c + e, b + c + d)}


@attrs.frozen
class FourBranches(desim.Model):
    x: desim.Distribution = desim.Normal(mean=0, sd=1)
    y: desim.Distribution = desim.Normal(mean=0, sd=1)

    @desim.compiled
    def simulate(self, run):
        x, y = run.draw("x"), run.draw("y")
        curved = 3 + 0.1 * (x - y) ** 2 - abs(x + y) / math.sqrt(2)
        return {"margin": min(curved, 7 / math.sqrt(2) - abs(x - y))}


@attrs.frozen
class Total(desim.Model):
    term: desim.Distribution = desim.Exponential(rate=1.0)
    terms: int = 1

    @desim.compiled
    def simulate(self, run):
        total = 0.0
        for _ in range(self.terms):
            total += run.draw("term")
        return {"total": total}
