"""Models with known answers, on which splitting is tested."""

import math

import attrs
import numpy as np
import simpy
from scipy import stats

import desim
from desim import Distribution, Exponential


def reach_by(rates, time):
    """The chance that a chain goes from state 0 to its last state, which absorbs, by `time`."""
    leaving = rates.sum(axis=1)
    fastest = leaving.max()
    step = (rates + np.diag(fastest - leaving)) / fastest
    law, total = np.eye(len(rates))[0], 0.0
    for chance in stats.poisson.pmf(np.arange(int(3 * fastest * time) + 100), fastest * time):
        total += chance * law[-1]
        law = law @ step
    return total


def birth_death(level, time, birth, death):
    """From 0 to `level` by `time`; `death` is a function of the state."""
    rates = np.zeros((level + 1, level + 1))
    for state in range(level):
        rates[state, state + 1] = birth
        if state:
            rates[state, state - 1] = death(state)
    return reach_by(rates, time)


def erlang_queue(level, time, arrival, k, rate):
    """One server with Erlang times. The state is the number of phases left to serve."""
    full = (level - 1) * k + 1
    rates = np.zeros((full + 1, full + 1))
    for phases in range(full):
        rates[phases, min(phases + k, full)] = arrival
        if phases:
            rates[phases, phases - 1] = rate
    return reach_by(rates, time)


@attrs.frozen
class Desk(desim.Model):
    """One server, whose customers leave the line when their patience ends."""

    arrival: Distribution = Exponential(rate=1.0)
    service: Distribution = Exponential(rate=1.5)
    patience: Distribution = Exponential(rate=0.5)
    horizon: float = 5.0

    def simulate(self, run):
        env, present = run.env, 0
        desk = simpy.Resource(env)

        def customer():
            nonlocal present
            present += 1
            run.observe("present", present)
            try:
                with desk.request() as turn:
                    if turn in (yield turn | run.delay("patience")):
                        yield run.delay("service")
            finally:
                present -= 1
                run.observe("present", present)

        def door():
            while True:
                yield run.delay("arrival")
                env.process(customer())

        env.process(door())
        env.run(until=self.horizon)


@attrs.frozen
class Counter(desim.Model):
    """Counts ticks until `life` is over, and interrupts the tick that is then running."""

    tick: Distribution = Exponential(rate=1.0)
    life: Distribution = desim.Constant(value=2.0)

    def simulate(self, run):
        def count():
            ticks = 0
            try:
                while True:
                    run.observe("ticks", ticks)
                    yield run.delay("tick")
                    ticks += 1
            except simpy.Interrupt:
                return

        life = run.delay("life")
        counter = run.env.process(count())
        yield life
        counter.interrupt()


@attrs.frozen
class Walk(desim.Model):
    """No time: from 1 until 0."""

    up: Distribution = desim.Bernoulli(p=1 / 3)

    def simulate(self, run):
        place = 1
        while place:
            run.observe("place", place)
            place += 1 if run.draw("up") else -1


@attrs.frozen
class Insurer(desim.Model):
    """Premiums come in at rate 1, and claims go out. It stops once it has gained `rich`."""

    gap: Distribution = Exponential(rate=0.25)
    claim: Distribution = Exponential(mean=1.0)
    capital: float = 12.0
    rich: float = 10.0

    def simulate(self, run):
        paid = 0.0
        while (reserve := self.capital + run.env.now - paid) < self.capital + self.rich:
            run.observe("reserve", reserve)
            yield run.env.timeout(run.draw("gap"))
            paid += run.draw("claim")

    def ruin(self):
        """The classical formula; stopping when rich changes it by 0.2% or less here."""
        return self.gap.rate * math.exp((self.gap.rate - 1) * self.capital)


@attrs.frozen
class Total(desim.Model):
    """A sum, which it returns, and may observe at the "end" or at "each" term."""

    term: Distribution = Exponential(rate=1.0)
    terms: int = 10
    observes: str = ""

    def simulate(self, run):
        total = 0.0
        for _ in range(self.terms):
            total += run.draw("term")
            if self.observes == "each":
                run.observe("total", total)
        if self.observes == "end":
            run.observe("total", total)
        return {"total": total}
