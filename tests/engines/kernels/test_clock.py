"""A kernel's clock means what SimPy's does: the warm-up, infinite delays, ties and huge times."""

import math

import attrs
import pytest

import desim
from desim.models import SingleServerQueue
from support.known_answers import assert_close


@attrs.frozen
class Machine(desim.Model):
    """Fails and is repaired in turn, after an idle time of `start`."""

    life: desim.Distribution = desim.Exponential(rate=1)
    repair: desim.Distribution = desim.Exponential(rate=3)
    start: desim.Distribution = desim.Constant(value=0.0)
    warm_up: float = 0.0
    horizon: float = 10.0

    def simulate(self, run):
        failures = 0

        def cycle():
            nonlocal failures
            yield run.delay("start")
            while True:
                yield run.delay("life")
                failures += 1
                run.observe("down", 1)
                yield run.delay("repair")
                run.observe("down", 0)

        run.warm_up(self.warm_up if self.warm_up >= 0 else run.draw("life"))
        run.observe("down", 0)
        run.env.process(cycle())
        run.env.run(until=self.horizon)
        return {"failures": failures}

    @desim.compiled
    def kernel(self, run):
        failures = 0
        run.observe("down", 0)
        run.start("start")
        while run.wait(self.horizon):
            if run.fired("life"):
                failures += 1
                run.observe("down", 1)
                run.start("repair")
            else:
                if run.fired("repair"):
                    run.observe("down", 0)
                run.start("life")
        return {"failures": failures}


DOWN = desim.Reaches("down", 1)


def test_an_event_counts_only_after_the_warm_up():
    estimate = desim.Crude(Machine(warm_up=9.9)).estimate(DOWN, n=50_000, engine="compiled")
    # Down when the warm-up ends, or up then and failing within the last 0.1.
    assert_close(estimate, 1 - 0.75 * math.exp(-0.1), within=0.01)


@pytest.mark.parametrize("tilt", [None, {"life": desim.Exponential(rate=1.3)}])
@pytest.mark.parametrize(
    "model",
    [
        Machine(warm_up=9.5),
        Machine(warm_up=10),
        Machine(repair=desim.Constant(value=math.e), warm_up=9),
    ],
)
def test_the_engines_agree_on_the_warm_up(model, tilt):
    assert desim.check_engines(model, DOWN, tilt=tilt) is None


def test_a_level_that_ends_with_the_warm_up_does_not_count():
    model = Machine(desim.Constant(value=6.0), desim.Constant(value=2.0), warm_up=8)
    assert desim.check_engines(model, DOWN, n=2) is None


def test_a_random_warm_up_runs_on_simpy():
    with pytest.warns(UserWarning, match="warm-up differs"):
        assert desim.Crude(Machine(warm_up=-1)).estimate(DOWN, n=100).engine == "simpy"


def test_an_infinite_delay_never_fires():
    model = Machine(desim.PoissonProcess(times=(0, 10), rates=(0.01,)), horizon=math.inf)
    estimate = desim.Crude(model).estimate(DOWN, n=50_000, engine="compiled")
    assert_close(estimate, -math.expm1(-0.1), within=0.02)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_a_hit_that_only_a_tie_gives_warns(engine):
    clinic = SingleServerQueue(
        desim.Constant(value=5), desim.DiscreteUniform(low=1, high=5), horizon=100
    )
    with pytest.warns(UserWarning, match="counts ties"):
        desim.Crude(clinic).estimate(desim.Reaches("length", 2), n=1000, engine=engine)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_a_clock_that_swamps_the_delays_warns(engine):
    def starting(time):
        life, repair = desim.Exponential(mean=1e5), desim.Exponential(mean=100)
        return Machine(life, repair, desim.Constant(value=time), horizon=time + 1e6)

    assert not desim.Crude(starting(1.7e9)).estimate("failures", n=100, engine=engine).warnings
    with pytest.warns(UserWarning, match="delays of repair are lost to rounding"):
        desim.Crude(starting(1.7e18)).estimate("failures", n=100, engine=engine)
