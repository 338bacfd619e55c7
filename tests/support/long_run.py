"""Questions about the long run, with exact answers.

`PROBLEMS[name]()` gives a `Problem`: a model, an event, its share of time and the mean time to it.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np
import simpy
from scipy import optimize, stats

import desim
from desim import Exponential, FallsTo, Reaches
from desim.models import SingleServerQueue
from support.rare import loss_systems, queues, redundancy


class Problem(NamedTuple):
    model: desim.Model
    event: desim.Reaches | desim.FallsTo
    share: float
    #: None where it is not known.
    mean_time: float | None = None


def _stationary(start, moves):
    """By Grassmann, Taksar and Heyman's elimination, which never subtracts."""
    states, edges = [start], []
    places = {start: 0}
    for state in states:
        for rate, other in moves(state):
            if rate > 0:
                if other not in places:
                    places[other] = len(states)
                    states.append(other)
                edges.append((places[state], places[other], rate))
    rates = np.zeros((len(states), len(states)))
    for row, column, rate in edges:
        rates[row, column] += rate
    for k in range(len(states) - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    masses = np.ones(len(states))
    for k in range(1, len(states)):
        masses[k] = masses[:k] @ rates[:k, k]
    return dict(zip(states, masses / masses.sum(), strict=True))


def of_chain(start, moves, hit):
    """A Markov chain's share of time in the states for which `hit` holds, and mean time to them."""

    def restarting(state):
        return [(rate, start if hit(other) else other) for rate, other in moves(state)]

    share = sum(mass for state, mass in _stationary(start, moves).items() if hit(state))
    masses = _stationary(start, restarting).items()
    return share, 1 / sum(m * rate for state, m in masses for rate, to in moves(state) if hit(to))


def queue(level=30):
    return Problem(
        SingleServerQueue(), Reaches("length", level), 2.0**-level, 2.0 ** (level + 1) - level - 2
    )


def regular_arrivals(level=20):
    """D/M/1. Arrivals find a geometric number, and the time average follows from that."""
    ratio = optimize.brentq(lambda x: math.exp(-2 * (1 - x)) - x, 0.01, 0.9)
    model = SingleServerQueue(arrival=desim.Discrete(values=[1.0], probabilities=[1.0]))
    return Problem(model, Reaches("length", level), 0.5 * ratio ** (level - 1))


def trunks(lines=22, load=5):
    """M/M/c/c. The model also observes its count of lost calls, which never comes back to 0."""

    def moves(busy):
        return [(load * (busy < lines), busy + 1), (busy, busy - 1)]

    exact = of_chain(0, moves, lambda busy: busy == lines)
    model = loss_systems.Trunks(call=Exponential(rate=load), lines=lines)
    return Problem(model, Reaches("busy", lines), *exact)


def lognormal_trunks(lines=22):
    """Erlang's loss formula holds for any distribution of the calls' lengths."""
    model, event, share, _ = trunks(lines)
    return Problem(attrs.evolve(model, talk=desim.Lognormal(mean=1, sd=0.8)), event, share)


def _groups(model):
    def moves(down):
        for group, (kind, size) in enumerate(zip(model.kinds, model.sizes, strict=True)):
            life, repair = model.life[kind].rate, model.repair[kind].rate
            for rate, step in [(life * (size - down[group]), 1), (repair * down[group], -1)]:
                yield rate, (*down[:group], down[group] + step, *down[group + 1 :])

    def failed(down):
        return any(count >= fatal for count, fatal in zip(down, model.fatal, strict=True))

    return Problem(model, FallsTo("margin", 0), *of_chain((0,) * len(model.sizes), moves, failed))


def unequal_groups(scale=1):
    """The margin hides the larger group until three of its units are down."""
    return _groups(redundancy.unequal_groups(scale)[0])


def slow_repair():
    """One group fails 1,000 times less often than the other, but stays down as much longer."""
    life, repair = (tuple(Exponential(rate=r) for r in each) for each in [(1e-3, 1e-6), (10, 0.01)])
    return _groups(redundancy.Redundant(life, repair, (0, 1), (2, 2), (2, 2), 100.0))


def wearing_groups():
    """Independent units are down for the same share of time, whatever their distributions."""
    rates = (Exponential(rate=5e-4), Exponential(rate=1e-3)), (Exponential(rate=1),) * 2
    model, event, share, _ = _groups(redundancy.Redundant(*rates, (0, 1), (3, 4), (3, 3), 100.0))
    life = tuple(desim.Weibull(shape=2, scale=1 / each.rate / math.gamma(1.5)) for each in rates[0])
    repair = desim.Uniform(low=0.5, high=1.5), desim.Lognormal(mean=1, sd=0.5)
    return Problem(attrs.evolve(model, life=life, repair=repair), event, share)


def standby(level=30):
    """The queue nearly always overflows because the mains and then the generator fail."""

    def woken(jobs, busy, power):
        return jobs, busy or (jobs > 0 and power != "dark"), power

    def moves(state):
        jobs, busy, power = state
        return [
            (jobs < 400, woken(jobs + 1, busy, power)),
            (2 * busy, woken(jobs - 1, False, power)),
            (1e-7 * (power == "mains"), (jobs, busy, "dark")),
            ((1e-4 - 1e-7) * (power == "mains"), (jobs, busy, "generator")),
            ((power != "mains") / 30, woken(jobs, busy, "mains")),
        ]

    exact = of_chain((0, False, "mains"), moves, lambda state: state[0] >= level)
    return Problem(queues.Standby(), Reaches("jobs", level), *exact)


@attrs.frozen
class Pair(desim.Model):
    """Two repairable units. Unless it `recovers`, all ends once both are down."""

    life: desim.Distribution = Exponential(rate=1e-4)
    repair: desim.Distribution = Exponential(rate=1)
    recovers: bool = False
    horizon: float = 1000.0

    def simulate(self, run):
        up = 2

        def unit():
            nonlocal up
            while up or self.recovers:
                yield run.delay("life")
                up -= 1
                run.observe("up", up)
                yield run.delay("repair")
                up += bool(up or self.recovers)
                run.observe("up", up)

        run.observe("up", up)
        run.env.process(unit())
        run.env.process(unit())
        run.env.run(until=self.horizon)
        return {"up": up}


@attrs.frozen
class Guard(desim.Model):
    """A guard that fails unseen, until the next check. A demand may also slip past it."""

    demand: desim.Distribution = Exponential(rate=1)
    handling: desim.Distribution = Exponential(rate=10)
    check: desim.Distribution = Exponential(rate=0.05)
    fault: desim.Distribution = Exponential(rate=1e-8)
    slip: desim.Distribution = desim.Bernoulli(p=1e-7)
    observes_guard: bool = False
    horizon: float = 100.0

    def simulate(self, run):
        broken = False

        def guard(name, breaks):
            nonlocal broken
            while True:
                if self.observes_guard:
                    run.observe("broken", broken)
                yield run.delay(name)
                broken = breaks

        def demands():
            while True:
                run.observe("danger", 0)
                yield run.delay("demand")
                run.observe("danger", 1 + (run.draw("slip") or broken))
                yield run.delay("handling")

        for process in (guard("fault", True), guard("check", False), demands()):
            run.env.process(process)
        run.env.run(until=self.horizon)


def guard(observed=True):
    share = (1e-7 + 1e-8 / 0.05) / 11  # Of the time, 1/11 is handling; to a part in a million.
    return Problem(Guard(observes_guard=observed), Reaches("danger", 2), share)


class Plant:
    """Machines that share one mechanic, as a class whose processes stop at the horizon."""

    def __init__(self, run, model):
        self.run, self.model, self.working = run, model, model.machines
        self.mechanic = simpy.Resource(run.env)
        run.observe("working", self.working)
        for _ in range(model.machines):
            run.env.process(self.machine())

    def machine(self):
        while self.run.env.now < self.model.days * 24:
            yield self.run.delay("life")
            self.change(-1)
            with self.mechanic.request() as turn:
                yield turn
                yield self.run.delay("repair")
            self.change(1)

    def change(self, step):
        self.working += step
        self.run.observe("working", self.working)


@attrs.frozen
class Workshop(desim.Model):
    life: desim.Distribution = Exponential(mean=2000)
    repair: desim.Distribution = Exponential(mean=2)
    machines: int = 5
    days: int = 365

    def simulate(self, run):
        plant = Plant(run, self)
        run.env.run()
        return {"working": plant.working}


def workshop(least=1):
    def moves(up):
        return [(up / 2000, up - 1), (0.5 * (up < 5), up + 1)]

    return Problem(
        Workshop(), FallsTo("working", least), *of_chain(5, moves, lambda up: up <= least)
    )


@attrs.frozen
class Line(desim.Model):
    """Two stations in a row, with a horizon that is no field. It observes only the second."""

    arrival: desim.Distribution = Exponential(rate=1)
    first: desim.Distribution = Exponential(rate=2)
    second: desim.Distribution = Exponential(rate=3)

    def simulate(self, run):
        env, waiting = run.env, 0
        first, second = simpy.Resource(env), simpy.Resource(env)

        def job():
            nonlocal waiting
            with first.request() as turn:
                yield turn
                yield run.delay("first")
            waiting += 1
            run.observe("second", waiting)
            with second.request() as turn:
                yield turn
                yield run.delay("second")
            waiting -= 1
            run.observe("second", waiting)

        def door():
            while True:
                yield run.delay("arrival")
                env.process(job())

        run.observe("second", 0)
        env.process(door())
        env.run(until=10)
        return {"mean": run.time_average("second")}


def line(level=15):
    def moves(state):
        i, j = state
        return [
            (i < 30, (i + 1, j)),
            (2 * (i > 0) * (j < 25), (i - 1, j + 1)),
            (3 * (j > 0), (i, j - 1)),
        ]

    mean_time = of_chain((0, 0), moves, lambda state: state[1] >= level)[1]
    return Problem(Line(), Reaches("second", level), 3.0**-level, mean_time)


def rush_hour(level=14):
    """M(t)/M/∞, in which the number present is Poisson at each time of the day."""
    model = loss_systems.Trunks(
        call=desim.PoissonProcess(times=(0, 6, 10), rates=(1, 2), repeat=True), lines=10**6
    )
    at_dawn = 2.0
    for _ in range(5):
        at_rush = 1 + (at_dawn - 1) * math.exp(-6)
        at_dawn = 2 + (at_rush - 2) * math.exp(-4)
    t = np.linspace(0, 10, 20_001)[1::2]
    means = np.where(t < 6, 1 + (at_dawn - 1) * np.exp(-t), 2 + (at_rush - 2) * np.exp(6 - t))
    return Problem(model, Reaches("busy", level), stats.poisson.sf(level - 1, means).mean())


@attrs.frozen
class Slotted(desim.Model):
    """A buffer in discrete time, where each slot may bring a packet and may send one."""

    comes: desim.Distribution = desim.Bernoulli(p=0.2)
    goes: desim.Distribution = desim.Bernoulli(p=0.5)
    slots: int = 100

    def simulate(self, run):
        packets = 0
        for _ in range(self.slots):
            run.observe("packets", packets)
            yield run.env.timeout(1)
            packets = max(0, packets + run.draw("comes") - run.draw("goes"))
        return {"packets": packets}


def slotted(level=15):
    def moves(packets):
        return [(0.1 * (packets < 80), packets + 1), (0.4 * (packets > 0), packets - 1)]

    exact = of_chain(0, moves, lambda packets: packets >= level)
    return Problem(Slotted(), Reaches("packets", level), *exact)


PROBLEMS = {
    problem.__name__: problem
    for problem in [
        queue,
        trunks,
        unequal_groups,
        regular_arrivals,
        lognormal_trunks,
        wearing_groups,
        slow_repair,
        standby,
        workshop,
        line,
        rush_hour,
        slotted,
        guard,
    ]
}
