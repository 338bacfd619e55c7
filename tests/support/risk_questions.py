"""Models written as classes, and the exact answers to questions about their risks."""

from functools import cache

import attrs
import numpy as np
import simpy
from scipy import linalg, special, stats

import desim
from desim import Exponential, FallsTo, Given, Ratio, Reaches
from desim.models import Sum
from support.chains import hit_by, queue_overflow
from support.rare.loss_systems import calls_lost


class Desk:
    def __init__(self, run, name):
        self.run, self.name, self.present = run, name, 0
        self.clerk = simpy.Resource(run.env)
        self.count(0)
        run.env.process(self.door())

    def count(self, change):
        self.present += change
        self.run.observe(self.name, self.present)

    def door(self):
        while True:
            yield self.run.delay(f"{self.name}_arrival")
            self.run.env.process(self.visit())

    def visit(self):
        self.count(1)
        with self.clerk.request() as turn:
            yield turn
            yield self.run.delay(f"{self.name}_service")
        self.count(-1)


@attrs.frozen
class Office(desim.Model):
    """Two M/M/1 queues that have nothing to do with each other. Returns who is left."""

    east_arrival: desim.Distribution = Exponential(rate=1)
    east_service: desim.Distribution = Exponential(rate=2)
    west_arrival: desim.Distribution = Exponential(rate=0.5)
    west_service: desim.Distribution = Exponential(rate=2.5)
    names: tuple = ("east", "west")
    horizon: float = 10.0

    def simulate(self, run):
        desks = [Desk(run, name) for name in self.names]
        run.env.run(until=self.horizon)
        left = sum(desk.present for desk in desks)
        return {"left": left, "anyone_left": left > 0}


ONE_DESK = Office(names=("east",))


class Exchange:
    def __init__(self, run, lines):
        self.run, self.lines, self.busy, self.offered, self.lost = run, lines, 0, 0, 0

    def calls(self):
        while True:
            yield self.run.delay("call")
            self.offered += 1
            if self.busy == self.lines:
                self.lost += 1
            else:
                self.run.env.process(self.talk())

    def talk(self):
        self.busy += 1
        self.run.observe("busy", self.busy)
        yield self.run.delay("talk")
        self.busy -= 1
        self.run.observe("busy", self.busy)


@attrs.frozen
class Telephones(desim.Model):
    """M/M/c/c from empty."""

    call: desim.Distribution = Exponential(rate=5)
    talk: desim.Distribution = Exponential(rate=1)
    lines: int = 22
    horizon: float = 20.0

    def simulate(self, run):
        exchange = Exchange(run, self.lines)
        run.observe("busy", 0)
        run.env.process(exchange.calls())
        run.env.run(until=self.horizon)
        return {"lost": exchange.lost, "offered": exchange.offered}


@attrs.frozen
class Walk(desim.Model):
    """Goes on for `steps`, whichever levels it passes."""

    up: desim.Distribution = desim.Bernoulli(p=1 / 3)
    steps: int = 2000

    def simulate(self, run):
        position = 1
        run.observe("position", position)
        for _ in range(self.steps):
            position += 1 if run.draw("up") else -1
            run.observe("position", position)
        return {}


def _chances(east, west):
    return queue_overflow(east, 10), queue_overflow(west, 10, 0.5, 2.5)


def either(east=20, west=11):
    a, b = _chances(east, west)
    return Office(), Reaches("east", east) | Reaches("west", west), a + b - a * b


def both(east=14, west=8):
    a, b = _chances(east, west)
    return Office(), Reaches("east", east) & Reaches("west", west), a * b


def one_first(east=20, west=2):
    def moves(state):
        e, w = state
        rates = (1, 2 * (e > 0), 0.5, 2.5 * (w > 0))
        others = ((e + 1, w), (e - 1, w), (e, w + 1), (e, w - 1))
        return [] if w >= west else list(zip(rates, others, strict=True))

    exact = hit_by((0, 0), lambda state: state[0] >= east, (10, moves))
    return Office(), Reaches("east", east).before(Reaches("west", west)), exact


def ruin(top=41):
    """Walks that last beyond `steps` add less than a millionth of this."""
    return Walk(), Reaches("position", top).before(FallsTo("position", 0)), 1 / (2**top - 1)


