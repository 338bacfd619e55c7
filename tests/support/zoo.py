"""SimPy models as users would write them, each with a rare event whose probability is known."""

import math

import attrs
import numpy as np
import scipy.stats
import simpy

import desim
from desim import Distribution, Erlang, Exponential, FallsTo, Reaches
from support.chains import hit_by


class Counter:
    """A level that is observed whenever it changes."""

    def __init__(self, run, name, value=0):
        self.run, self.name, self.value = run, name, value
        run.observe(name, value)

    def add(self, amount):
        self.value += amount
        self.run.observe(self.name, self.value)


def arrive_for_ever(run, name, customer):
    while True:
        yield run.delay(name)
        run.env.process(customer())


@attrs.frozen
class Station(desim.Model):
    """Several servers; customers may give up while they wait, or come back after service."""

    arrival: Distribution = Exponential(rate=1.0)
    service: Distribution = Exponential(rate=2.0)
    patience: Distribution | None = None
    again: Distribution = desim.Constant(value=0)
    servers: int = 1
    horizon: float = 20.0

    def simulate(self, run):
        desks, present = simpy.Resource(run.env, self.servers), Counter(run, "present")

        def customer():
            present.add(1)
            while True:
                with desks.request() as turn:
                    yield turn | run.delay("patience") if self.patience else turn
                    if not turn.triggered:
                        break
                    yield run.delay("service")
                if not run.draw("again"):
                    break
            present.add(-1)

        run.env.process(arrive_for_ever(run, "arrival", customer))
        run.env.run(until=self.horizon)
        return {"left": present.value}


def _birth_death(level, *periods):
    moves = [
        (duration, lambda k, up=up, down=down: [(up(k), k + 1), (down(k), k - 1)])
        for duration, up, down in periods
    ]
    return hit_by(0, lambda k: k >= level, *moves)


def call_centre():
    model = Station(Exponential(rate=3), Exponential(rate=1), Exponential(rate=0.2), servers=4)
    exact = _birth_death(32, (20, lambda k: 3, lambda k: min(k, 4) + 0.2 * max(k - 4, 0)))
    return model, Reaches("present", 32), exact


def self_service():
    model = Station(Exponential(rate=10), Exponential(rate=1), servers=1000, horizon=5)
    return model, Reaches("present", 36), _birth_death(36, (5, lambda k: 10, lambda k: k))


def rush_hour():
    day = desim.PoissonProcess(times=(0, 8, 12, 14, 24), rates=(1, 3, 0, 1.5))
    periods = [(8, 1), (4, 3), (2, 0), (10, 1.5)]
    exact = _birth_death(28, *[(t, lambda k, r=r: r, lambda k: 2 * min(k, 2)) for t, r in periods])
    return Station(day, servers=2, horizon=24), Reaches("present", 28), exact


def rework():
    model = Station(service=Exponential(rate=3), again=desim.Bernoulli(p=0.3))
    exact = _birth_death(28, (20, lambda k: 1, lambda k: 2.1 * (k > 0)))
    return model, Reaches("present", 28), exact


def erlang_service():
    def moves(phases):
        return [(1, phases + 2), (4 * (phases > 0), phases - 1)]

    exact = hit_by(0, lambda phases: phases > 2 * 23, (20, moves))
    return Station(service=Erlang(k=2, rate=4)), Reaches("present", 24), exact


def erlang_arrivals_two_servers():
    def moves(state):
        phase, present, late = state  # `late` services are in their second phase.
        early = min(present, 2) - late
        arrival = (0, present + 1, late) if phase == 2 else (phase + 1, present, late)
        return [
            (3, arrival),
            (1.6 * early, (phase, present, late + 1)),
            (1.6 * late, (phase, present - 1, late - 1)),
        ]

    model = Station(Erlang(k=3, rate=3), Erlang(k=2, rate=1.6), servers=2)
    return model, Reaches("present", 18), hit_by((0, 0, 0), lambda s: s[1] >= 18, (20, moves))


