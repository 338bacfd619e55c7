import math

import numpy as np
import pytest
import simpy
from scipy import stats

import desim
from desim._sampling.state_tilts import StateTilt
from support.known_answers import assert_close
from support.tilt_kinds import KINDS, Script, tilt_of

WEIBULL = desim.Weibull(shape=2, scale=1)
SHUT_AT_FIRST = desim.PoissonProcess(times=(0, 1, 3), rates=(0, 1))
SCALES = (2, 3, 4, 6, 9)


def lamps(until, interrupted):
    """Each fails after a life of its own scale. An interrupt leaves that life running."""

    def body(run):
        env, failed = run.env, []

        def lamp(scale):
            life = run.delay("a", scale=scale)
            while not life.processed:
                try:
                    yield life
                except simpy.Interrupt:
                    yield env.timeout(0.3)
            assert interrupted or life.duration == pytest.approx(env.now)
            failed.append(scale)
            run.observe("n", len(failed))

        run.observe("n", 0)
        processes = [env.process(lamp(scale)) for scale in SCALES]
        if interrupted:
            env.run(until=0.7 * until)
            for process in processes:
                if process.is_alive:
                    process.interrupt()
        env.run(until=until)

    return body


#: A distribution, and the hazard that a life with some scale has gathered by some time.
LIVES = {
    "exponential": (desim.Exponential(rate=0.5), lambda scale, time: 0.5 * time / scale),
    "weibull": (WEIBULL, lambda scale, time: (time / scale) ** 2),
    "varying rate": (SHUT_AT_FIRST, lambda scale, time: (time - 1) / scale),
}


def chance_of_failures(least, hazard):
    counts = np.ones(1)
    for scale in SCALES:
        counts = np.convolve(counts, [math.exp(-hazard(scale, 2)), -math.expm1(-hazard(scale, 2))])
    return counts[least:].sum()


@pytest.mark.parametrize("life", LIVES)
@pytest.mark.parametrize("kind", ["fixed", "level", "mixture"])
def test_the_weight_of_scaled_delays_is_that_of_their_hazards(kind, life):
    distribution, hazard = LIVES[life]
    model = Script(lamps(2, interrupted=False), a=distribution)
    tilt = tilt_of("fixed", model, a=3)
    if kind != "fixed":
        tilt = StateTilt(name="n", edges=[], hazards={"a": [3]})
    if kind == "mixture":  # The untilted part leaves a weight of 1 / (1/2 + 1/2w).
        tilt = desim.MixedTilt([tilt, StateTilt(name="n", edges=[])], [0.5, 0.5])
    for replication in range(4):
        trace = desim.trace(model, replication=replication, tilt=tilt)
        ends = {record.number: record.time for record in trace if record.kind == "fire"}
        gathered = sum(hazard(scale, ends.get(k + 1, 2)) for k, scale in enumerate(SCALES))
        weight = math.exp(2 * gathered) / 3 ** len(ends)
        expected = 2 / (1 + 1 / weight) if kind == "mixture" else weight
        assert math.exp(trace.log_likelihood_ratio) == pytest.approx(expected)


@pytest.mark.parametrize("life", LIVES)
@pytest.mark.parametrize("kind", ["fixed", "mixture"])
def test_a_scaled_delay_is_paused_and_resumed(kind, life):
    model = Script(lamps(2, interrupted=True), a=LIVES[life][0])
    sampler = desim.ImportanceSampling(model, tilt_of(kind, model, a=1.6))
    estimate = sampler.estimate(desim.Reaches("n", 2), n=800)
    assert_close(estimate, chance_of_failures(2, LIVES[life][1]), within=0.06)


@pytest.mark.parametrize("life", LIVES)
def test_splitting_redraws_a_scaled_delay(life):
    model = Script(lamps(2, interrupted=False), a=LIVES[life][0])
    estimate = desim.Splitting(model).estimate(desim.Reaches("n", 4), n=500)
    assert_close(estimate, chance_of_failures(4, LIVES[life][1]), within=0.2)


def test_a_scale_multiplies_the_same_variate():
    def body(run, scale):
        delay = run.delay("a", scale=scale)
        yield delay
        return {"duration": delay.duration, "now": run.env.now}

    once, thrice = (Script(lambda run, k=k: body(run, k)).run() for k in (1, 3))
    assert thrice["duration"] == thrice["now"] == 3 * once["duration"]


@pytest.mark.parametrize("kind", [None, *KINDS])
def test_duration_is_the_time_that_passed(kind):
    def body(run):
        env, error = run.env, 0.0
        for count in range(4):
            run.observe("n", count)
            start, delay = env.now, run.delay("a", scale=count)
            with pytest.raises(desim.UsageError, match="until it has fired"):
                _ = delay.duration
            env.run(until=delay)
            error += abs(delay.duration - (env.now - start))
        return {"error": error, "now": env.now}

    model = Script(body)
    trace = desim.trace(model, tilt=kind and tilt_of(kind, model, a=2))
    assert trace.outputs["error"] < 1e-12 < trace.outputs["now"]
    assert trace.replay(model) == pytest.approx(trace.outputs)


def test_an_infinite_scale_never_fires():
    def body(run):
        never = run.delay("a", scale=math.inf)
        run.env.run()
        return {"fired": never.processed}

    assert Script(body).run() == {"fired": False}


@pytest.mark.parametrize("scale", [-1, -0.5, math.nan, "2", None])
def test_a_bad_scale_is_refused(scale):
    with pytest.raises(desim.UsageError, match="The scale of a delay of a must be"):
        Script(lambda run: run.delay("a", scale=scale)).run()


def test_tuning_follows_a_pace_that_depends_on_the_state():
    """A pure birth process whose rate is 1 + n has a geometric number of births."""

    def body(run):
        def births():
            for count in range(100):
                run.observe("n", count)
                yield run.delay("a", scale=1 / (1 + count))

        run.env.process(births())
        run.env.run(until=0.3)

    estimate = desim.CrossEntropy(Script(body)).estimate(desim.Reaches("n", 10), n=1000)
    assert_close(estimate, stats.geom(math.exp(-0.3)).sf(10), within=0.1)
