"""A machine shop and a filling station, after the patterns of SimPy's examples."""

import attrs
import simpy

import desim
from desim import DiscreteUniform, Erlang, Exponential, FallsTo, Lognormal, Reaches
from support.chains import hit_by

REPAIR, ODD_JOB = 0, 1  # The fitter's priorities: the lower preempts.


class Shop:
    def __init__(self, run, machines):
        self.run, self.env = run, run.env
        self.fitter = simpy.PreemptiveResource(self.env)
        self.machines = [Machine(self) for _ in range(machines)]
        self.env.process(self.do_odd_jobs())
        self.count_down()

    def count_down(self):
        self.run.observe("down", sum(machine.down for machine in self.machines))

    def do_odd_jobs(self):
        while True:
            left = self.run.draw("odd_job")
            while left > 0:
                with self.fitter.request(priority=ODD_JOB) as turn:
                    yield turn
                    began = self.env.now
                    try:
                        yield self.env.timeout(left)
                        left = 0
                    except simpy.Interrupt:
                        left -= self.env.now - began


class Machine:
    def __init__(self, shop):
        self.shop, self.run, self.env = shop, shop.run, shop.env
        self.parts, self.down = 0, False
        self.production = self.env.process(self.produce())
        self.env.process(self.wear())

    def produce(self):
        while True:
            left = self.run.draw("part")
            while left > 0:
                began = self.env.now
                try:
                    yield self.env.timeout(left)
                    left = 0
                except simpy.Interrupt:
                    left -= self.env.now - began
                    yield from self.be_repaired()
            self.parts += 1

    def be_repaired(self):
        self.down = True
        self.shop.count_down()
        with self.shop.fitter.request(priority=REPAIR) as turn:
            yield turn
            yield self.env.timeout(self.run.draw("repair"))
        self.down = False
        self.shop.count_down()

    def wear(self):
        while True:
            yield self.env.timeout(self.run.draw("life"))
            if not self.down:
                self.production.interrupt()


@attrs.frozen
class MachineShop(desim.Model):
    """Four hours, in minutes. A broken machine finishes its part after the repair."""

    life: desim.Distribution
    repair: desim.Distribution = Exponential(mean=20)
    part: desim.Distribution = Lognormal(mean=20, sd=4)
    odd_job: desim.Distribution = Lognormal(mean=30, sd=10)
    machines: int = 10
    horizon: float = 240.0

    def simulate(self, run):
        shop = Shop(run, self.machines)
        run.env.run(until=self.horizon)
        return {"parts": sum(machine.parts for machine in shop.machines)}


def machine_shop(down=7, mean_life=1500.0):
    """Repairs preempt the odd jobs, so the number down is a birth-death chain."""
    model = MachineShop(Exponential(mean=mean_life))

    def moves(broken):
        return [
            (model.life.rate * (model.machines - broken), broken + 1),
            (model.repair.rate * (broken > 0), broken - 1),
        ]

    return model, Reaches("down", down), hit_by(0, lambda k: k >= down, (model.horizon, moves))


class Station:
    def __init__(self, run, capacity, threshold):
        self.run, self.env = run, run.env
        self.tank = simpy.Container(self.env, capacity, init=capacity)
        self.threshold, self.ordered, self.sold = threshold, False, 0
        run.observe("fuel", self.tank.level)
        self.env.process(self.serve())

    def serve(self):
        while True:
            yield self.env.timeout(self.run.draw("customer"))
            amount = min(self.run.draw("purchase"), self.tank.level)
            if amount > 0:
                yield self.tank.get(amount)
                self.sold += amount
                self.run.observe("fuel", self.tank.level)
            if self.tank.level <= self.threshold and not self.ordered:
                self.ordered = True
                self.env.process(self.deliver())

    def deliver(self):
        yield self.env.timeout(self.run.draw("lead_time"))
        yield self.tank.put(self.tank.capacity - self.tank.level)
        self.ordered = False
        self.run.observe("fuel", self.tank.level)


@attrs.frozen
class FillingStation(desim.Model):
    """A tanker is called when the fuel falls to the threshold, and fills the tank."""

    capacity: int
    threshold: int
    customer: desim.Distribution = Exponential(rate=1)
    purchase: desim.Distribution = DiscreteUniform(low=5, high=15)
    lead_time: desim.Distribution = Erlang(k=4, rate=2)
    horizon: float = 24.0

    def simulate(self, run):
        station = Station(run, self.capacity, self.threshold)
        run.env.run(until=self.horizon)
        return {"sold": station.sold}


def tank(capacity=320, threshold=220):
    """The state is the fuel, and the phases of the lead time that are still to pass."""
    model = FillingStation(capacity, threshold)
    amounts = range(model.purchase.low, model.purchase.high + 1)

    def moves(state):
        fuel, phases = state
        for amount in amounts:
            orders = not phases and fuel - amount <= threshold
            after = (fuel - amount, model.lead_time.k if orders else phases)
            yield model.customer.rate / len(amounts), after
        if phases:
            yield model.lead_time.rate, (capacity if phases == 1 else fuel, phases - 1)

    exact = hit_by((capacity, 0), lambda state: state[0] <= 0, (model.horizon, moves))
    return model, FallsTo("fuel", 0), exact
