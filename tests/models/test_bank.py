import math
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import linalg

import desim
from desim import Constant, Discrete, Exponential, FallsTo, LevelTilt, PoissonProcess, Reaches
from desim.models import Bank
from support.known_answers import assert_close, assert_mean, variance

SHORT = Bank(
    arrival=PoissonProcess(times=(0, 8, 20), rates=(1.0, 2.0)), opens=5, short_line=2, long_line=7
)
IMPATIENT = attrs.evolve(SHORT, patience=desim.Weibull(shape=2, scale=4))
MARKOVIAN = Bank(
    arrival=Exponential(rate=1.5),
    service=Exponential(rate=0.5),
    tellers=Constant(value=2),
    patience=Exponential(rate=0.2),
    opens=0,
    closes=12,
    short_line=1,
    long_line=5,
)


def evenly(*values):
    return Discrete(values=values, probabilities=[1 / len(values)] * len(values))


TIED = attrs.evolve(
    SHORT, arrival=evenly(0, 1), service=evenly(0, 2, 3), patience=evenly(0, 1, 2, 5), closes=20
)


def markovian_abandoned(balking):
    """For MARKOVIAN, from the birth-and-death chain of the number in the bank."""
    number = np.arange(40)
    waiting = np.maximum(number - 2, 0)
    leaves = np.where(number < 2, 0.0, balking(waiting))
    reneging = 0.2 * waiting
    down, up = 0.5 * np.minimum(number, 2) + reneging, 1.5 * (1 - leaves) * (number < 39)
    rates = np.zeros((41, 41))
    rates[:40, :40] = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    rates[:40, 40] = 1.5 * leaves + reneging
    at_closing = linalg.expm(12 * rates)[0]
    return at_closing[40] + at_closing[1:40] @ np.cumsum(reneging[1:] / down[1:])


@pytest.mark.slow
def test_the_default_day_has_the_exact_means():
    outputs = desim.replicate(Bank(), 30_000, engine="compiled")
    assert_mean(outputs["abandoned"], 8.247979, within=0.02)
    assert_mean(outputs["served"], 239.252021, within=0.001)
    assert_mean(outputs["total_wait"], 341.5178, within=0.01)
    assert_mean((outputs["abandoned"] - 8.247979) ** 2, 456.41, within=0.04)


@pytest.mark.parametrize(("tellers", "exact"), [(1, 95.9965), (2, 14.7876), (3, 1.53752)])
def test_abandoned_by_number_of_tellers(tellers, exact):
    estimate = desim.Crude(Bank(tellers=Constant(value=tellers))).estimate("abandoned", n=8_000)
    assert_close(estimate, exact, within=0.02)


@pytest.mark.slow
def test_conditioning_with_strata_cuts_the_variance_about_22_times():
    estimator = desim.Stratified(desim.ConditionalMC(Bank()), "tellers")
    estimate = estimator.estimate("abandoned", n=2_000)
    assert_close(estimate, 8.247979, within=0.02)
    # The variance of 100 groups is known to about 15%.
    assert math.log(456.41 / variance(estimate)) == pytest.approx(math.log(22), abs=4 * 0.15)


@attrs.frozen
class Skittish(Bank):
    @desim.compiled
    def balking_probability(self, waiting):
        return 1 - 1 / (waiting + 2)


class Unmarked(Bank):
    def balking_probability(self, waiting):
        return 1 - 1 / (waiting + 2)


def like(kind, model):
    return kind(**attrs.asdict(model, recurse=False))


