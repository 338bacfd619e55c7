"""Dynamic fault trees in which the order of failures, or the time of a test, matters."""

import math

import attrs
import numpy as np
import simpy
from scipy import linalg

import desim
from desim import Bernoulli, Exponential, Reaches
from support.chains import hit_by


class PumpHouse:
    def __init__(self, run):
        self.run, self.env = run, run.env
        self.spare = simpy.Resource(self.env)
        self.protected, self.outages = True, 0
        for process in (self.line(0), self.line(1), self.arrester(), self.lightning()):
            self.env.process(process)

    def line(self, number):
        yield self.env.timeout(self.run.draw(f"pump_life[{number}]"))
        if not self.spare.count:
            with self.spare.request() as claim:
                yield claim
                yield self.env.timeout(self.run.draw("spare_life"))
                self.outages += 1
        else:
            self.outages += 1

    def arrester(self):
        yield self.env.timeout(self.run.draw("arrester_life"))
        self.protected = False

    def lightning(self):
        while True:
            yield self.env.timeout(self.run.draw("strike_gap"))
            self.outages += not self.protected


@attrs.frozen
class Waterworks(desim.Model):
    """Two lines, both needed, share a cold spare. A strike is fatal after the arrester fails."""

    pump_life: tuple
    spare_life: desim.Distribution
    arrester_life: desim.Distribution
    strike_gap: desim.Distribution
    horizon: float = 720.0

    def simulate(self, run):
        house = PumpHouse(run)
        run.env.run(until=self.horizon)
        return {"outages": house.outages}


def priority_and(pumps=1e-7, arrester=2e-10, strikes=2e-4):
    """The keywords are rates. The state is the line that has the spare, and the arrester's."""
    model = Waterworks(
        pump_life=(Exponential(rate=pumps), Exponential(rate=0.6 * pumps)),
        spare_life=Exponential(rate=2 * pumps),
        arrester_life=Exponential(rate=arrester),
        strike_gap=Exponential(rate=strikes),
    )

    def moves(state):
        on_spare, protected = state
        for line, life in enumerate(model.pump_life):
            rate = (model.spare_life if line == on_spare else life).rate
            yield rate, (line, protected) if on_spare is None else "outage"
        yield (arrester, (on_spare, False)) if protected else (strikes, "outage")

    exact = hit_by((None, True), lambda state: state == "outage", (model.horizon, moves))
    return model, Reaches("outages", 1), exact


class Channel:
    def __init__(self, run, first_test, interval):
        self.run, self.env = run, run.env
        self.works = True
        self.env.process(self.wear())
        self.env.process(self.proof_tests(first_test, interval))

    def wear(self):
        yield self.run.delay("life")
        self.works = False

    def proof_tests(self, first_test, interval):
        yield self.env.timeout(first_test)
        while True:
            if not self.works and not self.run.draw("test_misses"):
                self.works = True
                self.env.process(self.wear())
            yield self.env.timeout(interval)


class Reactor:
    def __init__(self, run, channels):
        self.run, self.channels, self.accidents = run, channels, 0
        run.env.process(self.demands())

    def demands(self):
        while True:
            yield self.run.delay("demand_gap")
            votes = sum(channel.works for channel in self.channels)
            if votes < 2 or self.run.draw("valve_sticks"):
                self.accidents += 1


@attrs.frozen
class TripSystem(desim.Model):
    """Two-out-of-three voting. Failures stay hidden until a staggered test finds them."""

    life: desim.Distribution
    demand_gap: desim.Distribution
    valve_sticks: desim.Distribution
    test_misses: desim.Distribution = Bernoulli(p=0.1)
    stagger: float = 730.0
    horizon: float = 8760.0

    def simulate(self, run):
        channels = [Channel(run, self.stagger * (k + 1), 3 * self.stagger) for k in range(3)]
        reactor = Reactor(run, channels)
        run.env.run(until=self.horizon)
        return {"accidents": reactor.accidents}


def periodic_testing(life=1.5e-7, demands=2e-5, valve_sticks=1.5e-7):
    """A state's bits are the failed channels, and one more state absorbs the accidents."""
    model = TripSystem(Exponential(rate=life), Exponential(rate=demands), Bernoulli(p=valve_sticks))
    generator, tests = np.zeros((9, 9)), [np.eye(9) for _ in range(3)]
    for failed in range(8):
        generator[failed, -1] = demands * (1 if failed.bit_count() > 1 else valve_sticks)
        for channel, test in enumerate(tests):
            other = failed ^ 1 << channel
            if other > failed:
                generator[failed, other] = life
            else:
                test[failed, [failed, other]] = model.test_misses.p, 1 - model.test_misses.p
    generator -= np.diag(generator.sum(axis=1))
    between_tests, mass = linalg.expm(generator * model.stagger), np.eye(9)[0]
    for period in range(math.floor(model.horizon / model.stagger)):
        mass = mass @ between_tests @ tests[period % 3]
    return model, Reaches("accidents", 1), mass[-1]
