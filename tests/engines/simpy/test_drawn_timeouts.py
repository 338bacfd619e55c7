"""Under a tilt, `env.timeout(run.draw(name))` is a `run.delay(name)` while its length is unseen."""

import math
from itertools import product

import numpy as np
import pytest
import simpy
from scipy import stats

import desim
from support.known_answers import assert_close
from support.tilt_kinds import KINDS, Script, tilt_of

WEIBULL = desim.Weibull(shape=2, scale=1)
BY_HAZARD = ("fixed", "level", "state", "mixture")


def counted(wait):
    def body(run):
        def source():
            for count in range(1000):
                run.observe("n", count)
                yield from wait(run, run.env)

        run.env.process(source())
        run.env.run(until=2)

    return body


def check_time(env, expected):
    """In a process, pytest's `assert` would keep the draw, and so make it a plain one."""
    assert env.now == pytest.approx(expected)


def gap(run):
    return run.draw("a")


def as_delay(run, env):
    yield run.delay("a")


def directly(run, env):
    yield env.timeout(run.draw("a"))


def from_a_function(run, env):
    yield env.timeout(gap(run))


def in_other_units(run, env):
    yield env.timeout(64 * run.draw("a") / 64)


def added_up_afterwards(run, env):
    start, length = env.now, run.draw("a")
    yield env.timeout(length)
    check_time(env, start + length)


WAITS = [directly, from_a_function, in_other_units]


@pytest.mark.filterwarnings("ignore::desim.EstimateWarning")
@pytest.mark.parametrize(
    ("kind", "wait"),
    [*product(BY_HAZARD, [*WAITS, added_up_afterwards]), *product(["splitting"], WAITS)],
)
def test_it_gives_the_estimate_that_a_delay_gives(kind, wait):
    def estimate(wait):
        model, target = Script(counted(wait), a=WEIBULL), desim.Reaches("n", 4)
        if kind == "splitting":
            return desim.Splitting(model).estimate(target, n=40).value
        return (
            desim.ImportanceSampling(model, tilt_of(kind, model, a=3)).estimate(target, n=20).value
        )

    assert estimate(wait) == estimate(as_delay) > 0


def resumed(run):
    """Work that stands still for 0.5 after every 0.3, so that it has had 0.9 by time 2."""
    env = run.env

    def work():
        left = run.draw("a")
        while left > 0:
            start = env.now
            try:
                yield env.timeout(left)
                left = 0
            except simpy.Interrupt:
                left -= env.now - start
                yield env.timeout(0.5)

    worker = env.process(work())
    run.observe("n", 0)
    for pause in (0.3, 1.1, 1.9):
        yield env.timeout(pause - env.now)
        if worker.is_alive:
            worker.interrupt()
    yield env.timeout(0.1)
    return {"unfinished": worker.is_alive}


@pytest.mark.parametrize(
    "distribution", [desim.Exponential(rate=8), desim.Weibull(shape=2, scale=0.3)]
)
@pytest.mark.parametrize("kind", BY_HAZARD)
def test_interrupted_work_is_weighed_only_by_the_part_that_was_done(kind, distribution):
    model = Script(resumed, a=distribution)
    tilt = tilt_of(kind, model, a=0.05)
    estimate = desim.ImportanceSampling(model, tilt).estimate(desim.Reaches("unfinished", 1), n=400)
    # Weighed by its whole length, the work would give an error of 15% or more.
    assert_close(estimate, distribution.sf(0.9), within=0.07)


def seen_while_running(run):
    env, length = run.env, run.draw("a")
    timer = env.timeout(length)
    yield env.timeout(0.1)
    long = length > 3
    yield timer
    check_time(env, max(0 + length, 0.1))
    return {"long": long}


def seen_when_put_aside(run):
    env = run.env

    def work():
        left = run.draw("a")
        try:
            yield env.timeout(left)
            return False
        except simpy.Interrupt:
            left -= env.now
        yield env.timeout(5)
        long = left > 2
        yield env.timeout(left)
        check_time(env, 6 + left)
        return long

    worker = env.process(work())
    yield env.timeout(1)
    if worker.is_alive:
        worker.interrupt()
    return {"long": (yield worker)}


def used_twice(run):
    length = run.draw("a")
    for _ in range(2):
        yield run.env.timeout(length)
    return {"long": run.env.now > 6}


class Clock:
    def __init__(self, env):
        self.env, self.lengths = env, []

    def timeout(self, length):
        timer = self.env.timeout(length)
        self.lengths.append(math.sqrt(length) ** 2 + np.sum(np.ones(2) * length) * 0)
        return timer


def through_a_wrapper(run):
    clock = Clock(run.env)
    yield run.env.timeout(0.5) | clock.timeout(run.draw("a"))
    return {"long": clock.lengths[0] > 3}


SEEN = [seen_while_running, seen_when_put_aside, used_twice, through_a_wrapper]


@pytest.mark.parametrize("body", SEEN)
@pytest.mark.parametrize("kind", ["fixed", "mixture"])
def test_a_length_that_the_model_looks_at_is_kept_and_weighed(kind, body):
    model = Script(body, a=desim.Exponential(rate=0.5))
    sampler = desim.ImportanceSampling(model, tilt_of(kind, model, a=0.5))
    assert_close(sampler.estimate("long", n=600), math.exp(-1.5), within=0.09)


@pytest.mark.parametrize("body", [resumed, counted(directly), *SEEN])
@pytest.mark.parametrize("kind", KINDS)
def test_its_trace_replays(kind, body):
    model = Script(body)
    for replication in range(3):
        trace = desim.trace(model, replication=replication, tilt=tilt_of(kind, model, a=0.5))
        assert trace.replay(model) == pytest.approx(trace.outputs)


def test_a_rate_that_varies_is_tilted_and_tuned():
    model = Script(counted(directly), a=desim.PoissonProcess(times=(0, 1, 2), rates=(0, 2)))
    estimate = desim.CrossEntropy(model).estimate(desim.Reaches("n", 12), n=1500)
    assert_close(estimate, stats.poisson(2).sf(11), within=0.08)