@cache
def lasting(level=15, duration=3.0, step=0.002):
    """An excursion is a busy period, so the chain below the level is fed by a convolution."""
    generator = np.diag(np.ones(level - 1), 1) + np.diag(np.full(level - 1, 2.0), -1)
    generator -= np.diag(generator.sum(axis=1) + np.eye(level)[-1])
    forward, half = linalg.expm(generator * step), linalg.expm(generator * step / 2)[-1]
    ages = np.arange(0.5, 20 * round(duration / step)) * step / 20
    root = 2 * np.sqrt(2) * ages
    density = np.sqrt(2) * np.exp(root - 3 * ages) * special.ive(1, root) / ages
    ends = np.bincount(np.rint(ages / step).astype(int), density * step / 20)
    mass, entered = np.eye(level)[0], np.zeros(len(ends) + round((10 - duration) / step))
    leaves = np.linalg.solve(generator, (forward - np.eye(level))[:, -1])
    for k in range(len(ends), len(entered)):
        entered[k] = mass @ leaves
        mass = mass @ forward + (entered[k : k - len(ends) : -1] @ ends) * half
    exact = entered.sum() * (1 - ends.sum())
    return ONE_DESK, Reaches("east", level, longer_than=duration), exact


def left_after_overflow(level=20, most=70):
    """The chain also notes whether the level has been reached. It is solved by uniformisation."""
    mass, total = np.zeros((2, most)), np.zeros(most)
    mass[0, 0] = 1.0
    for chance in stats.poisson.pmf(np.arange(300), 3 * 10):
        total += chance * mass[1]
        moved = np.zeros((2, most))
        moved[:, 1:] += mass[:, :-1] / 3
        moved[:, :-1] += mass[:, 1:] * 2 / 3
        moved[:, 0] += mass[:, 0] * 2 / 3
        moved[1, level], moved[0, level] = moved[:, level].sum(), 0.0
        mass = moved
    return ONE_DESK, Given("left", Reaches("east", level)), total @ np.arange(most) / total.sum()


def shortfall(level=35):
    exact = 10 * stats.gamma.sf(level, 11) / stats.gamma.sf(level, 10)
    return Sum(), Given("total", Reaches("total", level)), exact


def share_lost(lines=22):
    return Telephones(lines=lines), Ratio("lost", "offered"), calls_lost(lines)[2] / 100


class Plant:
    def __init__(self, run):
        self.run, self.loss, self.pumps = run, 0.0, 2
        run.observe("pumps", 2)
        run.observe("fires", 0)

    def pump(self):
        while True:
            yield self.run.delay("failure")
            self.pumps -= 1
            self.run.observe("pumps", self.pumps)
            yield self.run.delay("repair")
            self.pumps += 1
            self.run.observe("pumps", self.pumps)

    def hazard(self, cause, scale):
        yield self.run.delay(cause)
        self.loss += scale * self.run.draw("damage")
        self.run.observe("fires", 1)


@attrs.frozen
class Works(desim.Model):
    """Two pumps with a fitter each, and two causes of fire, of which the rarer does the harm."""

    failure: desim.Distribution = Exponential(rate=1e-3)
    repair: desim.Distribution = Exponential(rate=1)
    spark: desim.Distribution = Exponential(rate=1e-7)
    blast: desim.Distribution = Exponential(rate=1e-11)
    damage: desim.Distribution = Exponential(rate=1)
    scale: float = 1.0

    def simulate(self, run):
        plant = Plant(run)
        for process in (
            plant.pump(),
            plant.pump(),
            plant.hazard("spark", self.scale),
            plant.hazard("blast", 1e5 * self.scale),
        ):
            run.env.process(process)
        run.env.run(until=100)
        return {"loss": plant.loss}


def _by(rate):
    return -np.expm1(-100 * rate)


def loss_in_a_fire():
    exact = (_by(1e-7) + 1e5 * _by(1e-11)) / _by(1e-7 + 1e-11)
    return Works(), Given("loss", Reaches("fires", 1)), exact


def outage(hours=4.0):
    """Each outage is long with the same chance, and two long ones in a run are negligible."""
    generator = np.array(
        [[-2e-3, 2e-3, 0, 0], [1, -1.001, 1e-3, 1e-3], [0, 2, -2, 0], [0, 0, 0, 0]]
    )
    outages = linalg.expm(generator * (100 - hours))[0, 3]
    return Works(), FallsTo("pumps", 0, longer_than=hours), outages * np.exp(-2 * hours)


def _no_pump():
    def moves(up):
        return [(1e-3 * up, up - 1), (2 - up, up + 1)]

    return hit_by(2, lambda up: up == 0, (100, moves))


def fire_and_no_pump():
    return Works(), Reaches("fires", 1) & FallsTo("pumps", 0), _by(1e-7 + 1e-11) * _no_pump()


def either_end(high=40, low=0.8):
    exact = stats.gamma.sf(high, 10) + stats.gamma.cdf(low, 10)
    return Sum(), Reaches("total", high) | FallsTo("total", low), exact


QUESTIONS = {
    question.__name__: question
    for question in [
        either,
        both,
        one_first,
        ruin,
        lasting,
        either_end,
        left_after_overflow,
        shortfall,
        share_lost,
        loss_in_a_fire,
        outage,
        fire_and_no_pump,
    ]
}
