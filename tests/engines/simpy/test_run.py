import math
import random
import traceback

import pytest
import simpy
from hypothesis import given, settings, strategies as st

import desim
from desim import Constant, Normal, Reaches, UsageError
from desim.models import SingleServerQueue
from support.known_answers import assert_close
from support.scripted import Scripted


class PythonStream(desim.RandomStream):
    """A user's own stream, with only the methods that it must have."""

    def __init__(self, name):
        self.name = name
        self.reset_stream()

    def random(self, size=None):
        return self.source.random() if size is None else [self.random() for _ in range(size)]

    def next_substream(self):
        self.substream += 1
        self.reset_substream()

    def reset_substream(self):
        self.source = random.Random(f"{self.name} {self.substream}")

    def reset_stream(self):
        self.substream = 0
        self.reset_substream()


def test_a_generator_is_the_main_process_and_ends_the_replication():
    def script(run):
        assert isinstance(run.env, simpy.Environment)
        run.env.timeout(1000)
        yield run.delay("x")
        return {"time": run.env.now}

    assert Scripted(script).run() == {"time": pytest.approx(-math.log1p(-0.12701112204657714))}


def test_a_model_without_time_makes_no_environment():
    assert Scripted(lambda run: {"x": run.draw("x"), "bare": run._env is None}).run()["bare"]


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.integers(0, 3000), min_size=1, max_size=12), st.integers(0, 2**70))
def test_variates_made_ahead_are_those_of_the_stream(counts, seed):

    def script(run):
        return {
            "last": [
                0.0,
                *(run.draw("x") for _ in range(counts[replication_of(run)])),
            ][-1]
        }

    found = desim.replicate(Scripted(script, desim.Uniform(low=0, high=1)), len(counts), seed=seed)
    expected = [[0.0, *desim.MRG32k3a(seed, 0, i).random(n)][-1] for i, n in enumerate(counts)]
    assert found["last"].tolist() == expected


def test_own_streams_continue_from_where_they_stand():
    model, stream = Scripted(lambda run: {"x": run.draw("x")}), PythonStream("a")
    uniforms = PythonStream("a").random(3)
    drawn = [model.run(streams={"x": stream})["x"] for _ in range(2)]
    assert drawn == pytest.approx([-math.log1p(-u) for u in uniforms[:2]])
    assert stream.random() == uniforms[2]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [desim.Crude, desim.CrossEntropy, desim.Antithetic])
def test_own_streams_plug_into_estimators(estimator):
    streams = {"arrival": PythonStream("a"), "service": PythonStream("s")}
    ask = estimator(SingleServerQueue(horizon=10)).estimate
    estimate = ask(Reaches("length", 5), n=2000, streams=streams)
    assert_close(estimate, 0.1374693, within=0.07)
    assert estimate.value == ask(Reaches("length", 5), n=2000, streams=streams).value
    assert estimate.value != ask(Reaches("length", 5), n=2000).value


def test_desims_streams_given_by_hand_change_nothing():
    streams = {"arrival": desim.MRG32k3a(3, 0), "service": desim.MRG32k3a(3, 1)}
    crude = desim.Crude(SingleServerQueue())
    by_hand = crude.estimate("mean_wait", n=100, streams=streams)
    assert by_hand.value == pytest.approx(crude.estimate("mean_wait", n=100, seed=3).value)


def test_a_replication_stops_at_the_target_whatever_the_model_catches():
    seen = []

    def script(run):
        def climb():
            for height in range(10):
                yield run.delay("x")
                try:
                    run.observe("height", height)
                except BaseException:
                    yield run.delay("y")
                seen.append(height)

        run.env.process(climb())
        run.env.run()

    desim.Crude(Scripted(script)).estimate(Reaches("height", 3), n=2)
    # The audit then runs the first replication again, and on to the end of its hit's instant.
    assert seen[:9] == [0, 1, 2] * 3


def test_an_observed_level_comes_before_an_output_of_its_name():
    def script(run):
        run.observe("level", 5)
        return {"level": 0}

    assert desim.Crude(Scripted(script)).estimate(Reaches("level", 5), n=10).value == 1


def test_a_level_that_is_seldom_observed_is_no_misspelling():
    def script(run):
        if run.draw("x") > 3:
            run.observe("alarm", 1)

    estimate = desim.Crude(Scripted(script)).estimate(Reaches("alarm", 1), n=5000)
    assert_close(estimate, math.exp(-3), within=0.07)


def test_stepping_by_hand_and_monitoring_steps_work():
    def script(run):
        env, times = run.env, []
        run.delay("x"), run.delay("x")
        first = env.peek()
        env.step()
        step = env.step
        env.step = lambda: (step(), times.append(env.now))
        env.run()
        return {"ordered": first < times[0], "monitored": len(times)}

    assert Scripted(script).run() == {"ordered": True, "monitored": 1}


def forever(delay):
    def script(run):
        while True:
            yield delay(run)

    return script


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Scripted(lambda run: run.draw("xx")), "no input 'xx'. Did you mean 'x'"),
        (Scripted(lambda run: run.draw("script")), "Scripted.script is no input"),
        (
            Scripted(forever(lambda run: run.delay("x")), Normal(mean=0, sd=1)),
            "x gave a delay of -",
        ),
        (Scripted(forever(lambda run: run.env.timeout(math.nan))), "delay of nan"),
        (Scripted(forever(lambda run: run.env.timeout(-1))), "delay of -1"),
        (Scripted(forever(lambda run: run.delay("x")), Constant(value=0)), "clock is stuck"),
        (Scripted(lambda run: run.observe("level", math.nan)), "level was observed as NaN"),
        (Scripted(lambda run: {"out": "3"}), "out of Scripted must be a number"),
        (Scripted(lambda run: {"out": [1, 2]}), "out of Scripted must be a number"),
        (Scripted(lambda run: 3.0), "must return a dict"),
    ],
)
def test_faults_in_a_replication_are_named(model, message):
    with pytest.raises(UsageError, match=message) as raised:
        model.run(seed=4, replication=2)
    assert "model.run(seed=4, replication=2)" in raised.value.__notes__[0]


def test_an_exception_keeps_its_traceback_and_says_how_to_reproduce_it():
    def unlucky_process(run):
        yield run.delay("x")
        if run.env.now > 4:
            raise KeyError("unlucky")

    def script(run):
        run.env.run(run.env.process(unlucky_process(run)))
        return {"time": run.env.now}

    with pytest.raises(KeyError, match="unlucky") as raised:
        desim.Crude(Scripted(script)).estimate("time", n=1000, seed=5)
    assert "in unlucky_process" in "".join(traceback.format_exception(raised.value))
    replication = int(raised.value.__notes__[0].rpartition("=")[2].rstrip(")"))
    with pytest.raises(KeyError, match="unlucky"):
        Scripted(script).run(seed=5, replication=replication)


def replication_of(run):
    run = getattr(run, "_run", run)
    return run._buffers.source.indices[run._row]