@pytest.mark.parametrize(
    ("model", "balking"),
    [
        (MARKOVIAN, lambda q: np.clip((q - 1) / 4, 0, 1)),
        (like(Skittish, MARKOVIAN), lambda q: 1 - 1 / (q + 2)),
        (
            attrs.evolve(MARKOVIAN, balking=desim.Triangular(low=0, mode=1, high=1)),
            lambda q: np.clip((q - 1) / 4, 0, 1) ** 2,
        ),
    ],
    ids=["default rule", "own rule", "own distribution"],
)
def test_reneging_and_balking_against_the_markov_chain(model, balking):
    exact = markovian_abandoned(balking)
    crude = desim.Crude(model).estimate("abandoned", n=50_000, engine="compiled")
    conditional = desim.ConditionalMC(model).estimate("abandoned", n=1_500)
    assert_close(crude, exact, within=0.005)
    assert_close(conditional, exact, within=0.02)
    assert variance(conditional) < variance(crude)


def test_the_conditional_form_takes_a_tilt():
    tilt = {"arrival": Exponential(rate=1.7)}
    estimator = desim.ImportanceSampling(desim.ConditionalMC(MARKOVIAN), tilt)
    exact = markovian_abandoned(lambda q: np.clip((q - 1) / 4, 0, 1))
    assert_close(estimator.estimate("abandoned", n=1_500), exact, within=0.02)


def test_an_unmarked_rule_runs_on_simpy_and_is_obeyed():
    estimates = [
        desim.Crude(like(kind, SHORT)).estimate("abandoned", n=50)
        for kind in (Unmarked, Skittish, Bank)
    ]
    assert [estimate.engine for estimate in estimates] == ["simpy", "compiled", "compiled"]
    assert estimates[0].value == estimates[1].value != estimates[2].value


def by_level(**options):
    return LevelTilt(name="waiting", edges=(1, 4), **options)


SMOOTH_TILTS = [
    None,
    {
        "arrival": PoissonProcess(times=(0, 25), rates=(2.5,)),
        "service": desim.Erlang(k=2, rate=0.7),
        "tellers": evenly(1, 2, 3),
        "balking": desim.Triangular(low=0, mode=0.8, high=1),
    },
    {"arrival": PoissonProcess(times=(0, 10, 20), rates=(2.0, 3.0))},
    by_level(hazards={"arrival": (1, 1.5, 2), "service": (1, 0.8, 0.5)}),
    by_level(hazards={"arrival": (1, 1.5, 2), "service": (1, 0.8, 0.5)}, limit=15),
]
TARGETS = [None, Reaches("waiting", 6), Reaches("busy", 2), FallsTo("served", 22)]


@pytest.mark.parametrize("target", TARGETS, ids=str)
@pytest.mark.parametrize("tilt", SMOOTH_TILTS)
@pytest.mark.parametrize("model", [SHORT, IMPATIENT], ids=["patient", "impatient"])
def test_the_engines_agree(model, tilt, target):
    desim.check_engines(model, target, tilt=tilt, n=15)


@pytest.mark.parametrize("target", TARGETS, ids=str)
@pytest.mark.parametrize(
    "tilt", [{"patience": Exponential(rate=0.2)}, by_level(hazards={"patience": (2, 1, 0.3)})]
)
def test_the_engines_agree_on_a_tilted_patience(tilt, target):
    desim.check_engines(IMPATIENT, target, tilt=tilt, n=25)


@pytest.mark.parametrize("target", TARGETS, ids=str)
@pytest.mark.parametrize(
    "tilt",
    [
        None,
        {
            "arrival": evenly(0, 0, 1),
            "service": evenly(0, 2, 3, 3),
            "patience": evenly(0, 1, 2, 5, 5),
        },
        by_level(
            laws={
                "arrival": (evenly(0, 1, 1), evenly(0, 1), evenly(0, 0, 1)),
                "service": (evenly(0, 0, 2, 3), evenly(0, 2, 3), evenly(0, 2, 3, 3)),
                "patience": (evenly(0, 0, 1, 2, 5), evenly(0, 1, 2, 5), evenly(0, 1, 2, 5, 5)),
            }
        ),
    ],
)
def test_the_engines_agree_on_ties(tilt, target):
    desim.check_engines(TIED, target, tilt=tilt, n=40)


