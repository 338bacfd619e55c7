"""SimPy's ways to drive a run, under every kind of tilt, and when a record runs out."""

import math

import pytest
from scipy import stats

import desim
from support.known_answers import assert_close
from support.tilt_kinds import KINDS, Script, tilt_of

END = 2


def at_once(env):
    env.run(until=END)


def in_stages(env):
    while env.now < END:
        env.run(until=env.now + 0.5)


def until_an_event(env):
    env.run(until=env.timeout(END))


def by_steps(env):
    while env.peek() < END:
        env.step()


def patched(env):
    step, times = env.step, []

    def traced():
        if env._queue:
            times.append(env._queue[0][0])
        step()
        assert env.now == times[-1]

    env.step = traced
    env.run(until=END)


def arrivals(drive, **inputs):
    def body(run):
        times = []

        def source():
            while True:
                run.observe("n", len(times))
                yield run.delay("a")
                times.append(run.env.now)

        run.env.process(source())
        return {"also": drive(run.env) or 0, "count": len(times)}

    return Script(body, **inputs)


DRIVERS = [in_stages, until_an_event, by_steps, patched]


@pytest.mark.parametrize("gap", [desim.Exponential(rate=1), desim.Weibull(shape=2, scale=1)])
@pytest.mark.parametrize("kind", KINDS)
def test_every_way_gives_the_same_weights(kind, gap):
    def weights(drive):
        model = arrivals(drive, a=gap)
        tilt = tilt_of(kind, model, a=3)
        return [desim.trace(model, 0, k, tilt=tilt).log_likelihood_ratio for k in range(3)]

    expected = weights(at_once)
    assert all(expected)
    for drive in DRIVERS:
        assert weights(drive) == pytest.approx(expected)


@pytest.mark.parametrize("kind", KINDS)
def test_stepping_gives_the_right_estimate(kind):
    model = arrivals(by_steps)
    sampler = desim.ImportanceSampling(model, tilt_of(kind, model, a=3))
    estimate = sampler.estimate(desim.Reaches("count", 6), n=500)
    assert_close(estimate, stats.poisson(END).sf(5), within=0.08)


def time_to_the_next(env):
    env.run(until=END)
    env.step()  # SimPy leaves the event that ended the run in the queue.
    return env.peek() - END


@pytest.mark.parametrize("kind", KINDS)
def test_what_a_peek_shows_is_weighed(kind):
    model = arrivals(time_to_the_next)
    estimate = desim.ImportanceSampling(model, tilt_of(kind, model, a=0.7)).estimate("also", n=600)
    assert_close(estimate, 1, within=0.06)


def abandoned_after_a_peek(run):
    """The delay is paused and resumed after the model has seen that it is not the next event."""
    env, delay = run.env, run.delay("a")
    marker = env.timeout(0.5)
    late = env.peek() >= 0.5
    yield delay | env.timeout(0)
    run.observe("n", 5)
    yield env.timeout(0.1)
    yield delay
    assert late == marker.processed
    return {"length": delay.duration}


@pytest.mark.parametrize("kind", ["fixed", "mixture"])
def test_a_tilt_never_changes_what_a_peek_has_shown(kind):
    model = Script(abandoned_after_a_peek)
    sampler = desim.ImportanceSampling(model, tilt_of(kind, model, a=0.5))
    assert_close(sampler.estimate("length", n=600), 1, within=0.05)


def test_clones_keep_what_a_peek_has_shown():
    def body(run):
        for count in range(4):
            delay, start = run.delay("a"), run.env.now
            due = run.env.peek()
            run.observe("n", count)
            if due - start > 0.7:
                return
            yield delay
            assert run.env.now == due
        run.observe("n", 4)

    estimate = desim.Splitting(Script(body)).estimate(desim.Reaches("n", 4), n=500)
    assert_close(estimate, (-math.expm1(-0.7)) ** 4, within=0.2)


@pytest.mark.parametrize("drive", [at_once, *DRIVERS])
def test_a_record_that_runs_out_ends_every_way_of_running(drive):
    model = arrivals(drive, a=desim.Recorded(values=[0.5, 0.75], at_end="stop"))
    assert model.run()["count"] == 2
