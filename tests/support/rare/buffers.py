"""Buffers that overflow."""

import contextlib

import attrs
import simpy

import desim
from desim import Bernoulli, Exponential, Lognormal, Normal, Reaches
from support.chains import hit_by


class Router:
    """A packet stays in the buffer until it has been sent."""

    def __init__(self, run):
        self.run, self.env = run, run.env
        self.buffer = simpy.Store(self.env)
        self.packets = 0
        run.observe("packets", 0)
        self.env.process(self.transmit())
        self.env.process(self.receive("gap"))
        self.env.process(self.switch_on_and_off())

    def receive(self, gap):
        with contextlib.suppress(simpy.Interrupt):
            while True:
                yield self.run.delay(gap)
                self.buffer.put(self.env.now)
                self.packets += 1
                self.run.observe("packets", self.packets)

    def switch_on_and_off(self):
        while True:
            yield self.run.delay("off")
            burst = self.env.process(self.receive("burst_gap"))
            yield self.run.delay("on")
            burst.interrupt()

    def transmit(self):
        while True:
            yield self.buffer.get()
            yield self.run.delay("send")
            self.packets -= 1
            self.run.observe("packets", self.packets)


@attrs.frozen
class Bursty(desim.Model):
    """Steady traffic, and an on-off source that is nearly always off."""

    off: desim.Distribution
    on: desim.Distribution = Exponential(mean=0.8)
    burst_gap: desim.Distribution = Exponential(rate=6)
    gap: desim.Distribution = Exponential(rate=1)
    send: desim.Distribution = Exponential(rate=2.5)
    horizon: float = 14.0

    def simulate(self, run):
        router = Router(run)
        run.env.run(until=self.horizon)
        return {"left": router.packets}


def on_off_buffer(level=19, bursts=2e-7):
    model = Bursty(Exponential(rate=bursts))

    def moves(state):
        packets, on = state
        return [
            (model.gap.rate + model.burst_gap.rate * on, (packets + 1, on)),
            (model.send.rate * (packets > 0), (packets - 1, on)),
            (model.on.rate if on else bursts, (packets, not on)),
        ]

    exact = hit_by((0, False), lambda state: state[0] >= level, (model.horizon, moves))
    return model, Reaches("packets", level), exact


class Line:
    """Jobs are cut and then polished."""

    def __init__(self, run):
        self.run, self.env = run, run.env
        self.to_cut, self.to_polish = simpy.Store(self.env), simpy.Store(self.env)
        self.jobs = 0
        run.observe("jobs", 0)
        for process in (self.admit, self.cut, self.polish):
            self.env.process(process())

    def admit(self):
        while True:
            yield self.run.delay("arrival")
            self.jobs += 1
            self.run.observe("jobs", self.jobs)
            self.to_cut.put(self.env.now)

    def cut(self):
        while True:
            job = yield self.to_cut.get()
            yield self.run.delay("cutting")
            self.to_polish.put(job)

    def polish(self):
        while True:
            yield self.to_polish.get()
            yield self.run.delay("polishing")
            self.jobs -= 1
            self.run.observe("jobs", self.jobs)


@attrs.frozen
class Shift(desim.Model):
    """One shift of the line. Its expenses, drawn once each, have no bearing on the jobs."""

    arrival: desim.Distribution = Exponential(rate=1)
    cutting: desim.Distribution = Exponential(rate=4)
    polishing: desim.Distribution = Exponential(rate=2.5)
    expenses: tuple = ()
    horizon: float = 10.0

    def simulate(self, run):
        cost = sum(run.draw(f"expenses[{item}]") for item in range(len(self.expenses)))
        line = Line(run)
        run.env.run(until=self.horizon)
        return {"left": line.jobs, "cost": cost}


def many_inputs(inputs=100, level=17):
    """Three of the inputs matter, so the answer is the same for any number from three up."""
    kinds = (Exponential(mean=5), Lognormal(mean=20, sd=8), Bernoulli(p=0.1), Normal(mean=9, sd=2))
    model = Shift(expenses=tuple(kinds[item % len(kinds)] for item in range(inputs - 3)))

    def moves(state):
        to_cut, to_polish = state
        return [
            (model.arrival.rate, (to_cut + 1, to_polish)),
            (model.cutting.rate * (to_cut > 0), (to_cut - 1, to_polish + 1)),
            (model.polishing.rate * (to_polish > 0), (to_cut, to_polish - 1)),
        ]

    exact = hit_by((0, 0), lambda state: sum(state) >= level, (model.horizon, moves))
    return model, Reaches("jobs", level), exact
