"""The warm-up, infinite and abandoned delays, ties, and clocks that are too large."""

import math

import pytest
import simpy
from scipy import stats

import desim
from support.known_answers import assert_close
from support.tilt_kinds import KINDS, Script, tilt_of


def stepping(values, warm_up, until):
    """The level takes one of `values` in each unit of time."""

    def body(run):
        def steps():
            for value in values:
                run.observe("n", value)
                yield run.env.timeout(1)

        run.warm_up(warm_up)
        run.env.process(steps())
        run.env.run(until=until)

    return Script(body)


@pytest.mark.parametrize(
    ("values", "warm_up", "until", "reached"),
    [
        ((0, 9, 0, 0), 2.5, 4, False),
        ((0, 9, 0, 0), 2, 4, False),
        ((0, 9, 0, 0), 1.5, 4, True),
        ((0, 9), 5, 8, True),
        ((0, 9), 5, 4, False),
        ((0, 0, 9, 0), 2, 4, True),
    ],
)
def test_a_level_counts_if_it_stands_there_after_the_warm_up(values, warm_up, until, reached):
    model = stepping(values, warm_up, until)
    assert desim.trace(model, target=desim.Reaches("n", 5)).stopped == reached
    falling = stepping([-value for value in values], warm_up, until)
    assert desim.trace(falling, target=desim.FallsTo("n", -5)).stopped == reached


def ward(run):
    """Nobody comes after the warm-up, so the most who are present are those at its end."""
    env, beds = run.env, simpy.Resource(run.env, 99)
    run.warm_up(1)
    run.watch("n", beds)

    def patient():
        with beds.request():
            yield run.delay("a")

    for _ in range(4):
        env.process(patient())
    env.run(until=1.001)


@pytest.mark.parametrize("kind", KINDS)
def test_the_warm_up_under_a_tilt(kind):
    model = Script(ward, a=desim.Exponential(rate=2))
    sampler = desim.ImportanceSampling(model, tilt_of(kind, model, a=0.5))
    estimate = sampler.estimate(desim.Reaches("n", 2), n=600)
    assert_close(estimate, stats.binom(4, math.exp(-2)).sf(1), within=0.07)


WARRANTY = desim.PoissonProcess(times=(0, 10), rates=(0.05,))
NEVER = {
    "delay": lambda run: run.delay("a"),
    "timeout": lambda run: run.env.timeout(run.draw("a")),
    "seen": lambda run: run.env.timeout(float(run.draw("a"))),
    "class": lambda run: simpy.Timeout(run.env, run.draw("a")),
}


@pytest.mark.parametrize("wait", NEVER)
@pytest.mark.parametrize(("kind", "until"), [(None, math.inf), ("fixed", None), ("state", None)])
def test_an_infinite_delay_never_fires(kind, until, wait):
    def body(run):
        def machine():
            yield NEVER[wait](run)

        process = run.env.process(machine())
        run.env.run(until)
        assert run.env.now <= 10
        return {"failed": process.processed}

    model = Script(body, a=WARRANTY)
    sampler = desim.ImportanceSampling(model, tilt_of(kind, model, a=2) if kind else {})
    assert_close(sampler.estimate("failed", n=400), -math.expm1(-0.5), within=0.08)


def test_a_run_that_waits_for_an_infinite_delay_warns():
    def body(run):
        yield run.env.timeout(math.inf)

    with pytest.warns(desim.EstimateWarning, match="at time infinity"):
        Script(body).run()


def step_to_the_end(env):
    while env.peek() < math.inf:
        env.step()


@pytest.mark.parametrize(
    ("drive", "expected"),
    [
        (lambda env: env.run(), 1),
        (lambda env: env.run(until=math.inf), 1),
        (step_to_the_end, 1),
        (lambda env: env.run(until=20), 0.5),
        (lambda env: (env.timeout(400), env.run()), 10 / 400),
    ],
)
def test_averages_leave_out_time_in_which_only_abandoned_timers_ran(drive, expected):
    def body(run):
        def customer():
            with desk.request() as turn:
                yield turn | run.env.timeout(300)
                yield run.env.timeout(2)

        desk = simpy.Resource(run.env)
        run.watch("busy", desk)
        for _ in range(5):
            run.env.process(customer())
        drive(run.env)
        return {"utilisation": run.utilisation("busy"), "busy": run.time_average("busy")}

    assert Script(body).run() == pytest.approx({"utilisation": expected, "busy": expected})


def test_a_schedule_that_is_drawn_ahead_warns():
    def body(run):
        return {"third": sum(run.draw("a") for _ in range(3))}

    varying = desim.PoissonProcess(times=(0, 10, 20), rates=(2, 1), repeat=True)
    with pytest.warns(desim.EstimateWarning, match="draws a again before any time has passed"):
        desim.replicate(Script(body, a=varying), 5)
    steady = desim.PoissonProcess(times=(0, 10), rates=(2,), repeat=True)
    assert_close(desim.Crude(Script(body, a=steady)).estimate("third", n=500), 1.5, within=0.03)


def appointments(watched):
    """Each lasts until the next at the most, so nobody ever waits."""

    def body(run):
        env, doctor = run.env, simpy.Resource(run.env)

        def patient(time):
            yield env.timeout(time)
            with doctor.request() as turn:
                if not watched:
                    run.observe("n", len(doctor.queue))
                yield turn
                if not watched:
                    run.observe("n", len(doctor.queue))
                yield run.delay("a")

        if watched:
            run.watch("n", doctor, of="queue")
        for time in range(0, 20, 2):
            env.process(patient(time))
        env.run()

    return desim.Crude(Script(body, a=desim.DiscreteUniform(low=1, high=2)))


def test_a_hit_that_only_a_tie_gives_warns_and_a_watch_avoids_it():
    with pytest.warns(desim.EstimateWarning) as caught:
        appointments(watched=False).estimate(desim.Reaches("n", 1), n=50)
    assert any("counts ties" in str(each.message) for each in caught)
    with pytest.warns(desim.EstimateWarning):
        assert appointments(watched=True).estimate(desim.Reaches("n", 1), n=50).value == 0


@pytest.mark.parametrize("wait", ["delay", "timeout"])
def test_delays_that_are_lost_to_rounding_warn(wait):
    def late(start):
        def body(run):
            yield run.env.timeout(start)
            yield NEVER[wait](run)
            return {"length": run.env.now - start}

        return desim.replicate(Script(body, a=desim.Constant(value=100.0)), 2)["length"][0]

    assert late(1.7e9) == 100
    with pytest.warns(desim.EstimateWarning, match="lost to rounding"):
        late(1.7e18)


def test_a_huge_clock_warns_under_a_tilt_by_level():
    def body(run):
        yield run.env.timeout(1e17)
        yield run.delay("a")
        return {"x": run.draw("b")}

    model = Script(body)
    with pytest.warns(desim.EstimateWarning, match="lost to rounding"):
        desim.ImportanceSampling(model, tilt_of("level", model, a=1.1)).estimate("x", n=200)


def test_a_run_that_ends_within_its_warm_up_warns():
    with pytest.warns(desim.EstimateWarning, match="ends before its warm-up does"):
        desim.replicate(stepping((0, 9), warm_up=5, until=4), 2)


def test_waiting_on_another_environments_clock_warns():
    def body(run):
        def customer():
            yield simpy.Resource(simpy.Environment()).request()

        run.env.process(customer())
        run.env.run(until=1)

    with pytest.warns(desim.EstimateWarning, match="of another SimPy environment"):
        desim.replicate(Script(body), 2)
