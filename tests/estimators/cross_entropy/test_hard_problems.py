"""Reliability, insurance and heavy tails at the defaults. A warning fails a test.

The coverage study runs these, and the costlier ones, from many seeds.
"""

import numpy as np
import pytest
from scipy import stats

import desim
from desim import CrossEntropy, EstimateWarning
from desim._distributions.from_scipy import as_distribution
from desim._estimators.cross_entropy import trials
from desim._estimators.cross_entropy.families import HazardFactor
from support.known_answers import assert_close
from support.rare import PROBLEMS, services

QUICK = ["links", "unequal_groups", "one_input", "rare_loss", "stop_loss", "lognormal_sum", "rp63"]
SLOW = ["standby", "database", "any_call_lost", "calls_lost", "pareto_ruin"]
SLOW += ["warm_spares", "imperfect_coverage", "tank", "weibull_sum", "spare_backorders"]


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)]
)
def test_a_hard_problem(name):
    model, target, exact = PROBLEMS[name]()
    assert_close(CrossEntropy(model).estimate(target, n=10_000), exact, within=0.1)


@pytest.mark.slow
def test_each_of_three_like_loans_gets_its_route():
    """They are draws of one input, and a tilt that singles out one all but never breaks another."""
    model, target, exact = PROBLEMS["credit_portfolio"]()
    assert_close(CrossEntropy(model).estimate(target, seed=1), exact, within=0.1)


@pytest.mark.slow
def test_a_tilt_that_goes_on_past_the_first_loss_is_mended():
    """From this seed it pushes on until two calls are lost, and so draws no run that loses one."""
    model, target, exact = PROBLEMS["calls_lost"]()
    assert_close(CrossEntropy(model).estimate(target, seed=19), exact, within=0.1)


@pytest.mark.slow
def test_a_minor_route_with_a_poor_tilt_brings_a_warning():
    """From this seed the small ward gets too small a share, while the whole has even weights."""
    model, target, _ = PROBLEMS["ward_overflow"]()
    with pytest.warns(
        EstimateWarning, match=r"no good tilt .* gap\[1\] is shorter.*Observe a level"
    ):
        CrossEntropy(model).tune(target, seed=9)


@pytest.mark.slow
def test_a_poor_tilt_gets_another_try():
    """From this seed, a route with 38% of the probability at first seems to have 2%."""
    model, target, exact = PROBLEMS["periodic_testing"]()
    assert_close(CrossEntropy(model).estimate(target, seed=10), exact, within=0.1)


@pytest.mark.slow
def test_a_level_for_each_route_helps(monkeypatch):
    def observe_each_ward(hospital):
        for number, ward in enumerate(hospital.wards):
            hospital.run.observe(f"ward {number}", ward.count + hospital.shared.count)

    monkeypatch.setattr(services.Hospital, "observe_occupancy", observe_each_ward)
    model, target, exact = PROBLEMS["ward_overflow"]()
    assert_close(CrossEntropy(model).estimate(target), exact, within=0.1)


@pytest.mark.slow
def test_unlike_things_that_share_an_input_bring_a_warning():
    """From this seed the estimate is 19% low, with a standard error of 5% and even weights."""
    model, target, _ = PROBLEMS["rating_migration"]()
    with pytest.warns(EstimateWarning, match=r"each draw of rerated\[\w+\].*input of its own"):
        CrossEntropy(model).tune(target, seed=6)


def test_a_stretched_power_law_gives_no_draw_that_overflows_an_integer():
    claim = as_distribution(stats.lomax(3), "claim")
    stretched = HazardFactor(claim).distribution(np.log([0.05]))
    assert stretched.sf(1000.0) == pytest.approx(claim.sf(1000.0) ** 0.05, rel=0.02)
    assert stretched.ppf(1 - 1e-9) < 1e12


def test_tuning_ends_within_its_budget_and_says_so(monkeypatch):
    monkeypatch.setattr(trials, "_MOST_BUDGET", 5000)
    model, target, _ = PROBLEMS["links"]()
    with pytest.warns(EstimateWarning, match="used up its budget.*round_size=8000"):
        tuning = CrossEntropy(model).tune(target)
    assert tuning.n < 20_000


def test_routes_get_their_shares():
    model, target, exact = PROBLEMS["links"]()
    shares = {route.description: route.share for route in CrossEntropy(model).tune(target).routes}
    assert shares == pytest.approx(
        {
            "broken[0] is 1, and broken[1] is 1": 1e-4**2 / exact,
            "broken[2] is 1, broken[3] is 1, and broken[4] is 1": 2e-3**3 / exact,
            "broken[5] is 1, broken[6] is 1, broken[7] is 1, and broken[8] is 1": 1e-2**4 / exact,
        },
        abs=0.05,
    )


@pytest.mark.slow
def test_a_trace_shows_a_route():
    model, target, _ = PROBLEMS["standby"]()
    tuning = CrossEntropy(model).tune(target)
    route = tuning.routes[0]
    assert route.description.startswith("mains fires")
    assert "no_start is 1" in route.description
    assert "mains: hazard ×" in str(tuning)
    trace = desim.trace(model, route.seed, route.replication, target=target, tilt=route.tilt)
    seen = {(record.event, record.value) for record in trace}
    assert {("no_start", 1), ("jobs", 30)} <= seen


def test_a_route_left_out_is_named_and_the_advice_helps():
    model, target, exact = PROBLEMS["links"]()
    with pytest.warns(EstimateWarning, match=r"broken\[\d\] is 1.*Set components=16"):
        CrossEntropy(model, components=1).tune(target)
    assert_close(CrossEntropy(model, components=16).estimate(target), exact, within=0.1)


@pytest.mark.slow
def test_the_check_of_tuning_sees_every_route():
    model, target, exact = PROBLEMS["unequal_groups"]()
    check = desim.check_tuning(model, target, runs=3)
    assert check.agree
    for estimate in check.estimates.values():
        assert_close(estimate, exact, within=0.1)


def test_a_mixture_reads_like_its_likeliest_tilt():
    model, target, _ = PROBLEMS["links"]()
    tilt = CrossEntropy(model).tune(target).tilt
    likeliest = tilt.components[tilt.probabilities.index(max(tilt.probabilities))]
    assert (tilt.edges, tilt.laws) == (likeliest.edges, likeliest.laws)
    assert all(tilt[name] is by_band[0] for name, by_band in tilt.laws.items())
    assert max(tilt[name].p for name in tilt.laws) > 0.5
