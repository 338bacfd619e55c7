"""Impatient callers, module-level processes, packets and a cluster's scheduler."""

import logging
import math
import statistics
from collections import namedtuple
from functools import partial

import attrs
import simpy

import desim
from desim import Distribution, Exponential

logger = logging.getLogger(__name__)


class Switchboard:
    def __init__(self, run, agents):
        self.run, self.env = run, run.env
        self.agents = simpy.Resource(self.env, agents)
        self.outcomes = {"answered": 0, "abandoned": 0}
        self.waits = [0.0]

    def calls(self):
        number = 0
        while True:
            yield self.run.delay("call")
            number += 1
            self.env.process(self.caller(number))

    def caller(self, number):
        rang = self.env.now
        logger.debug("Call %d rings at %.2f", number, rang)
        with self.agents.request() as turn:
            self.run.observe("holding", len(self.agents.queue))
            fired = yield turn | self.run.delay("patience")
            outcome = "answered" if turn in fired else "abandoned"
            self.outcomes[outcome] += 1
            logger.info(f"Call {number} is {outcome}")
            if outcome == "answered":
                self.waits.append(self.env.now - rang)
                yield self.run.delay("talk")
        self.run.observe("holding", len(self.agents.queue))


@attrs.frozen
class CallCentre(desim.Model):
    call: Distribution = Exponential(rate=2)
    talk: Distribution = Exponential(mean=4)
    patience: Distribution = Exponential(mean=3)
    agents: int = 9

    def simulate(self, run):
        board = Switchboard(run, self.agents)
        run.env.process(board.calls())
        run.env.run(until=120)
        return {"result": board.outcomes["abandoned"], "wait": statistics.median(board.waits)}


PUMPS, FORECOURT = 2, 6
TANK_LITRES, LOW_LITRES, TANKER_MINUTES = 2000, 400, 20
VERBOSE = False


def motorist(env, name, pumps, tank, signals):
    run = desim.Run.of(env)
    with pumps.request() as turn:
        run.observe("room", FORECOURT - len(pumps.queue))
        yield turn
        run.observe("room", FORECOURT - len(pumps.queue))
        litres = math.ceil(run.draw("litres"))
        yield tank.get(litres)
        if tank.level < LOW_LITRES and not signals["low"].triggered:
            signals["low"].succeed(tank.level)
        yield run.delay("filling")
        run.tally("sale", litres)
        if VERBOSE:
            print(f"{env.now:7.1f}: {name} has bought {litres} litres")


def tanker(env, tank, signals):
    while True:
        yield signals["low"]
        yield env.timeout(TANKER_MINUTES)
        yield tank.put(tank.capacity - tank.level)
        signals["low"] = env.event()


def traffic(env, *station):
    for number in range(10**6):
        yield desim.Run.of(env).delay("arrival")
        env.process(motorist(env, "Car " + str(number), *station))


@attrs.frozen
class FuelStation(desim.Model):
    arrival: Distribution = Exponential(mean=3)
    filling: Distribution = Exponential(mean=3.5)
    litres: Distribution = desim.Uniform(low=15, high=60)

    def simulate(self, run):
        env = run.env
        pumps, signals = simpy.Resource(env, PUMPS), {"low": env.event()}
        tank = simpy.Container(env, TANK_LITRES, init=TANK_LITRES)
        env.process(tanker(env, tank, signals))
        env.process(traffic(env, pumps, tank, signals))
        env.run(until=480)
        return {"result": run.tallied("sale").n}


Packet = namedtuple("Packet", "flow number sent")


class Sender:
    def __init__(self, env, flow, gap, out):
        self.env, self.flow, self.gap, self.out, self.sent = env, flow, gap, out, 0
        env.process(self.send())

    def send(self):
        while True:
            yield self.env.timeout(self.gap())
            self.sent += 1
            self.out.put(Packet(self.flow, self.sent, sent=self.env.now))


class Port:
    def __init__(self, env, transmission, route, report=None):
        self.env, self.transmission, self.route, self.report = env, transmission, route, report
        self.buffer = simpy.Store(env)
        env.process(self.transmit())

    def put(self, packet):
        self.buffer.put(packet)
        if self.report:
            self.report(len(self.buffer.items))

    def transmit(self):
        while True:
            packet = yield self.buffer.get()
            if self.report:
                self.report(len(self.buffer.items))
            yield self.env.timeout(self.transmission())
            self.route(packet).put(packet)


class Receiver:
    def __init__(self, env):
        self.env, self.latencies = env, {}

    def put(self, packet):
        self.latencies.setdefault(packet.flow, []).append(self.env.now - packet.sent)


@attrs.frozen
class Switches(desim.Model):
    gap: Distribution = Exponential(mean=3)
    uplink: Distribution = Exponential(mean=0.6)
    downlink: Distribution = Exponential(mean=1)

    def simulate(self, run):
        env, receiver = run.env, Receiver(run.env)
        edges = [Port(env, partial(run.draw, "downlink"), lambda _: receiver) for _ in range(2)]
        core = Port(
            env,
            lambda: run.draw("uplink"),
            lambda packet: edges[packet.number % 2],
            report=partial(run.observe, "buffered"),
        )
        for flow in ("voice", "video", "data"):
            Sender(env, flow, partial(run.draw, "gap"), core)
        env.run(until=150)
        return {"result": max(map(max, receiver.latencies.values()), default=0)}


@attrs.define(eq=False)
class Node:
    name: str
    memory: int
    tasks_done: int = 0


class Scheduler:
    def __init__(self, run, memories):
        self.run, self.env, self.pending = run, run.env, 0
        self.nodes = [Node(f"node-{k}", memory) for k, memory in enumerate(memories)]
        self.idle = simpy.FilterStore(self.env)
        self.idle.items.extend(self.nodes)
        self.used = set()

    def acquire(self, memory):
        self.pending += 1
        self.run.observe("pending", self.pending)
        node = yield self.idle.get(lambda node: node.memory >= memory)
        self.pending -= 1
        self.run.observe("pending", self.pending)
        return node

    def task(self, memory):
        node = yield from self.acquire(memory)
        yield self.run.delay("runtime")
        node.tasks_done += 1
        self.used.add(node.name)
        yield self.idle.put(node)

    def submissions(self):
        while True:
            yield self.run.delay("submission")
            self.env.process(self.task(2 ** self.run.draw("size")))


@attrs.frozen
class Cluster(desim.Model):
    submission: Distribution = Exponential(rate=1)
    runtime: Distribution = Exponential(mean=3)
    size: Distribution = desim.DiscreteUniform(low=1, high=4)

    def simulate(self, run):
        scheduler = Scheduler(run, [4, 8, 16, 16, 16, 16])
        run.env.process(scheduler.submissions())
        run.env.run(until=150)
        ranked = sorted(scheduler.nodes, key=lambda node: -node.tasks_done)
        return {"result": ranked[0].tasks_done, "nodes_used": len(scheduler.used)}
