"""What is said of a model that does not settle, and how long a warm-up the others get."""

import math

import attrs
import pytest

import desim
from desim import EstimateWarning, Exponential, FallsTo, Reaches, mean_time_to, steady_state
from desim._estimators.long_run import design, estimation
from desim._experiment.study import Study
from desim._sampling.cycles import Cycles
from desim.models import Bank, SingleServerQueue
from support import long_run
from support.long_run import Pair
from support.rare.queues import Waits


@pytest.fixture(autouse=True)
def _short_surveys(monkeypatch):
    monkeypatch.setattr(design, "_FIRST_SURVEY", 1500)
    monkeypatch.setattr(design, "_LAST_SURVEY", 1500)
    monkeypatch.setattr(estimation, "_LENIENCY", 2)


@attrs.frozen
class Switch(desim.Model):
    """Off for about 1 and then on for about `slowing` ^ time, or for as long as one draw says."""

    wait: desim.Distribution = Exponential(rate=1)
    kind: desim.Distribution = desim.Constant(value=1)
    slowing: float = 1.0
    #: If given, a second process stops at this time, as `simulate` does.
    closes: tuple = ()

    def simulate(self, run):
        env, kind = run.env, run.draw("kind")

        def switch():
            while True:
                for state, scale in [(0, 1), (1, kind * self.slowing**env.now)]:
                    run.observe("on", state)
                    yield run.delay("wait", scale)

        def visitor():
            while env.now < self.closes[0]:
                yield env.timeout(1)
                run.observe("visit", env.now % 2)

        env.process(switch())
        if self.closes:
            env.process(visitor())
        env.run(until=self.closes[0] if self.closes else 10)
        return {}


@pytest.mark.parametrize(
    ("model", "event", "reason"),
    [
        (SingleServerQueue(arrival=Exponential(rate=2.2)), Reaches("length", 10**6), "drifts"),
        (SingleServerQueue(arrival=Exponential(rate=2)), Reaches("length", 30), "drifts|seldom"),
        (Switch(slowing=1.0005), Reaches("on", 1), "drifts"),
        (Switch(kind=desim.Uniform(low=0.1, high=10)), Reaches("on", 1), "from run to run"),
        (Switch(closes=(20,)), Reaches("on", 1), "no longer observes visit after time 20"),
        (Bank(), Reaches("waiting", 9), "its runs end"),
        (Pair(life=Exponential(rate=1e-7)), FallsTo("up", 0), "after something rare a run ended"),
        (Switch(wait=desim.Recorded(values=[1] * 2000)), Reaches("on", 1), "replays a record"),
    ],
)
def test_a_model_that_does_not_settle(model, event, reason):
    with pytest.warns(EstimateWarning, match=f"does not seem to settle.*({reason})") as caught:
        found = steady_state(model, event)
    assert found.warnings == (str(caught[0].message),)
    assert "does not seem to settle" in str(found)


def test_a_mean_time_that_is_infinite():
    model = SingleServerQueue(arrival=desim.PoissonProcess(times=(0, 3), rates=(1,)))
    with pytest.warns(EstimateWarning, match="may be infinite"):
        mean_time_to(model, Reaches("length", 2))


def designed(model, event, warm_up=0.0):
    with Study(seed=0, workers=1, executor=None, engine="simpy") as study:
        cycles = Cycles(event=event, first_passage=False, patience=0)
        return design.design(design.surveyed(model, cycles, study, 0.0), warm_up, (), 1)


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("queue", 0, 10), ("wearing_groups", 4000, 8000), ("rush_hour", 20, 90)],
)
def test_the_warm_up_outlasts_the_memory(name, least, most):
    cycles = designed(*long_run.PROBLEMS[name]()[:2]).cycles
    assert least <= cycles.warm_up * cycles.mean_length <= most


def test_wear_that_is_out_of_reach_and_the_advice_on_it():
    model, event = long_run.unequal_groups()[:2]
    model = attrs.evolve(model, life=(desim.Weibull(shape=2, scale=1e8), model.life[1]))
    (warning,) = designed(model, event).warnings
    assert "life[0] take long to reach their usual ages. Pass warm_up=2e+08" in warning
    chosen = designed(model, event, 2e8)
    assert chosen.warnings == ()
    assert math.isclose(chosen.cycles.warm_up * chosen.cycles.mean_length, 2e8, rel_tol=1e-3)


@attrs.frozen
class Diary(desim.Model):
    """It looks at each life before waiting for it, so that no tilt can change one that runs."""

    life: desim.Distribution = Exponential(rate=1e-4)
    repair: desim.Distribution = Exponential(rate=1)

    def simulate(self, run):
        down = []

        def unit():
            while True:
                run.observe("down", len(down))
                lives = [run.draw("life")]
                yield run.env.timeout(max(lives))
                down.append(1)
                run.observe("down", len(down))
                yield run.delay("repair")
                down.pop()

        for _ in range(3):
            run.env.process(unit())
        run.env.run(until=10)


def test_long_waits_that_were_drawn_ahead():
    (warning,) = designed(Diary(), Reaches("down", 3)).warnings
    assert "run.delay('life')" in warning


@pytest.mark.parametrize(
    ("ask", "model", "event", "options", "message"),
    [
        (steady_state, SingleServerQueue(), Reaches("lenght", 9), {}, "Did you mean 'length'"),
        (mean_time_to, SingleServerQueue(), Reaches("served", 9), {}, "run.observe"),
        (mean_time_to, Waits(), Reaches("wait", 99), {}, "no clock"),
        (mean_time_to, SingleServerQueue(), "length", {}, "takes Reaches"),
        (mean_time_to, SingleServerQueue, Reaches("length", 9), {}, "Give a model"),
        (mean_time_to, Pair(), FallsTo("up", 0) | Reaches("up", 3), {}, "observe a level"),
        (mean_time_to, Pair(), FallsTo("up", 0), {"warm_up": -1}, "warm_up"),
        (mean_time_to, Pair(), FallsTo("up", 0), {"relative_error": 2}, "relative_error"),
        (steady_state, Pair(), FallsTo("up", 0, longer_than=2), {}, "observe a level"),
        (steady_state, Pair(), FallsTo("up", 0), {"batches": 10}, "no batches"),
        (steady_state, Pair(), "up", {"relative_error": 0.1}, "no relative_error"),
    ],
)
def test_misuse_is_refused(ask, model, event, options, message):
    with pytest.raises(desim.UsageError, match=message):
        ask(model, event, **options)


@pytest.mark.slow
def test_a_rare_cause_that_no_level_shows():
    model, event, *_ = long_run.guard(observed=False)
    with pytest.warns(EstimateWarning) as caught:
        steady_state(model, event, n=500)
    assert any("something rare in fault" in str(each.message) for each in caught)
