"""Events with several routes, of which the climb alone finds one."""

import attrs
import pytest
import scipy.stats
from matplotlib.figure import Figure

import desim
from desim import CrossEntropy, Distribution, EstimateWarning, Exponential, Normal, Reaches
from desim.models import SingleServerQueue
from support.chains import hit_by, queue_overflow
from support.known_answers import assert_close


@attrs.frozen
class Lanes(desim.Model):
    """Two separate queues. The longer is observed."""

    arrivals: tuple[Distribution, ...] = (Exponential(rate=1),) * 2
    services: tuple[Distribution, ...] = (Exponential(rate=2),) * 2

    def simulate(self, run):
        lengths = [0, 0]

        def change(lane, step):
            lengths[lane] += step
            run.observe("longest", max(lengths))

        def serve(lane):
            while lengths[lane]:
                yield run.delay(f"services[{lane}]")
                change(lane, -1)

        def arrive(lane):
            while True:
                yield run.delay(f"arrivals[{lane}]")
                change(lane, 1)
                if lengths[lane] == 1:
                    run.env.process(serve(lane))

        change(0, 0)
        for lane in (0, 1):
            run.env.process(arrive(lane))
        run.env.run(until=5)
        return {}


@attrs.frozen
class Outage(desim.Model):
    """A queue whose server, very seldom, stops for good while the arrivals speed up."""

    arrival: Distribution = Exponential(rate=1)
    service: Distribution = Exponential(rate=2)
    life: Distribution = Exponential(rate=1e-9)
    rush: Distribution = Exponential(rate=3)

    def simulate(self, run):
        raise NotImplementedError

    @desim.compiled
    def kernel(self, run):
        length, working = 0, True
        run.observe("length", 0)
        run.start("arrival")
        run.start("life")
        while run.wait(20.0):
            if run.fired("life"):
                working = False
                run.cancel("arrival")
                run.cancel("service")
                run.start("rush")
            elif run.fired("service"):
                length -= 1
                if length > 0:
                    run.start("service")
            elif working:
                length += 1
                run.start("arrival")
                if length == 1:
                    run.start("service")
            else:
                length += 1
                run.start("rush")
            run.observe("length", length)
        return {"length_left": length}


@attrs.frozen
class Margin(desim.Model):
    """A load, and a shock or a steep second mode that never shows at low levels."""

    load: Distribution = Normal(mean=0, sd=1)
    shock: Distribution = desim.Constant(value=0)
    strain: Distribution = desim.Constant(value=0)

    @desim.compiled
    def simulate(self, run):
        steep = 6 + 5 * (run.draw("strain") - 5.5)
        return {"stress": max(run.draw("load") + 100 * run.draw("shock"), steep)}


SIX_SIGMA = scipy.stats.norm.sf(6)
STEEP = Margin(strain=Normal(mean=0, sd=1))


@pytest.mark.slow
def test_the_longer_of_two_queues():
    one = queue_overflow(18, 5)
    assert_close(
        CrossEntropy(Lanes()).estimate(Reaches("longest", 18), n=2000), 2 * one, within=0.1
    )


def test_an_outage_against_a_burst():
    def moves(state):
        length, working = state
        served = (2 * (working and length > 0), (length - 1, working))
        arrived = (1 if working else 3, (length + 1, working))
        return [arrived, served, (1e-9 * working, (length, False))]

    exact = hit_by((0, True), lambda state: state[0] >= 28, (20, moves))
    assert exact > 4 * queue_overflow(28, 20)
    estimate = CrossEntropy(Outage()).estimate(Reaches("length", 28), n=2000)
    assert_close(estimate, exact, within=0.1)
    again = desim.ImportanceSampling(Outage(), estimate.tuning.tilt)
    assert again.estimate(Reaches("length", 28), n=2000).value == estimate.value


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (Margin(shock=desim.Bernoulli(p=1e-9)), SIX_SIGMA + 1e-9),
        (STEEP, SIX_SIGMA + scipy.stats.norm.sf(5.5)),
    ],
)
def test_a_region_that_does_not_show_at_low_levels(model, exact):
    assert_close(CrossEntropy(model).estimate(Reaches("stress", 6), n=2000), exact, within=0.1)


@pytest.mark.parametrize(
    ("estimator", "target"),
    [
        (CrossEntropy(STEEP, components=1), Reaches("stress", 6)),
        (CrossEntropy(Outage(), by_level=False), Reaches("length", 28)),
    ],
)
def test_a_route_that_may_have_no_tilt_is_warned_of(estimator, target):
    with pytest.warns(EstimateWarning, match="never takes a route"):
        estimator.tune(target)


def test_one_route_keeps_one_tilt():
    tuning = CrossEntropy(SingleServerQueue(horizon=100)).tune(Reaches("length", 30))
    assert isinstance(tuning.tilt, desim.LevelTilt)


def test_a_mixture_of_tilts_by_level_can_be_plotted():
    tilt = CrossEntropy(Outage()).tune(Reaches("length", 25)).tilt
    assert len(tilt.components) > 1
    ax = desim.plots.tilt(tilt, model=Outage(), ax=Figure().add_subplot())
    assert ax.get_xlabel() == "length"
