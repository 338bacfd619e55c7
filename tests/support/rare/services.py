"""Service systems with overflow between wards, and with callers who give up."""

import itertools

import attrs
import numpy as np
import simpy
from scipy import linalg

import desim
from desim import Exponential, Gamma, Reaches
from support.chains import hit_by


class Hospital:
    def __init__(self, run, beds, shared_beds):
        self.run, self.env = run, run.env
        self.wards = [simpy.Resource(self.env, count) for count in beds]
        self.shared = simpy.Resource(self.env, shared_beds)
        self.turned_away = 0
        for number, ward in enumerate(self.wards):
            self.env.process(self.admissions(number, ward))

    def admissions(self, number, ward):
        while True:
            yield self.env.timeout(self.run.draw(f"gap[{number}]"))
            self.env.process(self.patient(ward))

    def patient(self, ward):
        unit = ward if ward.count < ward.capacity else self.shared
        if unit.count == unit.capacity:
            self.turned_away += 1
            return
        with unit.request() as bed:
            yield bed
            self.observe_occupancy()
            yield self.env.timeout(self.run.draw("stay"))
        self.observe_occupancy()

    def observe_occupancy(self):
        self.run.observe("occupied", sum(unit.count for unit in (*self.wards, self.shared)))


@attrs.frozen
class Wards(desim.Model):
    """Two wards, empty at first, overflow into shared beds. Returns the patients turned away."""

    gap: tuple
    stay: desim.Distribution = Exponential(mean=2)
    beds: tuple = (9, 4)
    shared_beds: int = 4
    horizon: float = 10.0

    def simulate(self, run):
        hospital = Hospital(run, self.beds, self.shared_beds)
        run.env.run(until=self.horizon)
        return {"turned_away": hospital.turned_away}


def ward_overflow(load=1.0):
    """The generator's last column adds up the patients who find no bed."""
    model = Wards((Exponential(rate=0.75 * load), Exponential(rate=0.19 * load)))
    beds = (*model.beds, model.shared_beds)
    states = itertools.product(*(range(count + 1) for count in beds))
    index = {state: row for row, state in enumerate(states)}
    generator = np.zeros((len(index) + 1, len(index) + 1))
    for state, row in index.items():
        moves = [(model.stay.rate * count, unit, -1) for unit, count in enumerate(state) if count]
        for ward, gap in enumerate(model.gap):
            moves.append((gap.rate, ward if state[ward] < beds[ward] else 2, 1))
        for rate, unit, change in moves:
            other = (*state[:unit], state[unit] + change, *state[unit + 1 :])
            generator[row, index.get(other, -1)] += rate
            generator[row, row] -= rate * (other in index)
    return model, "turned_away", linalg.expm(generator * model.horizon)[0, -1]


class HelpDesk:
    def __init__(self, run, agents):
        self.run, self.env = run, run.env
        self.agents = simpy.Resource(self.env, agents)
        self.abandoned = 0
        run.observe("abandoned", 0)
        self.env.process(self.calls())

    def calls(self):
        while True:
            yield self.run.delay("gap")
            self.env.process(self.caller())

    def caller(self):
        with self.agents.request() as agent:
            if agent in (yield agent | self.run.delay("patience")):
                yield self.run.delay("talk")
            else:
                self.abandoned += 1
                self.run.observe("abandoned", self.abandoned)


@attrs.frozen
class ImpatientCallers(desim.Model):
    """M/E2/c+M from empty: callers hang up when they have waited too long."""

    gap: desim.Distribution
    talk: desim.Distribution = Gamma(shape=2, rate=0.5)
    patience: desim.Distribution = Exponential(mean=6)
    agents: int = 3
    horizon: float = 30.0

    def simulate(self, run):
        desk = HelpDesk(run, self.agents)
        run.env.run(until=self.horizon)
        return {"hung_up": desk.abandoned}


def abandonments(level=12, calls=0.25):
    """The state counts the calls in each phase of talk, those waiting and those abandoned."""
    model = ImpatientCallers(Exponential(rate=calls))
    longest_queue = 30  # A longer one is far less likely than the answer.

    def moves(state):
        first, second, waiting, gone = state
        if first + second < model.agents:
            yield model.gap.rate, (first + 1, second, 0, gone)
        elif waiting < longest_queue:
            yield model.gap.rate, (first, second, waiting + 1, gone)
        answered = min(waiting, 1)
        yield model.talk.rate * first, (first - 1, second + 1, waiting, gone)
        yield model.talk.rate * second, (first + answered, second - 1, waiting - answered, gone)
        yield model.patience.rate * waiting, (first, second, waiting - 1, gone + 1)

    exact = hit_by((0, 0, 0, 0), lambda state: state[-1] >= level, (model.horizon, moves))
    return model, Reaches("abandoned", level), exact
