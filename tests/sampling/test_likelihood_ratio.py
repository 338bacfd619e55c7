import math

import attrs
import numpy as np
import pytest
import scipy.stats
import simpy

import desim
from desim import (
    Discrete,
    DiscreteUniform,
    Erlang,
    Exponential,
    ImportanceSampling,
    LevelTilt,
    PoissonProcess,
    Reaches,
    Uniform,
    UsageError,
    Weibull,
)
from support.known_answers import assert_close
from support.scripted import Scripted

DAY = PoissonProcess(times=(0, 1, 1.5, 3), rates=(1, 0, 0.5))
BUSY_DAY = attrs.evolve(DAY, rates=(1.5, 0, 1))
BY_LEVEL = LevelTilt(name="level", edges=(1,), hazards={"x": (1.5, 0.6), "y": (0.7, 1.4)})
LAWS_AND_TILTS = [
    (Exponential(rate=1), {"x": Exponential(rate=1.7), "y": Exponential(rate=0.7)}),
    (Erlang(k=2, rate=2), {"x": Weibull(shape=1.2, scale=1.3)}),
    (Uniform(low=0, high=3), {"x": Exponential(rate=0.6)}),
    (DAY, {"x": BUSY_DAY}),
    (attrs.evolve(DAY, repeat=True), {"x": Exponential(rate=0.8)}),
    (Exponential(rate=1), BY_LEVEL),
    (Erlang(k=2, rate=2), BY_LEVEL),
    (Uniform(low=0, high=3), BY_LEVEL),
    (scipy.stats.lomax(3, scale=2), BY_LEVEL),
    (DAY, BY_LEVEL),
    (Exponential(rate=1), attrs.evolve(BY_LEVEL, limit=1)),
]


def unfinished(run):
    delay = run.delay("x")
    yield run.env.timeout(0.5)
    run.observe("level", 1)
    yield run.env.timeout(1.5)
    return {"running": not delay.processed}


def abandoned(run):
    """The delay loses a race, and is looked at later all the same."""
    delay = run.delay("x")
    yield delay | run.env.timeout(0.3)
    run.observe("level", 1)
    yield run.env.timeout(2 - run.env.now)
    return {"running": not delay.processed}


def taken_up_again(run):
    delay = run.delay("x")
    yield delay | run.delay("y") | run.env.timeout(0.3)
    yield run.env.timeout(0.8 - run.env.now)
    run.observe("level", 1)
    yield delay | run.env.timeout(1.2)
    return {"running": not delay.processed}


def interrupted(run):
    def sleeper(delay):
        try:
            yield delay
        except simpy.Interrupt:
            run.observe("level", 1)
            yield delay

    process = run.env.process(sleeper(run.delay("x")))
    yield run.env.timeout(0.4)
    if process.is_alive:
        process.interrupt()
    yield run.env.timeout(1.6)
    return {"running": process.is_alive}


def drawn(run):
    return {"running": run.draw("x") > 2}


@pytest.mark.parametrize("script", [unfinished, abandoned, taken_up_again, interrupted, drawn])
@pytest.mark.parametrize(("law", "tilt"), LAWS_AND_TILTS)
def test_a_tilt_leaves_every_kind_of_delay_unbiased(script, law, tilt):
    estimate = ImportanceSampling(Scripted(script, law), tilt).estimate("running", n=4000)
    assert_close(estimate, law.sf(2), within=0.13)


def test_an_unfinished_delay_counts_through_its_survival_ratio():
    tilt = {"x": Exponential(rate=0.01)}
    trace = desim.trace(Scripted(unfinished), tilt=tilt)
    assert trace.outputs == {"running": True}
    assert trace.log_likelihood_ratio == pytest.approx(-2 * (1 - 0.01))


@pytest.mark.parametrize(
    "tilt",
    [{"x": Exponential(rate=0.01)}, LevelTilt(name="level", edges=(), hazards={"x": (0.01,)})],
)
def test_a_delay_that_lost_its_race_stops_counting(tilt):
    trace = desim.trace(Scripted(abandoned), tilt=tilt)
    assert trace.log_likelihood_ratio == pytest.approx(-0.3 * (1 - 0.01))