def test_the_engines_agree_on_the_default_day_and_on_clockwork():
    desim.check_engines(Bank(), n=20)
    one, three = Constant(value=1), Constant(value=3)
    desim.check_engines(attrs.evolve(TIED, arrival=one, service=three, patience=three), n=20)


def watched_day(model, seed):
    """One day's outputs, and the levels that held at the end of each instant."""
    held, levels = {}, {}

    class Watched(Bank):
        def simulate(self, run):
            def observe(name, value):
                levels[name] = value
                held[run.env.now] = dict(levels)

            names = ("env", "draw", "delay", "log", "tally")
            spy = SimpleNamespace(observe=observe, **{name: getattr(run, name) for name in names})
            return super().simulate(spy) | {"end": run.env.now}

    return like(Watched, model).run(seed), held


@settings(derandomize=True, deadline=None, max_examples=60)
@given(model=st.sampled_from([IMPATIENT, TIED, MARKOVIAN]), seed=st.integers(0, 10**6))
def test_reneging_leaks_no_teller_and_loses_no_customer(model, seed):
    outputs, held = watched_day(model, seed)
    times, states = list(held), list(held.values())
    assert outputs["arrivals"] == outputs["served"] + outputs["abandoned"]
    assert all(state["busy"] <= state["tellers"] for state in states)
    assert all(state["busy"] == state["tellers"] for state in states if state["waiting"])
    assert states[-1]["busy"] == states[-1]["waiting"] == 0
    assert outputs["end"] == max(times[-1], model.closes or 20)
    area = np.diff(times) @ [state["waiting"] for state in states[:-1]]
    assert outputs["total_wait"] == pytest.approx(area)


def test_a_record_that_runs_out_ends_the_day():
    record = desim.Recorded(times=(1, 2, 3), at_end="stop")
    trace = desim.trace(Bank(arrival=record, closes=30))
    assert (trace.outputs["arrivals"], trace.outputs["served"]) == (3, 0)
    assert [record.entity for record in trace if record.event == "present"] == [1, 2, 3]


def test_a_service_that_never_ends_leaves_its_customer_present():
    model = attrs.evolve(SHORT, service=desim.Recorded(values=(1, 1), at_end="wait"))
    trace = desim.trace(model)
    present = sum(record.event == "present" for record in trace)
    assert trace.outputs["served"] == 2
    assert trace.outputs["arrivals"] == 2 + trace.outputs["abandoned"] + present


def test_the_trace_tells_each_customers_story():
    trace, stories = desim.trace(IMPATIENT, seed=1), {}
    for record in trace:
        if record.event in ("arrive", "balk", "renege", "start", "depart"):
            stories.setdefault(record.entity, []).append(record.event)
    assert len(stories) == trace.outputs["arrivals"]
    assert {" ".join(story) for story in stories.values()} <= {
        "arrive balk",
        "arrive renege",
        "arrive start depart",
    }


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"arrival": Exponential(rate=1)}, "needs closes="),
        ({"arrival": Constant(value=0), "closes": 20}, "stand still"),
        ({"tellers": evenly(0, 1)}, "tellers must give only whole numbers of at least 1"),
        ({"tellers": evenly(1, 1.5)}, "tellers must give only whole"),
        ({"tellers": 3}, "tellers must be a desim distribution"),
        ({"patience": 5}, "patience must be a distribution"),
        ({"balking": Constant(value=0.5)}, "continuous"),
        ({"opens": 400}, "before closes"),
        ({"opens": -1}, "opens must be"),
        ({"long_line": 5}, "above short_line"),
    ],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(desim.UsageError, match=message):
        Bank(**fields)


def test_the_conditional_form_needs_poisson_arrivals():
    with pytest.raises(desim.UsageError, match="needs Poisson arrivals"):
        desim.ConditionalMC(TIED).estimate("abandoned")
