"""The same work, written as the users of other libraries would write it."""

import random

import cimba
import ciw
import numba
import numpy as np
import openturns as ot
import simpy


def simpy_queue(arrival, service, horizon):
    """A process for each customer, a `Resource`, and `random.expovariate`."""
    env, present, done = simpy.Environment(), 0, 0
    server = simpy.Resource(env)

    def customer():
        nonlocal present, done
        present += 1
        with server.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(service))
        present, done = present - 1, done + 1

    def source():
        while True:
            yield env.timeout(random.expovariate(arrival))
            env.process(customer())

    env.process(source())
    env.run(until=horizon)
    return done


def ciw_queue(arrival, service, horizon):
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(arrival)],
        service_distributions=[ciw.dists.Exponential(service)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(horizon)
    return simulation.nodes[-1].number_of_individuals


class CimbaQueue(cimba.Model):
    gap: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1 / 0.9)
    service: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1)
    line: cimba.Container
    mean_line: cimba.Output[float]

    @cimba.process
    def source(self):
        while True:
            cimba.hold(self.gap.next())
            self.line.put(1)

    @cimba.process
    def server(self):
        while True:
            self.line.get(1)
            cimba.hold(self.service.next())

    @cimba.on_end
    def report(self):
        self.mean_line = self.line.mean_level()


def cimba_queue(horizon):
    """One replication at load 0.9, which takes one core."""
    window = cimba.Window(warmup=0, duration=horizon)
    cimba.Experiment(CimbaQueue(), replications=1, window=window, seed=1).run()
    return 0.9 * horizon


@numba.njit(inline="always")
def _uniform(state):
    x = (1403580 * state[1] - 810728 * state[0]) % 4294967087
    y = (527612 * state[5] - 1370589 * state[3]) % 4294944443
    state[0], state[1], state[2] = state[1], state[2], x
    state[3], state[4], state[5] = state[4], state[5], y
    return (x - y + (4294967087 if x <= y else 0)) * 2.328306549295727688e-10


@numba.njit
def numba_inventory(reorder_point, order_up_to, n):
    """A scalar loop on MRG32k3a, with its costs written in and without substreams."""
    demands, deliveries, profits = np.full(6, 12345), np.full(6, 54321), np.empty(n)
    for replication in range(n):
        stock, profit = order_up_to, 0.0
        for _ in range(100):
            sold = min(int(_uniform(demands) * 101), stock)
            stock -= sold
            profit += 2.0 * sold - 0.1 * stock
            if stock < reorder_point and _uniform(deliveries) < 0.95:
                profit -= 10 + order_up_to - stock
                stock = order_up_to
        profits[replication] = profit / 100
    return profits


def openturns_bridge(round_size):
    """The relative error of OpenTURNS' cross-entropy method on the bridge."""
    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(0)
    laws = ot.JointDistribution([ot.Exponential(1 / mean) for mean in (0.25, 0.4, 0.1, 0.3, 0.2)])

    def shortest(sample):
        a, b, c, d, e = np.asarray(sample).T
        return np.min([a + d, b + e, a + c + e, b + c + d], axis=0)[:, None]

    lengths = ot.CompositeRandomVector(
        ot.PythonFunction(5, 1, func_sample=shortest), ot.RandomVector(laws)
    )
    event = ot.ThresholdEvent(lengths, ot.GreaterOrEqual(), 2.0)
    method = ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.1)
    method.setBlockSize(round_size)
    method.setMaximumOuterSampling(1)
    method.run()
    result = method.getResult()
    return result.getStandardDeviation() / result.getProbabilityEstimate()