def test_a_discrete_delay_counts_whole():
    law = DiscreteUniform(low=1, high=4)
    tilt = {"x": Discrete(values=(1, 2, 3, 4), probabilities=(0.1, 0.2, 0.3, 0.4))}
    assert_close(
        ImportanceSampling(Scripted(unfinished, law), tilt).estimate("running"), 0.5, within=0.01
    )


@attrs.frozen
class OwnMeasure(desim.Model):
    """Stretches its exponential by hand, and weighs that through the hook."""

    x: desim.Distribution = Exponential(rate=1)
    shift: float = 0.0

    def simulate(self, run):
        run.state["x"] = 4 * run.draw("x")
        return {"x": run.state["x"]}

    def log_likelihood_ratio(self, run):
        return run.log_likelihood_ratio + math.log(4) - 0.75 * run.state["x"] + self.shift


@pytest.mark.parametrize(
    "estimator",
    [
        desim.Crude,
        desim.CrossEntropy,
        lambda m: ImportanceSampling(m, {"x": Exponential(rate=0.8)}),
    ],
)
def test_the_hook_carries_a_models_own_change_of_measure(estimator):
    assert_close(estimator(OwnMeasure()).estimate(Reaches("x", 4)), math.exp(-4), within=0.03)


def test_shifting_every_log_weight_changes_no_diagnostic():
    plain = desim.Crude(OwnMeasure()).estimate(Reaches("x", 4))
    with pytest.warns(desim.EstimateWarning, match="about 1e-653"):
        shifted = desim.Crude(OwnMeasure(shift=-1500)).estimate(Reaches("x", 4))
    assert attrs.astuple(shifted.diagnostics) == pytest.approx(attrs.astuple(plain.diagnostics))
    assert shifted.relative_error == pytest.approx(plain.relative_error)


def test_a_probability_of_1e_minus_300_keeps_its_error_bar():
    model = Scripted(lambda run: {"x": run.draw("x")})
    estimator = ImportanceSampling(model, {"x": Exponential(mean=690)})
    estimate = estimator.estimate(Reaches("x", 690), n=200_000)
    assert estimate.std_error > 0
    assert_close(estimate, math.exp(-690), within=0.1)


@pytest.mark.parametrize(
    ("law", "tilt", "message"),
    [
        (Exponential(rate=1), Uniform(low=0, high=9), "never gives values above 9"),
        (desim.Normal(mean=0, sd=1), Exponential(rate=1), "never gives values below 0"),
        (
            DiscreteUniform(low=1, high=3),
            Discrete(values=(1, 3), probabilities=(0.5, 0.5)),
            "never gives the value 2",
        ),
        (desim.Bernoulli(p=0.5), desim.Bernoulli(p=1), "misses part of the support"),
        (desim.Poisson(mean=2), DiscreteUniform(low=0, high=99), "values above 99"),
        (Uniform(low=0, high=3), scipy.stats.rv_histogram(([1, 0, 1], np.arange(4)))(), "value 1"),
        (DAY, attrs.evolve(DAY, rates=(1, 0, 0)), "an arrival at time 2.25"),
        (DAY, Exponential(rate=1), "an end to the arrivals"),
        (Exponential(rate=1), DAY, "an arrival at time"),
        (Exponential(rate=1), desim.Constant(value=2), "one is discrete"),
        (desim.Recorded(values=(1, 2)), Exponential(rate=1), "cannot be tilted"),
        (desim.Sphere(dimensions=3), desim.Sphere(dimensions=3), "cannot be tilted"),
        (Exponential(rate=1), 2.0, "must be a desim distribution"),
    ],
)
def test_an_unsound_tilt_is_refused(law, tilt, message):
    with pytest.raises(UsageError, match=message):
        ImportanceSampling(Scripted(drawn, law), {"x": tilt})


def test_a_rule_is_checked_at_each_draw():
    estimator = ImportanceSampling(Scripted(drawn), {"x": lambda past: Uniform(low=0, high=9)})
    with pytest.raises(UsageError, match="misses part of the support"):
        estimator.estimate("running", n=10)


def test_a_misspelt_tilt_is_refused():
    with pytest.raises(UsageError, match="Did you mean 'x'"):
        ImportanceSampling(Scripted(drawn), {"X": Exponential(rate=1)})