def scipy_inputs():
    model = Station(scipy.stats.expon(scale=1), scipy.stats.expon(scale=0.4), horizon=10)
    exact = _birth_death(21, (10, lambda k: 1, lambda k: 2.5 * (k > 0)))
    return model, Reaches("present", 21), exact


@attrs.frozen
class Fleet(desim.Model):
    """Machines that fail and queue for a repair crew. The number that work falls."""

    life: Distribution = Exponential(rate=0.05)
    repair: Distribution = Exponential(rate=1.0)
    machines: int = 20
    crews: int = 3
    horizon: float = 30.0

    def simulate(self, run):
        crews, working = simpy.Resource(run.env, self.crews), Counter(run, "working", self.machines)

        def machine():
            while True:
                yield run.delay("life")
                working.add(-1)
                with crews.request() as crew:
                    yield crew
                    yield run.delay("repair")
                working.add(1)

        for _ in range(self.machines):
            run.env.process(machine())
        yield run.env.timeout(self.horizon)
        return {"working": working.value}


def machine_repair():
    exact = _birth_death(14, (30, lambda k: 0.05 * (20 - k), lambda k: min(k, 3)))
    return Fleet(), FallsTo("working", 6), exact


def reliable_triple():
    """Even one failure is too rare to be met by chance."""
    model = Fleet(Exponential(rate=1e-7), Exponential(rate=1e-3), machines=2, crews=1, horizon=100)
    exact = _birth_death(2, (100, lambda k: 1e-7 * (2 - k), lambda k: 1e-3 * (k > 0)))
    return model, FallsTo("working", 0), exact


@attrs.frozen
class Workshop(desim.Model):
    """One machine, whose breakdowns interrupt the job in hand."""

    arrival: Distribution = Exponential(rate=1.0)
    work: Distribution = Exponential(rate=3.0)
    uptime: Distribution = Exponential(rate=0.2)
    downtime: Distribution = Exponential(rate=2.0)
    horizon: float = 20.0

    def simulate(self, run):
        env, jobs = run.env, Counter(run, "jobs")
        machine = simpy.PreemptiveResource(env)

        def job():
            jobs.add(1)
            while True:
                with machine.request(priority=1) as turn:
                    try:
                        yield turn
                        yield run.delay("work")
                        break
                    except simpy.Interrupt:
                        pass
            jobs.add(-1)

        def breakdowns():
            while True:
                yield run.delay("uptime")
                with machine.request(priority=0) as turn:
                    yield turn
                    yield run.delay("downtime")

        env.process(arrive_for_ever(run, "arrival", job))
        env.process(breakdowns())
        env.run(until=self.horizon)
        return {"jobs": jobs.value}


def breakdowns():
    def moves(state):
        jobs, up = state
        served = (3 * (up and jobs > 0), (jobs - 1, up))
        return [(1, (jobs + 1, up)), served, (0.2 if up else 2, (jobs, not up))]

    return Workshop(), Reaches("jobs", 25), hit_by((0, True), lambda s: s[0] >= 25, (20, moves))


@attrs.frozen
class Depot(desim.Model):
    """Fuel in a `Container`. Orders come in several sizes, and each quarter is replaced singly."""

    order: Distribution = Exponential(rate=1.0)
    size: Distribution = desim.Discrete(values=(1, 2, 4), probabilities=(0.6, 0.3, 0.1))
    refill: Distribution = Exponential(rate=4.0)
    capacity: float = 15.0
    horizon: float = 15.0

    def simulate(self, run):
        env = run.env
        tank, wanted = simpy.Container(env, self.capacity, self.capacity), simpy.Store(env)

        def order():
            quarters = run.draw("size")
            yield tank.get(min(quarters / 4, tank.level))
            run.observe("fuel", tank.level)
            for _ in range(quarters):
                wanted.put(0.25)

        def supplier():
            while True:
                amount = yield wanted.get()
                yield run.delay("refill")
                yield tank.put(amount)
                run.observe("fuel", tank.level)

        env.process(arrive_for_ever(run, "order", order))
        env.process(supplier())
        env.run(until=self.horizon)
        return {"fuel": tank.level}


