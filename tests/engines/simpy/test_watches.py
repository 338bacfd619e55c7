import math

import numpy as np
import pytest
import simpy
from scipy.linalg import expm

import desim
from support.known_answers import assert_close
from support.tilt_kinds import KINDS, Script, tilt_of


def levels(body, name):
    records = desim.trace(Script(body))
    return [(each.time, each.value) for each in records if each.event == name]


def customer(env, resource, arrival, work, patience=math.inf):
    yield env.timeout(arrival)
    with resource.request() as turn:
        if turn in (yield turn | env.timeout(patience)):
            yield env.timeout(work)


@pytest.mark.parametrize("kind", [simpy.Resource, simpy.PriorityResource, simpy.PreemptiveResource])
def test_queue_and_present_leave_out_what_lasts_no_time(kind):
    def body(run):
        desk = kind(run.env)
        for of in ("users", "queue", "present"):
            run.watch(of, desk, of=of)
        for times in [(1, 4), (2, 1), (3, 1, 1), (6, 1)]:
            run.env.process(customer(run.env, desk, *times))
        run.env.run()

    assert levels(body, "queue") == [(0, 0), (2, 1), (3, 2), (4, 1), (5, 0)]
    assert levels(body, "present") == [(0, 0), (1, 1), (2, 2), (3, 3), (4, 2), (5, 1), (7, 0)]
    assert [time for time, users in levels(body, "users") if not users] == [0, 7]


def test_a_container_and_those_who_wait_for_it():
    def body(run):
        env, tank = run.env, simpy.Container(run.env, 100, init=30)
        run.watch("fuel", tank)
        run.watch("dry", tank, of="queue")
        yield env.timeout(1)
        yield tank.get(20)
        yield env.timeout(1)
        tank.get(50)
        yield env.timeout(1)
        tank.put(90)
        yield env.timeout(1)
        yield tank.get(5)

    assert levels(body, "fuel") == [(0, 30), (1, 10), (3, 50), (4, 45)]
    assert levels(body, "dry") == [(0, 0), (2, 1), (3, 0)]


@pytest.mark.parametrize("kind", [simpy.Store, simpy.FilterStore, simpy.PriorityStore])
def test_a_store_whose_items_are_also_set_by_hand(kind):
    def body(run):
        env, beds = run.env, kind(run.env)
        run.watch("free", beds)
        beds.items = [1, 2]
        yield env.timeout(1)
        for _ in range(3):
            beds.get()
        yield env.timeout(1)
        beds.put(1)  # Taken at once.
        yield env.timeout(2)
        return {"free": run.time_average("free")}

    assert levels(body, "free") == [(0, 0), (0, 2), (1, 0)]
    assert Script(body).run() == {"free": 0.5}


def clinic(run):
    env, desk = run.env, simpy.Resource(run.env)
    run.watch("n", desk, of="present")

    def patient():
        with desk.request() as turn:
            yield turn
            yield run.delay("b")

    def door():
        while True:
            yield run.delay("a")
            env.process(patient())

    env.process(door())
    env.run(until=3)


def overflow(size):
    rates = np.diag(np.ones(size), 1) + np.diag([2.0] * (size - 1) + [0], -1)
    return expm(3 * (rates - np.diag(rates.sum(axis=1))))[0, size]


@pytest.mark.parametrize("kind", [*KINDS, "splitting"])
def test_a_rare_event_needs_no_counter(kind):
    model = Script(clinic, b=desim.Exponential(rate=2))
    estimator = (
        desim.Splitting(model)
        if kind == "splitting"
        else desim.ImportanceSampling(model, tilt_of(kind, model, a=2.5, b=0.5))
    )
    estimate = estimator.estimate(desim.Reaches("n", 6), n=600)
    assert_close(estimate, overflow(6), within=0.2 if kind == "splitting" else 0.1)


class Rota(simpy.Resource):
    @property
    def capacity(self):
        return 4 if 8 <= self._env.now < 16 else 1


@pytest.mark.parametrize("kind", [simpy.Resource, Rota])
@pytest.mark.parametrize(("work", "expected"), [(8, 1.0), (4, 0.75), (10, 1.0)])
def test_utilisation_follows_a_capacity_that_changes_and_changes_back(kind, work, expected):
    def body(run):
        env, clerks = run.env, kind(run.env)
        run.watch("busy", clerks)
        env.process(customer(env, clerks, 0, 24))
        yield env.timeout(8)
        clerks._capacity = 4
        for _ in range(3):
            env.process(customer(env, clerks, 0, work))
        yield env.timeout(8)
        clerks._capacity = 1
        yield env.timeout(8)
        return {"utilisation": run.utilisation("busy")}

    assert Script(body).run()["utilisation"] == pytest.approx(expected)
