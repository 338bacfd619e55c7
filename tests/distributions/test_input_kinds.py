"""Text, mixtures and SciPy's kinds as inputs: plain, tilted, tuned, traced, stored and shipped."""

import enum
import math

import attrs
import numpy as np
import pytest
from scipy import stats

import desim
from desim import Constant, Discrete, Exponential, Mixture, Reaches, Uniform, UsageError
from desim.models import Sum
from support.known_answers import assert_close

current_scipy = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")


@attrs.frozen
class Draw(desim.Model):
    x: desim.Distribution = Exponential(rate=1)

    def simulate(self, run):
        return {"y": run.draw("x")}


@attrs.frozen
class Wait(desim.Model):
    """Whether the delay outlasts the horizon, in which case the run never sees it end."""

    x: desim.Distribution
    horizon: float

    def simulate(self, run):
        done = run.delay("x")
        run.observe("late", 0)
        yield done | run.env.timeout(self.horizon)
        run.observe("late", int(not done.processed))


def mixed(*pairs):
    return Mixture(components=pairs[1::2], probabilities=pairs[::2])


def skipped(share, mean):
    return mixed(share, Constant(value=0), 1 - share, Exponential(mean=mean))


def kind(name, make, level, tail, mean, current=False):
    return pytest.param(make, level, tail, mean, id=name, marks=[current_scipy] * current)


#: What makes it, a level, the exact P[X ≥ level], and the mean.
KINDS = [
    kind(
        "mixture",
        lambda: mixed(0.9, Exponential(mean=1), 0.1, Exponential(mean=5)),
        70,
        0.1 * math.exp(-14),
        1.4,
    ),
    kind(
        "rare component",
        lambda: mixed(1 - 1e-7, Uniform(low=0, high=2), 1e-7, Uniform(low=10, high=20)),
        15,
        5e-8,
        1,
    ),
    kind("often 0", lambda: skipped(0.7, 0.01), 0.15, 0.3 * math.exp(-15), 0.003),
    kind(
        "inflated count",
        lambda: mixed(0.5, Constant(value=0), 0.5, desim.Poisson(mean=3)),
        16.5,
        stats.poisson(3).sf(16) / 2,
        1.5,
    ),
    kind(
        "histogram",
        lambda: stats.rv_histogram(([1e6, 0, 1], [0.0, 1, 2, 3])),
        2.5,
        0.5 / (1e6 + 1),
        0.5,
    ),
    kind(
        "table",
        lambda: stats.rv_discrete(values=([1, 2.5, 5], [0.5, 0.5 - 1e-7, 1e-7])),
        4,
        1e-7,
        1.75,
    ),
    kind("list", lambda: stats.poisson_binom([0.5, 1e-3, 1e-3]), 3, 5e-7, 0.502, True),
    kind("Normal", lambda: stats.Normal(mu=10, sigma=1), 15, stats.norm.sf(5), 10, True),
    kind(
        "scaled",
        lambda: 3 * stats.make_distribution(stats.gamma)(a=2),
        60,
        21 * math.exp(-20),
        6,
        True,
    ),
    kind(
        "truncate",
        lambda: stats.truncate(stats.Normal(), lb=0),
        5,
        2 * stats.norm.sf(5),
        math.sqrt(2 / math.pi),
        True,
    ),
    kind(
        "SciPy's mixture",
        lambda: stats.Mixture([stats.Normal(mu=7), stats.Normal(mu=10)]),
        15,
        stats.norm.sf(5) / 2,
        8.5,
        True,
    ),
    kind(
        "Binomial", lambda: stats.Binomial(n=20, p=0.3), 17.5, stats.binom(20, 0.3).sf(17), 6, True
    ),
    kind(
        "made discrete",
        lambda: stats.make_distribution(stats.poisson)(mu=2),
        12.5,
        stats.poisson(2).sf(12),
        2,
        True,
    ),
]
every_kind = pytest.mark.parametrize(("make", "level", "tail", "mean"), KINDS)


@pytest.mark.slow
@every_kind
def test_the_mean_and_a_far_tail(make, level, tail, mean):
    model = Draw(make())
    assert_close(desim.Crude(model).estimate("y", n=5000), mean, within=0.04)
    tuned = desim.CrossEntropy(model).estimate(Reaches("y", level), n=4000)
    assert_close(tuned, tail, within=0.1)


@pytest.mark.parametrize(("make", "level", "tail", "mean"), [KINDS[k] for k in (0, 2, 4, 7)])
def test_a_far_tail_of_a_delay(make, level, tail, mean):
    tuned = desim.CrossEntropy(Wait(make(), level)).estimate(Reaches("late", 1), n=4000)
    assert_close(tuned, tail, within=0.15)


@every_kind
def test_a_checkpoint_knows_it_again(make, level, tail, mean, tmp_path):
    options = {"n": 200, "checkpoint": tmp_path / "run"}
    first = desim.Crude(Draw(make())).estimate("y", **options)
    assert desim.Crude(Draw(make())).estimate("y", **options).value == first.value
    with pytest.raises(UsageError, match=r"model\.x"):
        desim.Crude(Draw()).estimate("y", **options)


