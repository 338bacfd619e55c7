"""Limit states of structural reliability: the structure fails where a function falls to 0."""

import math

import attrs
from scipy import integrate, special, stats

import desim
from desim import FallsTo, Normal

UNIT_NORMAL = Normal(mean=0, sd=1)


@attrs.frozen
class OneInput(desim.Model):
    """otbenchmark's RP111, with both normals drawn from one input."""

    z: desim.Distribution = UNIT_NORMAL

    @desim.compiled
    def simulate(self, run):
        x, y = run.draw("z"), run.draw("z")
        return {"rp111": 12.5 - abs(x * y)}


def one_input(margin=0.0):
    """The product of two unit normals has the density K₀(|x|) / π."""
    tail, _ = integrate.quad(special.k0, 12.5 - margin, math.inf, epsabs=0)
    return OneInput(), FallsTo("rp111", margin), 2 * tail / math.pi


@attrs.frozen
class RP63(desim.Model):
    """otbenchmark's RP63, with 99 of its 100 normals drawn from one input."""

    first: desim.Distribution = UNIT_NORMAL
    others: desim.Distribution = UNIT_NORMAL

    @desim.compiled
    def simulate(self, run):
        g = -4.5 - run.draw("first")
        for _ in range(99):
            g += 0.1 * run.draw("others") ** 2
        return {"g": g}


def rp63(margin=0.0):
    def density(squares):
        return stats.chi2.pdf(squares, 99) * special.ndtr(4.5 + margin - 0.1 * squares)

    return RP63(), FallsTo("g", margin), integrate.quad(density, 0, 300, epsabs=0)[0]
