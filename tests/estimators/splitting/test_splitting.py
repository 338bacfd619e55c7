"""Splitting against exact answers."""

import math
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import desim
from desim import Constant, Exponential, FallsTo, Reaches, Splitting
from desim._engines.simpy.particles import ReplayedParticles
from desim._estimators.splitting.rounds import offspring
from desim._sampling.particle_variates import ParticleVariates
from desim._sampling.plan import Plan
from desim._streams.source import UniformSource
from desim.models import SingleServerQueue
from support import tandem
from support.splitting_problems import (
    Counter,
    Desk,
    Insurer,
    Total,
    Walk,
    birth_death,
    erlang_queue,
)
from support.static_problems import BRIDGE, FOUR_BRANCHES, Bridge, FourBranches


def check(estimator, target, exact, *, n=1000, error=0.15):
    estimate = estimator.estimate(target, n=n, engine="simpy")
    assert estimate.relative_error < error
    assert abs(estimate.value - exact) < 4 * estimate.std_error
    assert estimate.interval[0] < estimate.value < estimate.interval[1]
    assert estimate.n == n


def supply_of(model, target, seed=0):
    source = UniformSource(seed, np.array([0]))
    return ParticleVariates(Plan(model, stop=target), source, desim.MRG32k3a(seed, 99))


def test_the_tandems_exact_answers():
    assert tandem.exact(tandem.EASY, 20) == pytest.approx(3.75944e-4, rel=1e-5)
    assert tandem.exact(tandem.HARD, 20) == pytest.approx(5.95112e-12, rel=1e-5, abs=0)


def test_tandem():
    check(Splitting(tandem.HARD), Reaches("total", 5), tandem.exact(tandem.HARD, 5))


def test_two_particles_a_run_are_unbiased_though_scores_tie():
    exact = birth_death(4, 3.0, 1.0, lambda _: 2.0)
    estimator = Splitting(SingleServerQueue(horizon=3.0), particles=2)
    check(estimator, Reaches("length", 4), exact, n=3000, error=0.07)


def test_erlang_service():
    model = SingleServerQueue(service=desim.Erlang(k=3, rate=6.0), horizon=4.0)
    check(Splitting(model), Reaches("length", 7), erlang_queue(7, 4.0, 1.0, 3, 6.0))


def test_reneging_with_observations_in_finally():
    exact = birth_death(5, 2.0, 1.0, lambda present: 1.0 + 0.5 * present)
    check(Splitting(Desk(horizon=2.0)), Reaches("present", 5), exact)


def test_a_walk_without_time():
    check(Splitting(Walk()), Reaches("place", 14), 1 / (2**14 - 1))


def test_a_real_level_that_falls_by_large_jumps():
    model = Insurer(capital=5.0)
    check(Splitting(model), FallsTo("reserve", 0), model.ruin())


def test_a_real_level_that_falls_by_small_steps():
    model = Insurer(gap=Exponential(rate=0.75), capital=12.0, rich=25.0)
    guided = Splitting(model, importance=lambda levels, time: -levels["reserve"])
    check(guided, FallsTo("reserve", 0), model.ruin(), n=500)


LIVES = [
    desim.Weibull(shape=1.5, scale=2.0),
    desim.Geometric(p=0.6),
    desim.PoissonProcess(times=(0, 2, 4, 5), rates=(1.5, 0.0, 3.0)),
    desim.PoissonProcess(times=(0, 1, 2), rates=(0.5, 2.0), repeat=True),
    stats.lomax(3.0),
]


@pytest.mark.parametrize("life", LIVES, ids=lambda law: type(law).__name__)
def test_only_what_remains_of_a_running_delay_can_set_clones_apart(life):
    model = Counter(tick=Constant(value=1), life=life)
    guided = Splitting(model, importance=lambda levels, time: levels["ticks"])
    check(guided, Reaches("ticks", 6), life.sf(6))


@pytest.mark.parametrize(
    ("law", "age"),
    [
        (desim.Erlang(k=3, rate=1.0), 30.0),
        (desim.Lognormal(mean=1.0, sd=2.0), 3.0),
        (desim.Uniform(low=1.0, high=4.0), 0.5),
        (desim.Truncated(Exponential(rate=1.0), high=9.0), 5.0),
    ],
    ids=repr,
)
def test_a_running_delay_is_redrawn_from_its_conditional_law(law, age):
    supply = supply_of(Counter(life=law), None)
    lengths = np.array([supply.redrawn("life", 2.0, 2.0 + age, age + 1, 1.0) for _ in range(1000)])
    assert stats.kstest(law.sf(lengths) / law.sf(age), "uniform").pvalue > 1e-3


def test_a_delay_that_ends_now_but_for_rounding_is_not_still_running():
    supply = supply_of(
        Counter(life=desim.Discrete(values=(0.1, 1), probabilities=(0.9, 0.1))), None
    )
    assert (0.7 + 0.1) - 0.7 < 0.1
    assert {supply.redrawn("life", 0.7, 0.7 + 0.1, 1, 1.0) for _ in range(200)} == {1}


def test_a_delay_sampled_by_rejection():
    life = desim.Rejection(density=lambda x: math.exp(-x), hat=Exponential(rate=0.5), bound=2.0)
    check(Splitting(Counter(life=life)), Reaches("ticks", 6), 2.0**-6)


def test_recorded_delays_replay():
    ticks = desim.Recorded(values=(0.5, 2.0, 1.0, 1.5, 1.0), at_end="wait")
    model = Counter(tick=ticks, life=Exponential(rate=1.0))
    check(Splitting(model), Reaches("ticks", 5), math.exp(-6))


