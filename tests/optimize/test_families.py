import math
from itertools import pairwise, permutations, product

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from desim import MRG32k3a, UsageError
from desim.optimize import (
    BernoulliFamily,
    CategoricalFamily,
    MallowsFamily,
    NormalFamily,
    TourFamily,
    maximize,
)
from support.goodness_of_fit import assert_fits, assert_outcomes_fit


def test_categorical_places_follow_their_own_probabilities():
    family = CategoricalFamily(length=2, symbols=[2, 3]).updated(np.array([[0, 2], [0, 1]]), 0.4)
    first, second = [0.7, 0.3], [0.2, 0.4, 0.4]
    law = {(i, j): first[i] * second[j] for i, j in product(range(2), range(3))}
    assert_outcomes_fit(family.sample(MRG32k3a(), 10_000), law)


@pytest.mark.slow
def test_tours_follow_the_transition_matrix():
    family = TourFamily(cities=4).updated(np.array([[0, 2, 1, 3], [0, 2, 3, 1]]), 0.6)
    chances = family.probabilities
    np.testing.assert_allclose(chances[0], [0, 0.4 / 3, 0.6 + 0.4 / 3, 0.4 / 3])
    law = {}
    for walk in permutations(range(4)):
        steps = enumerate(pairwise(walk), 1)
        chance = math.prod(chances[a, b] / chances[a, walk[i:]].sum() for i, (a, b) in steps)
        tour = walk[walk.index(0) :] + walk[: walk.index(0)]
        law[tour] = law.get(tour, 0) + chance / 4
    assert_outcomes_fit(family.sample(MRG32k3a(), 20_000), law)


def test_tours_get_out_of_dead_ends():
    family = TourFamily(cities=6)
    family.probabilities = np.eye(6)[[1, 0, 3, 2, 5, 4]]
    assert np.all(np.sort(family.sample(MRG32k3a(), 200), axis=1) == np.arange(6))


def test_the_mallows_family_starts_uniform_and_moves_to_its_elite():
    family = MallowsFamily(length=2, symbols=3)
    uniform = dict.fromkeys(permutations(range(3), 2), 1 / 6)
    assert_outcomes_fit(family.sample(MRG32k3a(), 6000), uniform)
    law = family.updated(np.array([[2, 0]]), 0.7).law
    assert law.centre == (2, 0)
    assert law.mean_distance == pytest.approx(0.3 * 2 * 2 / 3)


def test_normal_variables_are_truncated_and_whole_ones_share_out_their_ends():
    family = NormalFamily(bounds=[(0, 4), (0.5, 4)], integer=[False, True], mean=1, sd=[2, 1e6])
    real, whole = family.sample(MRG32k3a(), 10_000).T
    assert_fits(real, stats.truncnorm(-0.5, 1.5, 1, 2))
    assert_fits(whole, stats.randint(1, 5))
    assert NormalFamily(bounds=[(0, 4)], integer=True).sample(MRG32k3a(), 3).dtype == np.int64


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(-1e9, 1e9), st.floats(1, 1e6), st.booleans(), st.sampled_from([-1, 1]))
def test_a_search_stays_within_its_bounds(low, width, integer, slope):
    def objective(x):
        assert np.all((x >= low) & (x <= low + width))
        return slope * x[:, 0]

    family = NormalFamily(bounds=[(low, low + width)], integer=integer)
    result = maximize(objective, family, vectorized=True)
    assert result.success
    assert abs(result.x[0] - (low + width * (slope > 0))) <= integer + 1e-5 * width


@pytest.mark.parametrize(
    "family",
    [
        CategoricalFamily(length=1, symbols=1),
        MallowsFamily(length=1),
        TourFamily(cities=1),
        TourFamily(cities=2),
        NormalFamily(bounds=[(0, 0)]),
        NormalFamily(bounds=[(-0.5, 0.5)], integer=True),
    ],
    ids=repr,
)
def test_a_space_of_one_candidate(family):
    result = maximize(lambda x: x[0], family)
    assert (result.fun, result.success) == (0, True)


@pytest.mark.parametrize(
    "make",
    [
        lambda: BernoulliFamily(length=0),
        lambda: CategoricalFamily(length=3, symbols=0),
        lambda: MallowsFamily(length=5, symbols=4),
        lambda: TourFamily(cities=0),
        lambda: NormalFamily(bounds=[]),
        lambda: NormalFamily(bounds=[(0, 1), (3, 2)]),
        lambda: NormalFamily(bounds=[(0.2, 0.8)], integer=True),
    ],
)
def test_an_empty_search_space(make):
    with pytest.raises(UsageError, match="search space is empty"):
        make()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": (0, 1)}, "pair for each variable"),
        ({"bounds": [(0, math.nan)]}, "must be a number"),
        ({"bounds": [(0, math.inf)]}, "give mean= and sd="),
        ({"mean": 2}, "mean must be at most 1"),
        ({"sd": 0}, "sd must be greater than 0"),
        ({"sd": [1, 1]}, "one for each of the 1 variables"),
        ({"integer": [0]}, "True, False"),
    ],
)
def test_bad_normal_families(options, words):
    with pytest.raises(UsageError, match=words):
        NormalFamily(**{"bounds": [(0, 1)]} | options)
