from fractions import Fraction

import attrs
import pytest
import simpy

import desim
from desim import Constant, Exponential, LevelTilt, Reaches, UsageError
from desim.models import SingleServerQueue as Queue
from support.traced_models import Counter


def test_the_draws_come_from_the_trace_and_not_from_the_laws():
    trace = desim.trace(Queue(), seed=4)
    assert trace.replay(Queue(Constant(value=9), Constant(value=9))) == Queue().run(4)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Queue(horizon=30), r"calls run.delay\('\w+'\) at time 2.*had drawn its last"),
        (Queue(horizon=10), r"ends at time 10 without the recorded call trace\[\d+\]"),
        (Counter(), r"calls run.delay\('gap'\) at time 0, .* is run.delay\('arrival'\) at time 0"),
    ],
)
def test_another_model_is_told_where_it_departs(model, message):
    with pytest.raises(UsageError, match=message):
        desim.trace(Queue()).replay(model)


@attrs.frozen
class Once(desim.Model):
    gap: desim.Distribution = Exponential(rate=0.01)
    start: float = 0.0
    horizon: float = 1.0
    height: int = 0

    def simulate(self, run):
        yield run.env.timeout(self.start)
        try:
            wait = run.delay("gap")
        except BaseException:
            return {"fired": -1}
        run.observe("x", self.height)
        yield run.env.timeout(self.horizon)
        return {"fired": wait.processed}


def test_a_model_cannot_swallow_the_difference():
    with pytest.raises(UsageError, match=r"at time 0\.5, but"):
        desim.trace(Once()).replay(Once(start=0.5))


def test_a_delay_of_unknown_length_is_not_guessed():
    trace = desim.trace(Once(), tilt=LevelTilt(name="x", edges=(1,), hazards={"gap": (2, 2)}))
    assert trace.replay(Once()) == {"fired": False}
    with pytest.raises(UsageError, match="does not say when a delay of gap"):
        trace.replay(Once(horizon=1e6))
    assert desim.trace(Once()).replay(Once(horizon=1e6)) == {"fired": True}


def test_a_stopped_trace_must_stop_again():
    trace = desim.trace(Once(height=1), target=Reaches("x", 1))
    assert trace.replay(Once(height=1)) == {}
    with pytest.raises(UsageError, match="does not stop at the target"):
        trace.replay(Once())


@attrs.frozen
class Interrupted(desim.Model):
    """Leaves a delay and comes back to it, which moves a tilted one twice."""

    job: desim.Distribution = desim.Weibull(shape=2, scale=2)
    call: desim.Distribution = Exponential(rate=1.0)

    def simulate(self, run):
        env = run.env

        def calls(worker):
            yield run.delay("call")
            if worker.is_alive:
                worker.interrupt()

        env.process(calls(env.active_process))
        job = run.delay("job")
        try:
            yield job
        except simpy.Interrupt:
            yield env.timeout(0.3)
            yield job
        return {"done": env.now}


def test_a_tilted_delay_that_was_moved_fires_when_it_did():
    tilt = {"job": desim.Weibull(shape=2, scale=1)}
    traces = [desim.trace(Interrupted(), 0, i, tilt=tilt) for i in range(20)]
    assert sum(len({r.value for r in trace if r.event == "job"}) == 2 for trace in traces) > 3
    assert all(trace.replay(Interrupted()) == trace.outputs for trace in traces)


@pytest.mark.parametrize("at_end", ["stop", "wait"])
def test_a_record_that_ran_out_runs_out_again(at_end, tmp_path):
    model = Queue(desim.Recorded(values=[1, 2, 0.5], at_end=at_end))
    desim.trace(model, path=tmp_path / "t.csv")
    assert desim.Trace.load(tmp_path / "t.csv").replay(Queue()) == model.run()


@attrs.frozen
class Given(desim.Distribution):
    value: object
    cdf = ppf = logpdf = None

    def sample(self, stream, size=None):
        return self.value


@attrs.frozen
class Peek(desim.Model):
    x: desim.Distribution
    seen: list = attrs.field(factory=list)

    def simulate(self, run):
        self.seen.append(run.draw("x"))


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl"])
@pytest.mark.parametrize(
    "law",
    [desim.Permutation(n=30_000), desim.Sphere(dimensions=3), Given((1, "a")), Constant(value=2)],
)
def test_draws_come_back_in_their_own_type(law, name, tmp_path):
    model = Peek(law)
    desim.trace(model, path=tmp_path / name).replay(model)
    drawn, replayed = model.seen
    assert (type(drawn), repr(drawn)) == (type(replayed), repr(replayed))


def test_a_draw_that_is_held_only_as_text_is_not_replayed():
    model = Peek(Given(Fraction(1, 3)))
    with pytest.raises(UsageError, match=r"only the text of a fractions\.Fraction"):
        desim.trace(model).replay(model)