def test_a_record_that_ends_the_run():
    arrivals = desim.Recorded(times=(1, 2, 3, 4, 5), at_end="stop")
    model = SingleServerQueue(arrival=arrivals, service=Exponential(rate=1.5))
    check(Splitting(model), Reaches("length", 5), math.exp(-6))


@attrs.frozen
class Shuffles(desim.Model):
    """Counts shuffles in a row that start with 0, and overwrites each."""

    order: desim.Distribution = desim.Permutation(n=3)
    observes: bool = True

    def simulate(self, run):
        streak = 0
        while (order := run.draw("order"))[0] == 0:
            order[:] = 1
            streak += 1
            if self.observes:
                run.observe("streak", streak)
        return {"streak": streak}


def test_vectors_that_the_model_overwrites():
    check(Splitting(Shuffles()), Reaches("streak", 6), 3.0**-6)


def test_vectors_and_ties_in_a_returned_output():
    check(Splitting(Shuffles(observes=False)), Reaches("streak", 3), 3.0**-3)


@pytest.mark.parametrize(
    ("model", "target", "exact"),
    [
        (Bridge(), Reaches("shortest", 2), BRIDGE),
        (FourBranches(), FallsTo("margin", 0), FOUR_BRANCHES),
        *[
            (Total(observes=when), Reaches("total", 25), stats.gamma.sf(25, 10))
            for when in ("", "each", "end")
        ],
    ],
    ids=["bridge", "branches", "returned", "partial sums", "observed at the end"],
)
def test_scores_known_only_at_the_end(model, target, exact):
    check(Splitting(model), target, exact, n=2000)


def test_importance_sees_levels_and_time():
    def importance(levels, time):  # `busy` is observed before `length` has a value.
        return levels["length"] + 0.1 * levels["busy"] - time

    estimator = Splitting(SingleServerQueue(horizon=3.0), importance=importance)
    check(estimator, Reaches("length", 7), birth_death(7, 3.0, 1.0, lambda _: 2.0))


def test_importance_can_lead_to_a_returned_output():
    class Reported(Walk):
        def simulate(self, run):
            place = 1
            while 0 < place < 12:
                run.observe("place", place)
                place += 1 if run.draw("up") else -1
            return {"last": place}

    estimator = Splitting(Reported(), importance=lambda levels, time: levels["place"])
    check(estimator, Reaches("last", 12), 1 / (2**12 - 1))


@pytest.mark.parametrize("observes", [True, False])
def test_the_models_own_likelihood_ratio_counts(observes):
    @attrs.frozen
    class Tilted(desim.Model):
        heads: desim.Distribution = desim.Bernoulli(p=0.6)

        def simulate(self, run):
            streak = 0
            while streak < 8 and run.draw("heads"):
                streak = run.state["streak"] = streak + 1
                if observes:
                    run.observe("streak", streak)
            return {"streak": streak}

        def log_likelihood_ratio(self, run):
            return run.state.get("streak", 0) * math.log(0.1 / 0.6)

    check(Splitting(Tilted()), Reaches("streak", 8), 1e-8, n=2000)


@pytest.mark.parametrize("observes", ["", "end"])
def test_common_and_sure_events(observes):
    estimator = Splitting(Total(term=desim.Uniform(low=0, high=1), terms=1, observes=observes))
    check(estimator, Reaches("total", 0.1), 0.9, error=0.02)
    check(estimator, FallsTo("total", 0.4), 0.4, error=0.08)
    sure = estimator.estimate(Reaches("total", 0), n=1000)
    assert (sure.value, sure.std_error, sure.interval[1]) == (1, 0, 1)
    assert 0.99 < sure.interval[0] < 1


@pytest.mark.parametrize(
    ("model", "target", "workers"),
    [(Desk(horizon=1.0), Reaches("present", 3), 2), (Bridge(), Reaches("shortest", 1), 1)],
)
def test_workers_change_nothing(model, target, workers):
    estimator = Splitting(model)
    with ThreadPoolExecutor(2) as threads:
        estimates = [
            estimator.estimate(target, n=500, seed=3, **how)
            for how in ({}, {"workers": workers}, {"executor": threads})
        ]
    assert len({(each.value, each.std_error) for each in estimates}) == 1
    assert estimator.estimate(target, n=500, seed=4).value != estimates[0].value


def test_relative_error():
    estimate = Splitting(Walk()).estimate(Reaches("place", 6), relative_error=0.03)
    assert 4000 <= estimate.n < 12_000
    assert estimate.relative_error <= 0.03
    assert abs(estimate.value - 1 / 63) < 4 * estimate.std_error


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 1000), st.integers(0, 3))
def test_a_clone_shares_its_parents_past(seed, level):
    model = Desk(arrival=Exponential(rate=6.0), service=desim.Weibull(shape=0.7, scale=1.0))
    plan, source = Plan(model, stop=Reaches("present", 8)), UniformSource(seed, np.array([0]))
    particles = ReplayedParticles(plan, source, desim.MRG32k3a(seed, 99), None)
    parent = particles.start()
    clone = particles.clone(parent.branch_point(level))
    assert clone.crossings[0] == parent.crossings[level]
    assert clone.tapes != parent.tapes


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 50), st.integers(0, 500))
def test_clones_are_shared_evenly(parents, clones):
    counts = offspring(parents, clones, desim.MRG32k3a())
    assert counts.sum() == clones
    assert np.ptp(counts) <= 1