@current_scipy
@pytest.mark.parametrize(
    "make",
    [
        lambda a: stats.Normal(mu=a),
        lambda a: stats.exp(stats.Normal(mu=a)),
        lambda a: stats.rv_histogram(([1, a], [0, 1, 2])),
        lambda a: stats.rv_discrete(values=([0, a], [0.5, 0.5])),
        lambda a: skipped(0.5, a),
    ],
)
def test_a_checkpoint_sees_a_changed_parameter(make, tmp_path):
    desim.Crude(Draw(make(1))).estimate("y", n=200, checkpoint=tmp_path / "run")
    with pytest.raises(UsageError, match=r"model\.x"):
        desim.Crude(Draw(make(2))).estimate("y", n=200, checkpoint=tmp_path / "run")


@current_scipy
def test_a_discrete_variable_of_scipys_has_steps():
    count = desim.inputs(Draw(stats.Binomial(n=10, p=0.3)))["x"]
    assert count.cdf(1.5) == pytest.approx(stats.binom(10, 0.3).cdf(1))
    assert type(Draw(stats.Binomial(n=10, p=0.3)).run()["y"]) is int


@current_scipy
def test_the_parameters_of_a_random_variable_can_be_varied():
    model = Draw(stats.Normal(mu=1, sigma=2))
    assert desim.grid(model, {"x.mu": [5]})[5].x.mean() == 5
    assert_close(desim.derivative(model, "y", "x.mu", method="likelihood_ratio"), 1, within=0.05)


def test_a_family_whose_call_was_forgotten_is_refused():
    with pytest.raises(UsageError, match=r"frozen scipy\.stats"):
        desim.inputs(Draw(stats.expon))


def test_a_partly_discrete_mixture_takes_a_tilt_with_the_same_values():
    model, late = Wait(skipped(0.7, 1), 10), Reaches("late", 1)
    tilted = desim.ImportanceSampling(model, {"x": skipped(0.1, 11)})
    assert_close(tilted.estimate(late, n=10_000), 0.3 * math.exp(-10), within=0.05)
    elsewhere = mixed(0.1, Constant(value=1), 0.9, Exponential(mean=11))
    for tilt in (elsewhere, Exponential(mean=11), desim.Poisson(mean=3)):
        with pytest.raises(UsageError, match="same discrete values"):
            desim.ImportanceSampling(model, {"x": tilt}).estimate(late)


@pytest.mark.slow
def test_a_sum_of_draws_that_are_mostly_zero():
    exact = sum(stats.binom.pmf(k, 5, 0.2) * stats.gamma(k).sf(20) for k in range(1, 6))
    tuned = desim.CrossEntropy(Sum([skipped(0.8, 1)] * 5))
    assert_close(tuned.estimate(Reaches("total", 20), n=10_000), exact, within=0.1)


def test_a_tilt_must_cover_even_a_rare_component():
    def around(*pairs):
        return mixed(0.5, Uniform(low=0, high=1), *pairs, Uniform(low=4, high=5))

    model = Draw(around(1e-8, Uniform(low=2, high=3), 0.5 - 1e-8))
    with pytest.raises(UsageError, match="misses part of the support"):
        desim.ImportanceSampling(model, {"x": around(0.5)}).estimate("y")


def test_derivatives_by_a_mixtures_parameters():
    model = Draw(mixed(0.5, Uniform(low=0, high=2), 0.5, Exponential(mean=4)))
    by_share = desim.derivative(model, "y", "x.probabilities[1]", method="likelihood_ratio")
    assert_close(by_share, 3, within=0.05)
    assert_close(desim.derivative(model, "y", "x.components[0].high"), 0.25, within=0.05)
    with pytest.raises(UsageError, match="moves the support"):
        desim.derivative(model, "y", "x.components[0].high", method="likelihood_ratio")


class Place(enum.Enum):
    WARD = "ward"
    HOME = "home"


class Crew:
    pass


@attrs.frozen
class Triage(desim.Model):
    """Counts how many of six patients go to the first of the places."""

    route: desim.Distribution = Discrete(
        values=["ward", "home", None], probabilities=[0.1, 0.6, 0.3]
    )
    gap: desim.Distribution = skipped(0.5, 1)

    def simulate(self, run):
        admitted = 0
        for _ in range(6):
            yield run.delay("gap")
            admitted += run.draw("route") == self.route.values[0]
            run.observe("admitted", admitted)
        return {"admitted": admitted, "end": run.env.now}


def triage(*values):
    return Triage(Discrete(values=values, probabilities=[0.1, 0.9]))


FULL = Reaches("admitted", 6)


def test_discrete_values_are_equally_likely_by_default():
    assert Discrete(values=["a", "b", "c", "d"]).probabilities == (0.25,) * 4
    assert Discrete(values=iter(range(7))).mean == pytest.approx(3)


