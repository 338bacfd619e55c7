"""The cantilever, the sum and the coupon collector, and what all the built-in models share."""

import pickle
from importlib.metadata import entry_points

import attrs
import numpy as np
import pytest
from scipy import special, stats

import desim
from desim import ConditionalMC, Discrete, Exponential, FallsTo, LevelTilt, Normal, Reaches, models
from desim.models import Cantilever, CouponCollector, Sum
from support.known_answers import assert_close, variance


def test_the_cantilever_holds_with_the_exact_chance():
    target = FallsTo("displacement", 5)
    crude = desim.Crude(Cantilever()).estimate(target, n=400_000, engine="compiled")
    conditional = ConditionalMC(Cantilever()).estimate(target, n=20_000)
    opposite = ConditionalMC(Cantilever()).estimate(Reaches("displacement", 5), n=20_000)
    assert_close(crude, 0.906688, within=0.001)
    assert_close(conditional, 0.906688, within=0.002)
    assert opposite.value == pytest.approx(1 - conditional.value)
    assert variance(conditional) < 0.6 * variance(crude)


@pytest.mark.parametrize("level", [-1, 0, 5])
@pytest.mark.parametrize("kind", [Reaches, FallsTo])
@pytest.mark.parametrize("load", [0, 40])
def test_a_cantilever_with_ties_no_load_or_no_stiffness(load, kind, level):
    values = (-1e6, 0, 5e5, 1e6, 2e6)  # A load of 40 bends the fourth by exactly 5.
    loads = {"horizontal": desim.Constant(value=0), "vertical": desim.Constant(value=load)}
    ends = np.array(
        [Cantilever(desim.Constant(value=e), **loads).run()["displacement"] for e in values]
    )
    model = Cantilever(Discrete(values=values, probabilities=[0.2] * 5), **loads)
    run = type("Run", (), {"draw": lambda self, name: loads[name].value})()
    exact = np.mean(ends >= level if kind is Reaches else ends <= level)
    assert model.conditional(run, kind("displacement", level)) == pytest.approx(exact)


def test_the_tail_of_ten_exponentials():
    exact = special.gammaincc(10, 15)
    assert exact == pytest.approx(0.0698537, abs=5e-8)
    assert_close(desim.Crude(Sum()).estimate(Reaches("total", 15), n=200_000), exact, within=0.01)
    assert_close(ConditionalMC(Sum()).estimate(Reaches("total", 15)), exact, within=0.04)


def test_the_far_tail_needs_a_tilt_as_well_and_warns_without_one():
    exact, target = special.gammaincc(10, 40), Reaches("total", 40)
    assert exact == pytest.approx(3.92593e-9, rel=2e-6)
    tilt = {"terms": [Exponential(mean=4)] * 10}
    for model in (Sum(), ConditionalMC(Sum())):
        assert_close(desim.ImportanceSampling(model, tilt).estimate(target), exact, within=0.04)
    with pytest.warns(desim.EstimateWarning, match="too few to trust"):
        ConditionalMC(Sum()).estimate(target)


@pytest.mark.parametrize(
    ("target", "exact"), [(Reaches("total", 10), 6 / 36), (FallsTo("total", 10), 33 / 36)]
)
@pytest.mark.parametrize("die", [desim.DiscreteUniform(low=1, high=6), stats.randint(1, 7)])
def test_a_discrete_last_term_counts_the_tie(die, target, exact):
    assert_close(ConditionalMC(Sum([die, die])).estimate(target, n=600), exact, within=0.06)


def test_a_tie_falls_on_the_side_on_which_the_sum_is_rounded():
    model = Sum([desim.Constant(value=0.1), desim.Constant(value=0.2)])
    run = type("Run", (), {"draw": lambda self, name: 0.1})()
    assert model.conditional(run, FallsTo("total", 0.3)) == 0
    assert model.conditional(run, FallsTo("total", 0.1 + 0.2)) == 1
    assert model.conditional(run, Reaches("total", 0.1 + 0.2)) == 1


