"""Systems of repairable units, which go down when too many have failed at once."""

import math

import attrs
import simpy

import desim
from desim import Bernoulli, Exponential, FallsTo
from support.chains import hit_by


@attrs.frozen
class Redundant(desim.Model):
    """Groups of units, each unit repaired at once. Group g fails with `fatal[g]` units down."""

    life: tuple
    repair: tuple
    kinds: tuple  # Which life and repair each group has.
    sizes: tuple
    fatal: tuple
    horizon: float

    def simulate(self, run):
        margins = list(self.fatal)

        def unit(group, kind):
            while True:
                yield run.delay(f"life[{kind}]")
                margins[group] -= 1
                run.observe("margin", min(margins))
                yield run.delay(f"repair[{kind}]")
                margins[group] += 1
                run.observe("margin", min(margins))

        run.observe("margin", min(margins))
        for group, size in enumerate(self.sizes):
            for _ in range(size):
                run.env.process(unit(group, self.kinds[group]))
        run.env.run(until=self.horizon)
        return {"final": min(margins)}

    @desim.compiled
    def kernel(self, run):
        margins = [self.fatal[group] for group in range(len(self.fatal))]
        run.observe("margin", min(margins))
        for group in range(len(self.sizes)):
            for _ in range(self.sizes[group]):
                run.start(f"life[{self.kinds[group]}]", group)
        while run.wait(self.horizon):
            group = int(run.tag)
            kind = self.kinds[group]
            if run.fired(f"life[{kind}]"):
                margins[group] -= 1
                run.observe("margin", min(margins))
                run.start(f"repair[{kind}]", group)
            else:
                margins[group] += 1
                run.observe("margin", min(margins))
                run.start(f"life[{kind}]", group)
        return {"final": min(margins)}


def _rates(*values):
    return tuple(Exponential(rate=value) for value in values)


def _any_group_fails(model):
    def group_fails(kind, size, fatal):
        def moves(down):
            life, repair = model.life[kind], model.repair[kind]
            return [(life.rate * (size - down), down + 1), (repair.rate * down, down - 1)]

        return hit_by(0, lambda down: down >= fatal, (model.horizon, moves))

    chances = map(group_fails, model.kinds, model.sizes, model.fatal)
    return -math.expm1(sum(math.log1p(-chance) for chance in chances))


def unequal_groups(scale=1):
    model = Redundant(
        _rates(1e-5 * scale, 1e-3 * scale), _rates(1, 0.7), (0, 1), (2, 6), (2, 4), 1000.0
    )
    return model, FallsTo("margin", 0), _any_group_fails(model)


def database(scale=1, fatal=3):
    """After Goyal et al. (1992): 2 sets of processors, 2 of controllers and 6 disk clusters."""
    model = Redundant(
        life=_rates(scale / 2000, scale / 2000, scale / 6000),
        repair=_rates(1, 1, 1),
        kinds=(0, 0, 1, 1) + (2,) * 6,
        sizes=(fatal,) * 4 + (fatal + 2,) * 6,
        fatal=(fatal,) * 10,
        horizon=100.0,
    )
    return model, FallsTo("margin", 0), _any_group_fails(model)


class Cluster:
    """Units that share one repair crew. A failure that is not covered takes them all down."""

    def __init__(self, run, units):
        self.run, self.env = run, run.env
        self.crew = simpy.Resource(self.env)
        self.crash = self.env.event()
        self.working = units
        run.observe("working", units)
        for _ in range(units):
            self.env.process(self.unit())

    def unit(self):
        while True:
            yield self.run.delay("life")
            if self.run.draw("uncovered"):
                self.working = 0
                self.run.observe("working", 0)
                self.crash.succeed()
                return
            self.working -= 1
            self.run.observe("working", self.working)
            with self.crew.request() as turn:
                yield turn
                yield self.run.delay("repair")
            self.working += 1
            self.run.observe("working", self.working)


@attrs.frozen
class KOutOfN(desim.Model):
    life: desim.Distribution
    uncovered: desim.Distribution
    repair: desim.Distribution = Exponential(mean=40)
    units: int = 5
    horizon: float = 200.0

    def simulate(self, run):
        cluster = Cluster(run, self.units)
        yield cluster.crash | run.env.timeout(self.horizon)
        return {"final": cluster.working}


def imperfect_coverage(life=2e-5, uncovered=5e-6, needed=3):
    """`life` is a unit's failure rate."""
    model = KOutOfN(Exponential(rate=life), Bernoulli(p=uncovered))

    def moves(working):
        return [
            (life * working * (1 - uncovered), working - 1),
            (life * working * uncovered, 0),
            (model.repair.rate * (working < model.units), working + 1),
        ]

    exact = hit_by(model.units, lambda working: working < needed, (model.horizon, moves))
    return model, FallsTo("working", needed - 1), exact
