"""Systems with no waiting room, which turn away whoever finds them full."""

import attrs
import numpy as np
import simpy
from scipy import linalg

import desim
from desim import Exponential, Reaches
from support.chains import hit_by


@attrs.frozen
class Trunks(desim.Model):
    """M/M/c/c from empty. Returns the calls that are lost."""

    call: desim.Distribution = Exponential(rate=5)
    talk: desim.Distribution = Exponential(rate=1)
    lines: int = 22
    horizon: float = 20.0

    def simulate(self, run):
        env, busy, lost = run.env, 0, 0

        def talk():
            nonlocal busy
            yield run.delay("talk")
            busy -= 1
            run.observe("busy", busy)

        def door():
            nonlocal busy, lost
            while True:
                yield run.delay("call")
                if busy == self.lines:
                    lost += 1
                    run.observe("lost_so_far", lost)
                else:
                    busy += 1
                    run.observe("busy", busy)
                    env.process(talk())

        run.observe("busy", 0)
        run.observe("lost_so_far", 0)
        env.process(door())
        env.run(until=self.horizon)
        return {"lost": lost}

    @desim.compiled
    def kernel(self, run):
        busy, lost = 0, 0
        run.observe("busy", 0)
        run.observe("lost_so_far", 0)
        run.start("call")
        while run.wait(self.horizon):
            if run.fired("talk"):
                busy -= 1
            else:
                run.start("call")
                if busy == self.lines:
                    lost += 1
                    run.observe("lost_so_far", lost)
                else:
                    busy += 1
                    run.start("talk")
            run.observe("busy", busy)
        return {"lost": lost}


def any_call_lost(lines=22):
    model = Trunks(lines=lines)

    def moves(busy):
        return [(model.call.rate, busy + 1), (model.talk.rate * busy, busy - 1)]

    exact = hit_by(0, lambda busy: busy > lines, (model.horizon, moves))
    return model, Reaches("lost_so_far", 1), exact


def calls_lost(lines=22):
    """The generator has one more column, which adds up the calls that find every line busy."""
    model = Trunks(lines=lines)
    calls = np.append(np.full(lines, model.call.rate), 0)
    ends = np.append(model.talk.rate * np.arange(1, lines + 1), 0)
    generator = np.diag(calls, 1) + np.diag(ends, -1)
    generator -= np.diag(generator.sum(axis=1))
    generator[lines, -1] = model.call.rate
    return model, "lost", linalg.expm(generator * model.horizon)[0, -1]


class Link:
    def __init__(self, run, capacity):
        self.run, self.env = run, run.env
        self.free = simpy.Container(self.env, capacity, init=capacity)
        self.blocked = 0
        run.observe("in_use", 0)

    def offer(self, kind, bandwidth):
        while True:
            yield self.run.delay(f"gap[{kind}]")
            if self.free.level < bandwidth:
                self.blocked += 1
            else:
                self.env.process(self.carry(kind, bandwidth))

    def carry(self, kind, bandwidth):
        yield self.free.get(bandwidth)
        self.run.observe("in_use", self.free.capacity - self.free.level)
        yield self.run.delay(f"holding[{kind}]")
        yield self.free.put(bandwidth)
        self.run.observe("in_use", self.free.capacity - self.free.level)


@attrs.frozen
class SharedLink(desim.Model):
    """Voice calls, video calls and bulk transfers share a link, which starts empty."""

    capacity: int
    gap: tuple = (Exponential(rate=1.5), Exponential(rate=0.4), Exponential(rate=2e-5))
    holding: tuple = (Exponential(mean=1), Exponential(mean=1.5), Exponential(mean=0.5))
    bandwidths: tuple = (1, 4, 17)
    horizon: float = 6.0

    def simulate(self, run):
        link = Link(run, self.capacity)
        for kind, bandwidth in enumerate(self.bandwidths):
            run.env.process(link.offer(kind, bandwidth))
        run.env.run(until=self.horizon)
        return {"blocked": link.blocked}


def multirate_blocking(capacity=40):
    model = SharedLink(capacity)

    def moves(calls):
        for kind, count in enumerate(calls):
            before, after = calls[:kind], calls[kind + 1 :]
            yield model.gap[kind].rate, (*before, count + 1, *after)
            yield model.holding[kind].rate * count, (*before, count - 1, *after)

    def overfull(calls):
        return np.dot(calls, model.bandwidths) > capacity

    return model, Reaches("blocked", 1), hit_by((0, 0, 0), overfull, (model.horizon, moves))


class RadioNet:
    def __init__(self, run, handsets, channels):
        self.run, self.env = run, run.env
        self.channels, self.blocked = simpy.Resource(self.env, channels), 0
        run.watch("talking", self.channels)
        for _ in range(handsets):
            self.env.process(self.handset())

    def handset(self):
        while True:
            yield self.env.timeout(self.run.draw("silence"))
            if self.channels.count == self.channels.capacity:
                self.blocked += 1
                continue
            with self.channels.request() as channel:
                yield channel
                yield self.env.timeout(self.run.draw("talk"))


@attrs.frozen
class Engset(desim.Model):
    """A few handsets share fewer channels, so calls come more slowly the more are talking."""

    channels: int
    silence: desim.Distribution = Exponential(mean=20)
    talk: desim.Distribution = Exponential(mean=1)
    handsets: int = 10
    horizon: float = 10.0

    def simulate(self, run):
        net = RadioNet(run, self.handsets, self.channels)
        run.env.run(until=self.horizon)
        return {"blocked": net.blocked}


def finite_sources(channels=7):
    model = Engset(channels)

    def moves(talking):
        calls = model.silence.rate * (model.handsets - talking)
        return [(calls, talking + 1), (model.talk.rate * talking, talking - 1)]

    exact = hit_by(0, lambda talking: talking > channels, (model.horizon, moves))
    return model, Reaches("blocked", 1), exact
