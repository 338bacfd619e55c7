import math
from collections.abc import Callable

import attrs
import pytest
import simpy

import desim


@attrs.frozen
class Script(desim.Model):
    body: Callable

    def simulate(self, run):
        return self.body(run)


def occupy(env, resource, start, end, **request):
    def user():
        yield env.timeout(start)
        with resource.request(**request) as turn:
            yield turn
            try:
                yield env.timeout(end - start)
            except simpy.Interrupt:
                return

    env.process(user())


def two_servers(kind, warm_up=0):
    def body(run):
        servers = kind(run.env, capacity=2)
        run.watch("busy", servers)
        run.warm_up(warm_up)
        occupy(run.env, servers, 0, 4)
        occupy(run.env, servers, 2, 8)
        run.env.run(until=10)
        return {"utilisation": run.utilisation("busy")}

    return Script(body)


@pytest.mark.parametrize("kind", [simpy.Resource, simpy.PriorityResource, simpy.PreemptiveResource])
@pytest.mark.parametrize(("warm_up", "expected"), [(0, 0.5), (3, 3 / 7), (9, 0)])
def test_utilisation_of_two_servers(kind, warm_up, expected):
    assert two_servers(kind, warm_up).run()["utilisation"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "busy"), [(simpy.PriorityResource, 7), (simpy.PreemptiveResource, 3)]
)
def test_utilisation_follows_queueing_and_preemption(kind, busy):
    def body(run):
        server, other = kind(run.env), kind(run.env)
        run.watch("busy", server)
        occupy(run.env, server, 0, 6, priority=1)
        occupy(run.env, server, 2, 3, priority=0)
        occupy(run.env, other, 0, 9)
        run.env.run(until=10)
        return {"utilisation": run.utilisation("busy")}

    assert Script(body).run()["utilisation"] == pytest.approx(busy / 10)


def test_a_time_average_counts_the_last_value_until_now():
    def body(run):
        run.warm_up(1)
        for value, time in [(9, 0.5), (2, 2.5), (5, 2)]:
            run.observe("level", value)
            yield run.env.timeout(time)
        return {"mean": run.time_average("level")}

    assert Script(body).run() == {"mean": (2 * 2 + 5 * 2) / 4}


def test_tallies_leave_out_the_warm_up():
    def body(run):
        run.warm_up(3)
        for value in range(6):
            run.tally("x", value)
            yield run.env.timeout(1)
        x = run.tallied("x")
        run.tally("x", 100)
        return {"n": x.n, "mean": x.mean, "min": x.min, "others": run.tallied("y").n}

    model = Script(body)
    assert model.run() == model.run() == {"n": 3, "mean": 4, "min": 3, "others": 0}


def watched(run):
    resource = simpy.Resource(run.env)
    run.watch("busy", resource)
    return resource


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda run: run.tally("wait", math.nan), "tally wait takes finite numbers"),
        (lambda run: (run.tally("wait", 1), run.warm_up(5)), "before any tally"),
        (lambda run: (run.env.run(until=1), run.warm_up(5)), "before the clock starts"),
        (lambda run: run.watch("stock", []), "run.observe"),
        (lambda run: run.watch("busy", simpy.Resource(simpy.Environment())), "run.env"),
        (lambda run: run.watch("line", watched(run), of="que"), "Did you mean 'queue'"),
        (lambda run: (watched(run), watched(run)), "already"),
        (lambda run: (watched(run), run.utilisation("bussy")), "Did you mean 'busy'"),
        (lambda run: (watched(run), run.utilisation("busy")), "No time has passed"),
    ],
)
def test_misuse_is_refused(body, message):
    with pytest.raises(desim.UsageError, match=message):
        Script(body).run()


@attrs.frozen
class Pair(desim.Model):
    """Two jobs on two servers. They overlap if the second comes before the first has left."""

    gap: desim.Distribution = desim.Exponential(rate=0.5)

    def simulate(self, run):
        servers = simpy.Resource(run.env, capacity=2)
        run.watch("busy", servers)
        gap = run.draw("gap")
        occupy(run.env, servers, 0, 1)
        occupy(run.env, servers, gap, gap + 1)
        run.env.run()


def test_a_watched_resource_is_a_level_that_can_be_reached():
    estimate = desim.Crude(Pair()).estimate(desim.Reaches("busy", 2), n=2000)
    assert estimate.value == pytest.approx(-math.expm1(-0.5), abs=4 * estimate.std_error)
    assert estimate.std_error < 0.012
