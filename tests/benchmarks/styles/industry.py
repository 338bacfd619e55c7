"""Machines that break down, lines of stores, routed jobs and stock that is reordered."""

from collections import defaultdict, deque
from dataclasses import dataclass, field

import attrs
import simpy

import desim
from desim import Distribution, Exponential


class Lathe:
    def __init__(self, run, shop):
        self.run, self.shop = run, shop
        self.parts, self.is_broken = 0, False
        self.turning = run.env.process(self.turn())
        run.env.process(self.wear())

    def turn(self):
        run, env = self.run, self.run.env
        while True:
            left = run.draw("turning")
            while left > 0:
                began = env.now
                try:
                    yield env.timeout(left)
                    left = 0
                except simpy.Interrupt:
                    left -= env.now - began
                    yield env.process(self.repair())
            self.parts += 1

    def repair(self):
        self.mark(True)
        with self.shop["fitters"].request(priority=0) as turn:
            yield turn
            yield self.run.delay("repair")
        self.mark(False)

    def mark(self, is_broken):
        self.is_broken = is_broken
        self.run.observe("down", sum(lathe.is_broken for lathe in self.shop["lathes"]))

    def wear(self):
        while True:
            yield self.run.delay("failure")
            if not self.is_broken:
                self.turning.interrupt("failure")


def sweep(env, shop):
    while True:
        with shop["fitters"].request(priority=1) as turn:
            yield turn
            try:
                yield env.timeout(30)
            except simpy.Interrupt as interrupt:
                shop["swept"] += env.now - interrupt.cause.usage_since


@attrs.frozen
class Workshop(desim.Model):
    turning: Distribution = desim.Triangular(low=10, mode=20, high=30)
    failure: Distribution = Exponential(mean=400)
    repair: Distribution = Exponential(mean=10)

    def simulate(self, run):
        shop = {"fitters": simpy.PreemptiveResource(run.env), "swept": 0}
        shop["lathes"] = [Lathe(run, shop) for _ in range(8)]
        run.env.process(sweep(run.env, shop))
        run.env.run(until=1440)
        return {"result": sum(lathe.parts for lathe in shop["lathes"])}


class Station:
    def __init__(self, run, name, sources, sink):
        self.run, self.env, self.name = run, run.env, name
        self.sources, self.sink, self.busy_time = sources, sink, 0.0
        self.env.process(self.work())

    @property
    def utilisation(self):
        return self.busy_time / self.env.now

    def fetch(self):
        return (yield self.sources[0].get())

    def work(self):
        while True:
            part = yield from self.fetch()
            began = self.env.now
            yield self.run.delay(self.name)
            self.busy_time += self.env.now - began
            yield self.sink.put(part)


class Joiner(Station):
    def __init__(self, run, sources, sink):
        super().__init__(run, "joining", sources, sink)

    def fetch(self):
        parts = yield self.env.all_of([source.get() for source in self.sources])
        return list(parts.values())


@attrs.frozen
class Assembly(desim.Model):
    order: Distribution = Exponential(mean=1)
    cutting: Distribution = Exponential(mean=0.55)
    moulding: Distribution = desim.Uniform(low=0.3, high=0.7)
    joining: Distribution = desim.Erlang(k=2, rate=5)

    def simulate(self, run):
        env = run.env
        sheets, pellets, finished = (simpy.Store(env) for _ in range(3))
        frames, covers = simpy.Store(env, capacity=4), simpy.Store(env, capacity=4)
        stations = [
            Station(run, "cutting", [sheets], frames),
            Station(run, "moulding", [pellets], covers),
            Joiner(run, [frames, covers], finished),
        ]
        run.watch("orders", sheets)
        env.process(self.orders(run, sheets, pellets))
        env.run(until=100)
        return {"result": len(finished.items), "busiest": max(s.utilisation for s in stations)}

    def orders(self, run, *stores):
        while True:
            yield run.delay("order")
            for store in stores:
                store.put({"ordered": run.env.now})


ROUTES = {
    "shaft": ["saw", "lathe", "grinder"],
    "plate": ["saw", "drill"],
    "gear": ["lathe", "drill", "grinder"],
}


@dataclass
class Job:
    kind: str
    released: float
    steps: deque
    waits: list = field(default_factory=list)


class CountedResource(simpy.Resource):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.lengths = []

    def request(self, *args, **kwargs):
        self.lengths.append(len(self.queue))
        return super().request(*args, **kwargs)


class Floor:
    def __init__(self, run):
        self.run, self.env, self.jobs = run, run.env, 0
        names = ("saw", "lathe", "drill", "grinder")
        self.machines = {name: CountedResource(self.env, capacity=1) for name in names}
        self.flow_times = defaultdict(list)

    def release(self):
        kinds = sorted(ROUTES)
        while True:
            yield self.run.delay("release")
            kind = kinds[self.run.draw("kind")]
            self.env.process(self.make(Job(kind, self.env.now, deque(ROUTES[kind]))))

    def make(self, job):
        self.jobs += 1
        self.run.observe("jobs", self.jobs)
        while job.steps:
            queued = self.env.now
            with self.machines[job.steps.popleft()].request() as turn:
                yield turn
                job.waits.append(self.env.now - queued)
                yield self.run.delay("machining")
        self.flow_times[job.kind].append(self.env.now - job.released)
        self.jobs -= 1
        self.run.observe("jobs", self.jobs)


@attrs.frozen
class JobShop(desim.Model):
    release: Distribution = Exponential(mean=1)
    machining: Distribution = Exponential(mean=0.7)
    kind: Distribution = desim.DiscreteUniform(low=0, high=2)

    def simulate(self, run):
        floor = Floor(run)
        run.env.process(floor.release())
        run.env.run(until=100)
        means = {kind: sum(times) / len(times) for kind, times in floor.flow_times.items()}
        longest = max(max(each.lengths, default=0) for each in floor.machines.values())
        return {"result": max(means.values(), default=0), "longest_queue": longest}


class Depot:
    def __init__(self, run, supplier, reorder_point, batch):
        self.run, self.env, self.supplier = run, run.env, supplier
        self.reorder_point, self.batch = reorder_point, batch
        self.position = reorder_point + batch
        self.stock = simpy.Container(self.env, init=self.position)
        self.owed = 0

    def supply(self, amount):
        self.position -= amount
        while self.position <= self.reorder_point:
            self.position += self.batch
            self.env.process(self.replenish())
        self.owed += amount
        yield self.stock.get(amount)
        self.owed -= amount

    def replenish(self):
        if self.supplier is not None:
            yield self.env.process(self.supplier.supply(self.batch))
        yield self.run.delay("lead_time")
        yield self.stock.put(self.batch)


@attrs.frozen
class SupplyChain(desim.Model):
    customer: Distribution = Exponential(rate=3)
    lead_time: Distribution = desim.Uniform(low=1, high=3)
    amount: Distribution = desim.DiscreteUniform(low=1, high=5)
    shop: Distribution = desim.DiscreteUniform(low=0, high=2)

    def simulate(self, run):
        central = Depot(run, None, reorder_point=20, batch=60)
        shops = [Depot(run, central, reorder_point=8, batch=15) for _ in range(3)]
        run.env.process(self.customers(run, shops))
        run.env.run(until=60)
        return {"result": run.time_average("backlog")}

    def customers(self, run, shops):
        while True:
            run.observe("backlog", sum(shop.owed for shop in shops))
            yield run.delay("customer")
            run.env.process(shops[run.draw("shop")].supply(run.draw("amount")))
