import math
from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from desim import MRG32k3a, Permutation, Sphere, UsageError
from support.goodness_of_fit import assert_fits, assert_outcomes_fit


@pytest.mark.parametrize(("n", "k"), [(4, None), (5, 2), (3, 1)])
def test_every_permutation_is_equally_likely(n, k):
    law, every = Permutation(n=n, k=k), list(permutations(range(n), k))
    assert_outcomes_fit(law.sample(MRG32k3a(), 10_000), dict.fromkeys(every, 1 / len(every)))
    np.testing.assert_allclose(law.logpdf(every), -math.log(len(every)))


def test_a_few_out_of_very_many_need_no_list_of_them_all():
    rows = Permutation(n=10**9, k=3).sample(MRG32k3a(), 2000)
    assert_fits(rows.ravel(), stats.uniform(0, 10**9))


def test_only_arrangements_have_a_probability():
    assert np.all(Permutation(n=3, k=2).logpdf([[1, 1], [0, 3], [-1, 0], [0.5, 1]]) == -np.inf)


@pytest.mark.parametrize("dimensions", [2, 3, 10])
def test_points_are_uniform_on_the_sphere(dimensions):
    points = Sphere(dimensions=dimensions).sample(MRG32k3a(), 10_000)
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 1)
    half = (dimensions - 1) / 2  # In three dimensions this law is uniform.
    for projection in points[:, 0], points[:, -1], points.sum(axis=1) / math.sqrt(dimensions):
        assert_fits(projection, stats.beta(half, half, -1, 2))


def test_the_sphere_has_a_density_by_area():
    heights = Sphere(dimensions=3).logpdf([[0, 0.6, 0.8], [0, 0, 0.5]])
    np.testing.assert_allclose(heights, [-math.log(4 * math.pi), -np.inf])


@pytest.mark.parametrize("law", [Permutation(n=6, k=4), Sphere(dimensions=4)], ids=repr)
def test_single_variates_equal_those_drawn_together(law):
    stream = MRG32k3a()
    assert np.array_equal([law.sample(stream) for _ in range(5)], law.sample(MRG32k3a(), 5))
    assert law.sample(stream, 0).shape == (0, 4)
    assert not law._inverts


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Permutation(n=0), "n must be at least 1"),
        (lambda: Permutation(n=3, k=4), "at most n"),
        (lambda: Sphere(dimensions=1), "at least 2"),
        (lambda: Sphere(dimensions=3).ppf(0.5), "draws arrays"),
        (lambda: Permutation(n=3).logpdf([0, 1]), "length 3"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(UsageError, match=words):
        call()
