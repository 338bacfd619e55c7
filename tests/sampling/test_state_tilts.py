"""Tilts by state: the weight that a sampler keeps, against the one read from its path."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import desim
from desim import Bernoulli, Distribution, Exponential, Reaches
from desim._distributions.tilted import HazardScaled, ScoreShifted
from desim._engines.choice import Engines
from desim._sampling.mixtures import MixedTilt, path_log_ratios
from desim._sampling.paths import Paths
from desim._sampling.plan import Plan
from desim._sampling.ratios import log_ratios_in_bulk
from desim._sampling.reshaped import SCORES, Reshaped
from desim._sampling.state_tilts import StateTilt, StateVariable, Table
from desim._streams.source import UniformSource
from support import zoo
from support.known_answers import assert_close


@attrs.frozen
class Depot(desim.Model):
    """Every way to use an input: delays of all kinds, one that is cancelled, and a draw."""

    order: Distribution = desim.PoissonProcess(times=(0, 3, 8), rates=(2, 1))
    pick: Distribution = desim.Weibull(shape=1.5, scale=1)
    alarm: Distribution = Exponential(rate=0.5)
    pack: Distribution = desim.Constant(value=0.7)
    fragile: Distribution = Bernoulli(p=0.2)

    def simulate(self, run):
        stock = zoo.Counter(run, "open")

        def order():
            stock.add(1)
            alarm = run.delay("alarm")
            if alarm not in (yield run.delay("pick") | alarm) and run.draw("fragile"):
                yield run.delay("pack")
            stock.add(-1)

        run.env.process(zoo.arrive_for_ever(run, "order", order))
        run.env.run(until=6)
        return {"left": stock.value}

    @desim.compiled
    def kernel(self, run):
        open_orders = count = 0
        run.observe("open", 0)
        run.start("order")
        while run.wait(6.0):
            if run.fired("order"):
                open_orders, count = open_orders + 1, count + 1
                run.start("order")
                run.observe("open", open_orders)
                run.start("alarm", count)
                run.start("pick", count)
                continue
            if run.fired("alarm"):
                run.cancel("pick", run.tag)
            elif run.fired("pick"):
                run.cancel("alarm", run.tag)
                if run.draw("fragile"):
                    run.start("pack")
                    continue
            open_orders -= 1
            run.observe("open", open_orders)
        return {"left": open_orders}


VARIABLES = [
    StateVariable("level", ("open",), (2,)),
    StateVariable("running", ("pick", "pack"), (2,)),
    StateVariable("drawn", ("fragile",), (2,)),
    StateVariable("time", (), (2.5,)),
    StateVariable("level", ("open",), (2,), extreme=1),
    StateVariable("level", ("open",), (1,), start=1, extreme=-1),
    StateVariable("running", ("pick",), (2,), extreme=1),
]


def tilt_of(factors, first=0, limit=1000):
    def table(shift, values):
        return Table([VARIABLES[(first + shift + k) % len(VARIABLES)] for k in (0, 1)], values)

    return StateTilt(
        name="open",
        edges=(1,),
        hazards={"order": factors[:2]},
        factors={n: [table(k, factors)] for k, n in enumerate(("order", "pick", "alarm"))},
        choices={"fragile": table(3, [Bernoulli(p=f / (4 + f)) for f in factors])},
        limit=limit,
    )


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    factors=st.lists(st.floats(0.3, 3), min_size=4, max_size=4),
    first=st.integers(0, 4),
    limit=st.sampled_from([9, 1000]),
)
def test_a_path_gives_the_weight_that_its_sampler_kept(engine, factors, first, limit):
    engines, tilt = Engines(engine), tilt_of(factors, first, limit)
    plan = engines.plan(Depot(), tilt=tilt, stop=Reaches("open", 6), keeps_paths=True)
    outcomes = engines.run(plan, UniformSource(1, np.arange(20)))
    assert outcomes.log_weights.all() or set(factors) == {1}
    assert path_log_ratios(tilt, outcomes.paths) == pytest.approx(outcomes.log_weights, abs=1e-8)


@pytest.mark.parametrize("whole", [(), ("alarm",)])
def test_tilts_share_the_plans_of_inputs_that_they_leave_alone(whole):
    engines, model, source = Engines("simpy"), Depot(), UniformSource(1, np.arange(20))
    for variable in VARIABLES:
        factors = {"order": [Table([variable], (0.5, 2.0))]}
        tilt = StateTilt(name="", edges=(), factors=factors, whole=whole)
        sharing = engines.plan(model, tilt=tilt, keeps_paths=True)
        alone = Plan(model, tilt=tilt, keeps_paths=True)
        first, second = (engines.run(plan, source) for plan in (sharing, alone))
        assert first.log_weights.tolist() == second.log_weights.tolist()
        np.testing.assert_array_equal(first.paths.entries, second.paths.entries)
    idle = engines.plan(model, tilt=StateTilt(name="", edges=()))
    assert idle.inputs["fragile"] is sharing.inputs["fragile"]
    assert not any(planned.counting_draws or planned.counting_delays for planned in idle.listed)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_mixture_of_tilts_by_state_is_unbiased(engine):
    tilts = tilt_of([1.0, 1.2, 0.8, 1.1]), tilt_of([0.9, 1.1, 1.3, 0.8], 2)
    estimator = desim.ImportanceSampling(Depot(), MixedTilt(tilts, (0.3, 0.7)))
    crude = desim.Crude(Depot()).estimate("left", n=200_000)
    estimate = estimator.estimate("left", n=5000, engine=engine)
    assert_close(estimate, crude.value, within=0.03, error_of_exact=crude.std_error)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_delays_that_are_drawn_whole_are_weighed_by_their_length(engine):
    longer = Table((), [desim.Weibull(shape=1.5, scale=2)])
    tilt = StateTilt(name="", edges=(), choices={"pick": longer}, whole=["pick"])
    engines = Engines(engine)
    outcomes = engines.run(
        engines.plan(Depot(), tilt=tilt, keeps_paths=True), UniformSource(1, np.arange(20))
    )
    places, lengths = outcomes.paths.draws("pick")
    ratios = Depot().pick.logpdf(lengths) - longer.values[0].logpdf(lengths)
    assert len(places) > 100
    assert outcomes.log_weights == pytest.approx(outcomes.paths.totals(places, ratios))
    assert outcomes.log_weights == pytest.approx(path_log_ratios(tilt, outcomes.paths))


def test_weights_stay_with_their_paths_as_those_are_chosen_and_joined():
    engines, tilt = Engines("simpy"), tilt_of([0.5, 2.0, 1.5, 0.7])
    plan = engines.plan(Depot(), tilt=tilt, keeps_paths=True)
    paths = engines.run(plan, UniformSource(1, np.arange(8))).paths
    weights = path_log_ratios(tilt, paths)
    mixed = Paths.joined([paths.only([5, 1]), paths.only(weights > np.median(weights))])
    afresh = Paths(mixed.entries, mixed.inputs, mixed.levels)
    assert np.array_equal(path_log_ratios(tilt, mixed), path_log_ratios(tilt, afresh))
    assert np.array_equal(path_log_ratios(tilt, afresh)[:2], weights[[5, 1]])


LOGNORMAL, WEIBULL = desim.Lognormal(mean=2, sd=3), desim.Weibull(shape=0.5, scale=1)


@pytest.mark.parametrize(
    ("nominal", "tilt"),
    [
        (Exponential(rate=2), Exponential(mean=7)),
        (desim.Normal(mean=1, sd=2), desim.Normal(mean=-4, sd=2)),
        (desim.Normal(mean=1, sd=2), desim.Normal(mean=-4, sd=3)),
        (WEIBULL, desim.Weibull(shape=0.5, scale=30)),
        (LOGNORMAL, HazardScaled(LOGNORMAL, 0.2)),
        (LOGNORMAL, ScoreShifted(LOGNORMAL, -1.5)),
        (LOGNORMAL, Reshaped(LOGNORMAL, np.linspace(0, 20, len(SCORES) + 1).tolist())),
    ],
)
def test_a_ratio_from_a_statistic_is_that_of_the_densities(nominal, tilt):
    variates = tilt.ppf(np.linspace(0.001, 0.999, 50))
    exact = nominal.logpdf(variates) - tilt.logpdf(variates)
    assert log_ratios_in_bulk(nominal, tilt, variates) == pytest.approx(exact, abs=1e-9)


def test_both_engines_follow_a_tilt_by_state_alike():
    assert desim.check_engines(Depot(), tilt=tilt_of([0.5, 2.0, 1.5, 0.7])) is None


def test_a_tilt_prints_in_words():
    time, lost = StateVariable("time", (), (1e-8, 5)), StateVariable("level", ("lost",), (1,))
    tables = [Table([lost, time], (2.0, 3.0, 4.0, 1.0, 1.0, 1.0))]
    tables.append(Table([time, lost], (0.5, 1.0, 1.0, 1.0, 1.0, 6.0)))
    tilt = StateTilt(name="", edges=(), factors={"call": tables})
    assert str(tilt).splitlines() == [
        "call: hazard × 2 with time 0, × 4 at 5 or more, while lost is below 1; "
        "× 1, while lost is 1 or more",
        "call: hazard also × 0.5 to 6, by time and lost",
    ]
    lines = str(MixedTilt([tilt] * 6, [0.05, 0.05, 0.4, 0.2, 0.2, 0.1])).splitlines()
    assert lines[0] == "With probability 0.40:"
    assert lines[-1] == "With probability 0.10: 2 more, in tilt.components."