TOWARDS_WARD = Discrete(values=[None, "home", "ward"], probabilities=[0.05, 0.1, 0.85])
OF_ANY_VALUES = [
    Triage(),
    triage(Place.WARD, Place.HOME),
    triage(Crew(), Crew()),
    triage({"beds": [1]}, {"beds": []}),
]


@pytest.mark.parametrize("model", OF_ANY_VALUES)
def test_any_values_read_the_stream_as_their_positions_would(model):
    numbered = Triage(attrs.evolve(model.route, values=range(len(model.route.values))))
    found, expected = (desim.replicate(each, 200)["admitted"] for each in (model, numbered))
    assert list(found) == list(expected)
    assert found.any()


@pytest.mark.parametrize(
    "estimator",
    [
        desim.ImportanceSampling(Triage(), {"route": TOWARDS_WARD}),
        desim.ImportanceSampling(Triage(), {"route": lambda past: TOWARDS_WARD}),
        desim.ImportanceSampling(
            Triage(),
            desim.LevelTilt(name="admitted", edges=[3], laws={"route": [TOWARDS_WARD] * 2}),
        ),
        desim.CrossEntropy(Triage()),
        desim.CrossEntropy(OF_ANY_VALUES[3]),
    ],
)
def test_text_under_tilts(estimator):
    assert_close(estimator.estimate(FULL, n=1500), 1e-6, within=0.06)


@pytest.mark.parametrize("method", [desim.Splitting, desim.ControlVariates, desim.QuasiMonteCarlo])
@pytest.mark.slow
def test_text_under_other_estimators(method):
    found = method(Triage()).estimate(Reaches("admitted", 2), n=4000)
    assert_close(found, stats.binom(6, 0.1).sf(1), within=0.1)


def test_a_rule_sees_the_text_that_was_drawn():
    seen = set()

    def rule(past):
        seen.add(past.get("route", "nothing"))
        return Triage().gap

    desim.ImportanceSampling(Triage(), {"gap": rule}).estimate("end", n=100)
    assert seen == {"nothing", "ward", "home", None}


def test_a_tuned_tilt_names_the_values():
    tuning = desim.CrossEntropy(Triage()).tune(FULL)
    assert "'ward'" in str(tuning.tilt)
    assert "route is 'ward' more often" in str(tuning)


@pytest.mark.parametrize(
    ("tilt", "message"),
    [
        (Discrete(values=["ward", "home"], probabilities=[0.5, 0.5]), "never gives the value None"),
        (Discrete(values=["Ward"], probabilities=[1]), "gives 'Ward', which"),
        (Discrete(values=[0, 1, 2], probabilities=[0.5, 0.25, 0.25]), "gives 0, which"),
        (desim.Poisson(mean=1), "Discrete of the same values"),
    ],
)
def test_a_tilt_of_text_must_have_the_same_values(tilt, message):
    with pytest.raises(UsageError, match=message):
        desim.ImportanceSampling(Triage(), {"route": tilt}).estimate(FULL)


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
@pytest.mark.parametrize("model", OF_ANY_VALUES)
def test_a_saved_trace_replays_any_values(model, suffix, tmp_path):
    trace = desim.trace(model, seed=3)
    assert 0 < trace.outputs["admitted"] < 6
    trace.save(path := tmp_path / f"trace.{suffix}")
    assert desim.Trace.load(path).replay(model) == trace.outputs


@pytest.mark.parametrize("model", OF_ANY_VALUES[:2])
def test_a_tuned_run_of_text_is_stored(model, tmp_path):
    options = {"n": 500, "checkpoint": tmp_path / "run"}
    first, again = (desim.CrossEntropy(model).estimate(FULL, **options) for _ in range(2))
    assert (again.value, str(again.tuning.tilt)) == (first.value, str(first.tuning.tilt))


@attrs.frozen
class Everything(desim.Model):
    kinds: dict

    def simulate(self, run):
        return {name: float(hash(run.draw(name))) for name in desim.inputs(self)}


@pytest.mark.slow
@current_scipy
def test_workers_draw_the_same():
    kinds = {each.id: each.values[0]() for each in KINDS}
    model = Everything(
        {"all": kinds, "pair": Discrete(values=[(1, 2), (3,)], probabilities=[0.5] * 2)}
    )
    np.testing.assert_equal(*(desim.replicate(model, 40, workers=w) for w in (1, 2)))


def test_text_is_no_delay():
    with pytest.raises(TypeError, match="A delay must be a number"):
        Wait(Triage().route, 1).run()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Discrete(values="ab", probabilities=[0.5, 0.5]), "must be a list"),
        (lambda: Discrete(values={"a", "b"}, probabilities=[0.1, 0.9]), "A set has none"),
        (lambda: Discrete(values=[Exponential(rate=1)], probabilities=[1]), "write Mixture"),
        (lambda: desim.Truncated(Triage().route, low=0), "does not draw numbers"),
        (lambda: desim.Truncated(skipped(0.5, 1), high=3), "Truncate its components"),
    ],
)
def test_refusals_name_the_cause(make, message):
    with pytest.raises(UsageError, match=message):
        make()
