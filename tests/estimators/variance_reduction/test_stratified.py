import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import desim
from desim import Discrete, Reaches, Stratified
from desim.models import Sum
from support.known_answers import assert_close, variance

NOISE = desim.Normal(mean=0, sd=1)


def test_equal_strata_of_a_uniform_have_the_exact_variance():
    model = Sum([desim.Uniform(low=0, high=1)])
    estimate = Stratified(model, "terms[0]", strata=10).estimate("total", n=50_000)
    assert_close(estimate, 0.5, within=0.001)
    assert variance(estimate) == pytest.approx(1 / 12 / 10**2, rel=0.08)


@pytest.mark.parametrize(
    "law",
    [
        Discrete(values=(0, 10, 1e6), probabilities=(0.63, 0.37 - 1e-6, 1e-6)),
        desim.Bernoulli(p=0.013),
        desim.DiscreteUniform(low=1, high=7),
    ],
)
def test_each_value_of_a_discrete_input_is_a_stratum_however_rare(law):
    tiny = desim.Normal(mean=0, sd=1e-3)
    estimate = Stratified(Sum([law, tiny]), "terms[0]").estimate("total", n=20_000)
    assert_close(estimate, law.mean, within=1e-3)
    assert variance(estimate) < 1.3e-6


def test_a_discrete_input_with_many_values_gets_equal_strata():
    estimator = Stratified(Sum([desim.Poisson(mean=50), NOISE]), "terms[0]")
    estimate = estimator.estimate("total", n=20_000)
    assert estimator.group_size == 20
    assert_close(estimate, 50, within=3e-4)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.floats(1e-6, 1), min_size=2, max_size=8))
def test_a_function_of_a_discrete_input_alone_is_found_exactly(masses):
    law = Discrete(values=range(len(masses)), probabilities=np.divide(masses, sum(masses)))
    estimate = Stratified(Sum([law]), "terms[0]").estimate(Reaches("total", 1), n=100)
    assert estimate.value == pytest.approx(law.sf(0), abs=1e-12)


def test_groups_that_all_agree_do_not_give_an_interval_of_width_zero():
    model = Sum([desim.Uniform(low=0, high=1)])
    estimate = Stratified(model, "terms[0]").estimate(Reaches("total", 0.49999), n=1_000)
    assert estimate.std_error < 1e-12
    assert estimate.interval[0] < 0.50001 < estimate.interval[1] < 0.505


@pytest.mark.parametrize(
    ("law", "input", "options", "message"),
    [
        (NOISE, "terms[1]", {}, "no input 'terms\\[1\\]'"),
        (NOISE, ["terms[0]"], {}, "name of one input"),
        (NOISE, "terms[0]", {"strata": 1}, "at least 2"),
        (NOISE, "terms[0]", {"strata": 500}, "raise n above 500"),
        (desim.Recorded(values=(1, 2)), "terms[0]", {}, "no strata"),
    ],
)
def test_bad_options_are_refused(law, input, options, message):
    with pytest.raises(desim.UsageError, match=message):
        Stratified(Sum([law]), input, **options).estimate("total", n=100)
