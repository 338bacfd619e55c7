"""Sums and random walks whose rare event is one huge draw."""

import math
from typing import Any

import attrs
import numpy as np
from scipy import signal, special, stats

import desim
from desim import Exponential, FallsTo, Reaches


def _without_lattice_error(on_lattice, span, cells):
    """Richardson's extrapolation: rounding to a lattice errs by the square of its step.

    The span ends midway between two points, so that rounding favours neither side of it.
    """
    steps = [span / (count - 0.5) for count in (cells, 2 * cells)]
    coarse, fine = on_lattice(cells, steps[0]), on_lattice(2 * cells, steps[1])
    return fine + (fine - coarse) / ((steps[0] / steps[1]) ** 2 - 1)


def _sum_exceeds(level, distribution, terms):
    def on_lattice(cells, step):
        beyond = distribution.sf((np.arange(cells) + 0.5) * step)
        term = -np.diff(beyond, prepend=1)
        mass, passed = term, beyond[-1]
        for _ in range(terms - 1):
            passed += mass @ beyond[::-1]
            mass = signal.fftconvolve(mass, term)[:cells]
        return passed

    return _without_lattice_error(on_lattice, level, 10_000)


@attrs.frozen
class Sum(desim.Model):
    term: Any
    terms: int

    @desim.compiled
    def simulate(self, run):
        total = 0.0
        for _ in range(self.terms):
            total += run.draw("term")
        return {"total": total}


def lognormal_sum(level=200):
    """Ten terms exp(Z), by convolution."""
    mean = math.exp(0.5)
    model = Sum(desim.Lognormal(mean=mean, sd=mean * math.sqrt(math.e - 1)), 10)
    return model, Reaches("total", level), _sum_exceeds(level, stats.lognorm(1), model.terms)


@attrs.frozen
class Project(desim.Model):
    """Tasks that are done one after another."""

    task: desim.Distribution = desim.Weibull(shape=0.5, scale=1)
    tasks: int = 8

    def simulate(self, run):
        for _ in range(self.tasks):
            yield run.env.timeout(run.draw("task"))
        return {"duration": run.env.now}


def weibull_sum(level=400):
    model = Project()
    task = stats.weibull_min(model.task.shape, scale=model.task.scale)
    return model, Reaches("duration", level), _sum_exceeds(level, task, model.tasks)


@attrs.frozen
class Ruin(desim.Model):
    """Cramér-Lundberg, over a fixed number of claims. Premiums come in at rate 1."""

    claim: Any
    gap: desim.Distribution
    capital: float
    claims: int = 100

    @desim.compiled
    def simulate(self, run):
        surplus = self.capital
        run.observe("surplus", surplus)
        for _ in range(self.claims):
            surplus += run.draw("gap") - run.draw("claim")
            run.observe("surplus", surplus)
        return {"final": surplus}


def pareto_ruin(capital=500.0):
    """The law of the surplus, claim by claim, as far up as the premiums can carry it."""
    model = Ruin(stats.lomax(3, scale=2), Exponential(mean=1.5), capital)
    gaps, weights = special.roots_laguerre(60)

    def net_loss_exceeds(amounts):
        above = model.claim.sf(np.maximum(amounts, 0)[:, None] + model.gap.mean * gaps) @ weights
        return above - (1 - above) * np.expm1(np.minimum(amounts, 0) / model.gap.mean)

    def on_lattice(cells, step):
        size = cells + int(250 / step)
        beyond = net_loss_exceeds((np.arange(-size, size) + 0.5) * step)
        gain = -np.diff(beyond)[::-1]
        mass, ruined = np.zeros(size), 0.0
        mass[cells - 1] = 1.0
        for _ in range(model.claims):
            ruined += mass @ beyond[size:]
            mass = signal.fftconvolve(mass, gain, mode="same")
        return ruined

    exact = _without_lattice_error(on_lattice, capital, int(10 * capital))
    return model, FallsTo("surplus", 0), exact
