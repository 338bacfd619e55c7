"""A newcomer's slips are refused or explained, and sound models pass the same checks."""

import random
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
import simpy

import desim
from desim import UsageError
from desim._engines.simpy import environment


@attrs.frozen
class Desk(desim.Model):
    script: Callable
    service: desim.Distribution = desim.Exponential(rate=1)
    arrival: desim.Distribution = desim.PoissonProcess(times=(0, 1, 2), rates=(1, 5), repeat=True)
    servers: int = 1

    def simulate(self, run):
        return self.script(self, run)


def estimate(script, **options):
    return desim.Crude(Desk(script)).estimate("x", n=40, **options)


def noisy(noise):
    return lambda model, run: {"x": run.draw("service") + noise()}


def in_process(body, make_env=lambda run: run.env):
    def script(model, run):
        env = make_env(run)
        env.process(body(env, run))
        env.run(until=50)
        return {"x": run.draw("service")}

    return script


@pytest.mark.parametrize(
    ("noise", "words"),
    [
        (random.random, "draws from Python's `random`"),
        (np.random.random, "draws from NumPy's global"),
        (lambda: np.random.default_rng().random(), "generator of its own"),
        (iter(range(1000)).__next__, "state kept between replications"),
    ],
)
def test_hidden_randomness_and_state_are_warned_of(noise, words):
    with pytest.warns(desim.EstimateWarning, match=words):
        assert words in estimate(noisy(noise)).warnings[0]
    with pytest.warns(desim.EstimateWarning, match=words):
        desim.replicate(Desk(noisy(noise)), n=5)


def test_a_global_generator_is_noticed_in_a_branch_that_the_first_replication_misses():
    def script(model, run):
        return {"x": random.random() if run.draw("service") > 2 else 1}

    assert Desk(script).run() == {"x": 1}
    with pytest.warns(desim.EstimateWarning, match="`random` module"):
        estimate(script)


@pytest.mark.parametrize("module", [random, np.random])
def test_seeding_is_refused_even_when_it_leaves_the_generator_as_it_was(module):
    script = noisy(lambda: module.seed(42) or module.random())
    Desk(script).run()
    with pytest.raises(UsageError, match="Remove the seeding"):
        estimate(script)


def test_the_checks_cost_one_replication_and_leave_the_global_generators_alone():
    calls = []
    random.seed(1)
    np.random.seed(1)  # noqa: NPY002
    estimate(noisy(lambda: calls.append(1) or 0))
    assert len(calls) == 41
    assert random.random() == random.Random(1).random()
    assert np.random.random() == np.random.RandomState(1).random()  # noqa: NPY002


def test_a_long_replication_is_played_again_only_in_part():
    draws = []

    def script(model, run):
        for _ in range(5000):
            yield run.delay("service")
            draws.append(1)
        return {"x": run.env.now}

    desim.replicate(Desk(script), n=1)
    assert len(draws) == 5000 + 999


def test_use_of_a_global_generator_that_changes_nothing_passes():
    with ThreadPoolExecutor(2) as threads:
        result = estimate(noisy(lambda: 0 * random.random()), executor=threads)
    assert result.value == estimate(noisy(lambda: 0)).value


def drops_a_delay(env, run):
    yield env.timeout(1)
    run.delay("service")


def drops_a_timeout(env, run):
    env.timeout(run.draw("service"))
    yield env.timeout(1)


@pytest.mark.parametrize("body", [drops_a_delay, drops_a_timeout])
@pytest.mark.parametrize("tilt", [{}, {"service": desim.Exponential(rate=0.9)}])
def test_a_forgotten_yield_is_refused_with_its_place(body, tilt):
    model = Desk(in_process(body))
    estimator = desim.ImportanceSampling(model, tilt=tilt) if tilt else desim.Crude(model)
    with pytest.raises(UsageError, match=f"Nothing waits for .* in {body.__name__}, at line"):
        estimator.estimate("x", n=40)


def test_delays_that_are_kept_or_raced_pass():
    def body(env, run):
        patience = run.delay("service")
        yield run.delay("service") | env.timeout(1)
        yield env.any_of([patience, run.delay("arrival")])

    assert estimate(in_process(body)).n == 40


def waits(env, run):
    yield run.delay("service")


def draws_by_the_time(env, run):
    yield env.timeout(run.draw("arrival"))


def warms_up(env, run):
    run.warm_up(1)
    yield env.timeout(2)
    run.tally("wait", 1)


@pytest.mark.parametrize("body", [waits, draws_by_the_time, warms_up])
def test_an_own_environment_is_refused_where_the_clock_matters(body):
    with pytest.raises(UsageError, match=r"Write `env = run\.env`"):
        estimate(in_process(body, lambda run: simpy.Environment()))


def test_a_clock_that_never_ran_is_refused():
    def script(model, run):
        run.env.process(waits(run.env, run))
        return {"x": run.env.now}

    with pytest.raises(UsageError, match="never ran their clock"):
        estimate(script)


def yields_a_number(model, run):
    yield run.draw("service")


def waits_for_ever(model, run):
    yield run.env.event()


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (lambda model, run: model.service.sample(), "not a variate"),
        (lambda model, run: run.env.timeout(model.service), "not a variate"),
        (lambda model, run: run.delay(model.service), r"as in run\.delay\('service'\)"),
        (lambda model, run: run.delay(3.0), r"run\.env\.timeout\(time\)"),
        (lambda model, run: run.timeout(1), r"environment is run\.env"),
        (lambda model, run: run.env.process(None), "must yield"),
        (lambda model, run: run.env.process(waits), "Call the function"),
        (lambda model, run: setattr(model, "servers", 2), "local variables"),
        (yields_a_number, "A process yields events"),
        (waits_for_ever, "will never happen"),
    ],
)
def test_an_error_says_what_to_write(script, words):
    with pytest.raises(Exception, match=words):
        Desk(script).run()


def test_a_field_cannot_hide_a_method():
    with pytest.raises(UsageError, match=r"would hide the method Model\.run"):

        class Race(desim.Model):
            run: desim.Distribution = desim.Exponential(rate=1)


def test_a_count_must_be_whole():
    with pytest.raises(UsageError, match=r"servers .* whole number, not 2\.5"):
        Desk(noisy(float), servers=2.5).run()
    assert Desk(noisy(float), servers=2.0).run() == Desk(noisy(float), servers=np.inf).run()


def test_a_long_run_without_an_end_warns(monkeypatch):
    def script(model, run):
        run.env.process(run.env.timeout(1) for _ in range(60_000))
        run.env.run()

    monkeypatch.setattr(environment, "_LONG_RUN", 50_000)
    with pytest.warns(UserWarning, match="has no `until`"):
        Desk(script).run()