UNEVEN = Discrete(values=(-2, 0, 5, 7), probabilities=(0.2, 0.0, 0.3, 0.5))


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (CouponCollector(), 29.28968),
        (CouponCollector(UNEVEN), 1 / 0.2 + 1 / 0.3 + 1 / 0.5 - 1 / 0.5 - 1 / 0.7 - 1 / 0.8 + 1),
    ],
)
def test_the_mean_number_of_coupons(model, exact):
    assert_close(desim.Crude(model).estimate("draws", n=100_000), exact, within=0.003)


WIDER = desim.DiscreteUniform(low=0, high=11)
BIASED = [desim.Bernoulli(p=0.8), desim.Bernoulli(p=0.6)]
CHAIN = models.MarkovChain(start=1, goal=3, avoid=0)


@pytest.mark.parametrize(
    ("model", "target", "tilt"),
    [
        (models.ActivityNetwork(), Reaches("duration", 90), {"durations[4]": Exponential(mean=30)}),
        (Cantilever(), FallsTo("displacement", 4), {"vertical": Normal(mean=900, sd=120)}),
        (Sum(), Reaches("total", 15), {"terms": [Exponential(mean=1.5)] * 10}),
        (CouponCollector(), Reaches("collected", 8), {"coupon": WIDER}),
        (CHAIN, Reaches("state", 2), CHAIN.tilt(np.full((4, 4), 0.25))),
        (
            models.RandomWalk(top=8),
            Reaches("position", 6),
            LevelTilt(name="position", edges=(3,), laws={"up": BIASED}),
        ),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_engines_agree(model, target, tilt):
    desim.check_engines(model)
    desim.check_engines(model, target, tilt=tilt)


@pytest.mark.parametrize("name", models.__all__)
def test_every_model_is_registered_and_survives_pickling(name):
    kind = getattr(models, name)
    assert kind in [entry.load() for entry in entry_points(group="desim.models")]
    copy = pickle.loads(pickle.dumps(kind()))
    assert (copy, hash(copy), copy.run(3)) == (kind(), hash(kind()), attrs.evolve(kind()).run(3))


HOOKED = [
    (models.Bank, "abandoned"),
    (models.ActivityNetwork, Reaches("duration", 90)),
    (Cantilever, FallsTo("displacement", 5)),
    (Sum, Reaches("total", 15)),
]


@pytest.mark.parametrize("method", ["simulate", "log_likelihood_ratio"])
@pytest.mark.parametrize(("kind", "target"), HOOKED)
def test_a_subclass_that_changes_the_replication_loses_the_conditional_form(kind, target, method):
    changed = type("Changed", (kind,), {method: lambda self, run: getattr(kind, method)(self, run)})
    with pytest.raises(desim.UsageError, match=f"Changed overrides {method}"):
        ConditionalMC(changed()).estimate(target)


@pytest.mark.parametrize("kind", [*dict(HOOKED), CouponCollector])
def test_a_target_without_a_conditional_form_says_what_to_write(kind):
    with pytest.raises(desim.UsageError, match=r"conditional\(self, run, target\)"):
        ConditionalMC(kind()).estimate(Reaches("other", 1))


@pytest.mark.parametrize(
    ("kind", "fields", "message"),
    [
        (Cantilever, {"width": 0}, "width must be a finite number above 0"),
        (Sum, {"terms": []}, "one or more distributions"),
        (Sum, {"terms": [1, 2]}, "one or more distributions"),
        (Sum, {"terms": [Exponential(rate=1), 2]}, r"terms\[1\]"),
        (CouponCollector, {"coupon": desim.Geometric(p=0.5)}, "within a range"),
        (CouponCollector, {"coupon": Exponential(rate=1)}, "only whole numbers"),
    ],
)
def test_bad_fields_are_refused(kind, fields, message):
    with pytest.raises(desim.UsageError, match=message):
        kind(**fields)