def running_dry():
    def moves(short):
        return [(0.6, short + 1), (0.3, short + 2), (0.1, short + 4), (4 * (short > 0), short - 1)]

    return Depot(), FallsTo("fuel", 1.5), hit_by(0, lambda short: short >= 54, (15, moves))


@attrs.frozen
class Insurer(desim.Model):
    """A real-valued surplus, followed until it is so high that ruin no longer counts."""

    gap: Distribution = Exponential(rate=1.0)
    claim: Distribution = Exponential(mean=1.0)
    premium: float = 2.0
    capital: float = 40.0

    def simulate(self, run):
        surplus = Counter(run, "surplus", self.capital)
        while surplus.value < self.capital + 25:
            gap = run.draw("gap")
            yield run.env.timeout(gap)
            surplus.add(self.premium * gap - run.draw("claim"))
        return {"time": run.env.now}


def ruin():
    """Lundberg's formula. Stopping 25 above the start changes it by under 1e-5 of itself."""
    return Insurer(), FallsTo("surplus", 0), 0.5 * math.exp(-0.5 * 40)


@attrs.frozen
class Clinic(desim.Model):
    """Urgent patients go first, and take longer."""

    urgent: Distribution = Exponential(rate=0.3)
    routine: Distribution = Exponential(rate=0.7)
    urgent_care: Distribution = Exponential(rate=1.5)
    routine_care: Distribution = Exponential(rate=3.0)
    horizon: float = 20.0

    def simulate(self, run):
        doctor, patients = simpy.PriorityResource(run.env), Counter(run, "patients")

        def patient(kind, priority):
            patients.add(1)
            with doctor.request(priority) as turn:
                yield turn
                yield run.delay(f"{kind}_care")
            patients.add(-1)

        run.env.process(arrive_for_ever(run, "urgent", lambda: patient("urgent", 0)))
        run.env.process(arrive_for_ever(run, "routine", lambda: patient("routine", 1)))
        run.env.run(until=self.horizon)
        return {"patients": patients.value}


def priorities():
    def seated(urgent, routine, serving):
        return urgent, routine, serving or ("u" if urgent else "r" if routine else "")

    def moves(state):
        urgent, routine, serving = state
        return [
            (0.3, seated(urgent + 1, routine, serving)),
            (0.7, seated(urgent, routine + 1, serving)),
            (1.5 * (serving == "u"), seated(urgent - 1, routine, "")),
            (3.0 * (serving == "r"), seated(urgent, routine - 1, "")),
        ]

    exact = hit_by((0, 0, ""), lambda s: s[0] + s[1] >= 27, (20, moves))
    return Clinic(), Reaches("patients", 27), exact


@attrs.frozen
class Backlog(desim.Model):
    """No clock: each day brings orders and clears some."""

    orders: Distribution = desim.Poisson(mean=2.0)
    cleared: Distribution = desim.DiscreteUniform(low=1, high=5)
    days: int = 40

    def simulate(self, run):
        backlog = 0
        for _ in range(self.days):
            backlog = max(0, backlog + run.draw("orders") - run.draw("cleared"))
            run.observe("backlog", backlog)
        return {"backlog": backlog}


def daily_backlog():
    level = 42
    mass = np.zeros(level + 1)
    mass[0] = 1.0
    changes = np.convolve(scipy.stats.poisson.pmf(np.arange(80), 2.0), np.full(5, 0.2))
    for _ in range(40):
        after = np.clip(np.arange(level + len(changes) - 1) - 5, 0, level)
        mass = np.bincount(after, np.convolve(mass[:level], changes)) + mass * (
            np.arange(level + 1) == level
        )
    return Backlog(), Reaches("backlog", level), mass[level]


CASES = [
    call_centre,
    self_service,
    rush_hour,
    rework,
    erlang_service,
    erlang_arrivals_two_servers,
    scipy_inputs,
    machine_repair,
    reliable_triple,
    breakdowns,
    running_dry,
    ruin,
    priorities,
    daily_backlog,
]
