"""What controls, antithetic pairs, strata and quasi-Monte Carlo must all do."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from scipy import special

import desim
from desim import ConditionalMC, Exponential, Reaches
from desim.models import Sum
from support.known_answers import assert_close

PAIR = Sum([Exponential(rate=1)] * 2)
MAKERS = {
    "ControlVariates": desim.ControlVariates,
    "Antithetic": desim.Antithetic,
    "Stratified": lambda model: desim.Stratified(model, "terms[0]"),
    "QuasiMonteCarlo": desim.QuasiMonteCarlo,
}
each = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


@attrs.frozen
class OwnChangeOfMeasure(desim.Model):
    """Stands for a unit exponential plus `shift`, given the rare event that it exceeds `shift`."""

    terms: tuple[desim.Distribution, ...] = (Exponential(rate=0.5),)
    shift: float = 0.0

    def simulate(self, run):
        run.state["x"] = run.draw("terms[0]")
        return {"x": run.state["x"]}

    def log_likelihood_ratio(self, run):
        return math.log(2) - run.state["x"] / 2 - self.shift


@each
@pytest.mark.parametrize("shift", [0, 600])
def test_a_models_own_weights_count(make, shift):
    estimate = make(OwnChangeOfMeasure(shift=shift)).estimate(Reaches("x", 2), n=4_000)
    assert_close(estimate, math.exp(-2 - shift), within=0.03)
    assert estimate.std_error > 0


@each
def test_it_stops_at_a_relative_error(make):
    estimate = make(PAIR).estimate(Reaches("total", 4), relative_error=0.02)
    assert_close(estimate, special.gammaincc(2, 4), within=0.022)
    assert estimate.n < 40_000


@each
def test_engines_and_workers_change_nothing(make):
    target = Reaches("total", 3)
    with ThreadPoolExecutor(2) as pool:
        ways = [{"engine": "simpy"}, {"engine": "compiled"}, {"executor": pool}]
        estimates = [make(PAIR).estimate(target, n=1_000, **way) for way in ways]
    assert len({(estimate.value, estimate.interval) for estimate in estimates}) == 1


@pytest.mark.parametrize("name", list(MAKERS)[:3])
def test_a_users_stream_is_read_even_when_inputs_share_it(name):
    estimator, target = MAKERS[name](PAIR), Reaches("total", 3)
    if name == "Stratified":
        estimator = desim.Stratified(PAIR, "terms[1]", strata=2)
    values = set()
    for seed in (1, 2):
        streams = dict.fromkeys(desim.inputs(PAIR), desim.MRG32k3a(seed))
        estimate = estimator.estimate(target, n=1_500, streams=streams)
        assert_close(estimate, special.gammaincc(2, 3), within=0.08)
        values.add((estimate.value, estimate.std_error))
    assert len(values) == 2


@each
def test_no_hits_give_a_bound_and_a_warning(make):
    with pytest.warns(desim.EstimateWarning, match="None of"):
        estimate = make(PAIR).estimate(Reaches("total", 30), n=2_048)
    assert (estimate.value, estimate.interval[0]) == (0, 0)
    assert 3 / 2_048 < estimate.interval[1] < 8 / 2_048


@each
@pytest.mark.parametrize("level", [0.12, 3, 7], ids=["few misses", "many hits", "few hits"])
def test_intervals_cover(make, level):
    exact, estimator = special.gammaincc(2, level), make(PAIR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", desim.EstimateWarning)
        estimates = [estimator.estimate(Reaches("total", level), n=256, seed=s) for s in range(25)]
    # At 95%, more than 4 misses in 25 happen less than once in a hundred.
    assert sum(not e.interval[0] <= exact <= e.interval[1] for e in estimates) <= 4


@each
def test_a_conditional_form_that_few_replications_carry_gets_a_warning(make):
    with pytest.warns(desim.EstimateWarning, match="too few to trust"):
        make(ConditionalMC(Sum())).estimate(Reaches("total", 40), n=4_000)


@each
def test_other_combinations_are_refused(make):
    for inner in (desim.Antithetic(PAIR), desim.ImportanceSampling(PAIR, {})):
        with pytest.raises(desim.UsageError, match="cannot be combined"):
            make(inner)
    with pytest.raises(desim.UsageError, match="innermost"):
        ConditionalMC(make(PAIR))
    assert "(ConditionalMC(Sum(" in repr(make(ConditionalMC(PAIR)))


def test_antithetic_pairs_have_the_exact_variance():
    estimate = desim.Antithetic(Sum([Exponential(rate=1)])).estimate("total", n=200_000)
    assert_close(estimate, 1, within=0.002)
    # The logs of u and 1 - u have covariance 1 - π²/6.
    assert estimate.n * estimate.std_error**2 == pytest.approx(2 - np.pi**2 / 6, rel=0.06)
