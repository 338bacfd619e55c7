import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import desim
from desim import Constant, Exponential, Mixture, Normal, Poisson, Uniform, UsageError
from desim._distributions.interface import hazard, inverse_hazard, with_changes


def mixed(*pairs):
    return Mixture(components=pairs[1::2], probabilities=pairs[::2])


HYPEREXPONENTIAL = mixed(0.9, Exponential(mean=1), 0.1, Exponential(mean=20))
CONTINUOUS = [
    HYPEREXPONENTIAL,
    mixed(0.5, Normal(mean=-50, sd=1), 0.5, Normal(mean=3, sd=0.001)),
    mixed(0.3, Uniform(low=0, high=1), 0.7, Uniform(low=5, high=6)),
    mixed(1 - 1e-9, desim.Gamma(shape=0.2, rate=1), 1e-9, stats.pareto(2, scale=1e3)),
    mixed(
        0.5, HYPEREXPONENTIAL, 0.5, desim.Truncated(Normal(mean=2, sd=1), low=0), 0, Poisson(mean=1)
    ),
]
SKIPPED = mixed(0.25, Constant(value=0), 0.25, Constant(value=1.5), 0.5, Exponential(mean=2))
LEVELS = np.array([1e-200, 1e-30, 1e-9, 0.001, 0.2, 0.31, 0.4999, 0.7, 0.99])


@pytest.mark.parametrize("mixture", CONTINUOUS)
def test_quantiles_invert_both_tails(mixture):
    for inverse, tail, sign in ((mixture.ppf, mixture.cdf, 1), (mixture.isf, mixture.sf, -1)):
        x = inverse(LEVELS)
        slack = sign * (1e-12 * abs(x) + 1e-300)
        assert (tail(x - slack) <= LEVELS * (1 + 1e-12)).all()
        assert (tail(x + slack) >= LEVELS * (1 - 1e-12)).all()
    assert tuple(mixture.ppf([0, 1])) == tuple(mixture.isf([1, 0])) == mixture.support()


@pytest.mark.parametrize("mixture", CONTINUOUS)
@pytest.mark.parametrize("gathered", [1e-6, 0.1, 2, 25])
def test_the_hazard_of_one_number_agrees(mixture, gathered):
    x = inverse_hazard(mixture, gathered)
    assert x == pytest.approx(mixture.isf(math.exp(-gathered)), rel=1e-7)
    assert hazard(mixture, x) == pytest.approx(-mixture.logsf(x), rel=1e-9)


def test_a_hyperexponential_has_its_known_density_and_moments():
    density = 0.9 * math.exp(-3) + 0.005 * math.exp(-0.15)
    assert HYPEREXPONENTIAL.logpdf(3) == pytest.approx(math.log(density))
    assert HYPEREXPONENTIAL.logsf(1e5) == pytest.approx(math.log(0.1) - 5000)
    assert HYPEREXPONENTIAL.mean == pytest.approx(2.9)
    assert HYPEREXPONENTIAL.variance == pytest.approx(2 * (0.9 + 40) - 2.9**2)


@pytest.mark.parametrize("mean", [3, 1e6])
def test_a_zero_inflated_count_gives_integers(mean):
    count = mixed(0.4, Constant(value=0), 0.6, Poisson(mean=mean))
    q = np.array([0.45, 0.6, 0.9, 1 - 1e-9])
    assert list(count.ppf(q)) == list(stats.poisson(mean).ppf((q - 0.4) / 0.6))
    assert list(count.ppf(count.cdf(count.ppf(q)))) == list(count.ppf(q))
    assert count.sample(desim.MRG32k3a(), 5).dtype.kind == "i"


def test_point_masses_beside_a_density():
    jump = 0.25 + 0.5 * -math.expm1(-0.75)
    assert list(SKIPPED.ppf([0.1, 0.25, jump + 1e-9, jump + 0.25])) == [0, 0, 1.5, 1.5]
    assert SKIPPED.ppf(0.3) == pytest.approx(-2 * math.log(0.9))
    assert np.exp(SKIPPED.logpdf([0, 1.5, 2])) == pytest.approx([0.25, 0.25, 0.25 / math.e])


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.floats(1e-12, 1 - 1e-12), min_size=1, max_size=6), st.integers(0, 3))
def test_a_variate_does_not_depend_on_its_neighbours(uniforms, which):
    mixture = [*CONTINUOUS[:3], SKIPPED][which]
    assert list(mixture.ppf(uniforms)) == [mixture.ppf(u) for u in uniforms]


def test_changing_one_probability_keeps_the_others_in_proportion():
    changed = with_changes(SKIPPED, **{"probabilities[0]": 0.7, "components[2].rate": 4})
    assert changed.probabilities == pytest.approx((0.7, 0.1, 0.2))
    assert changed.components[2] == Exponential(rate=4)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ((0.5, Exponential(rate=1)), "sum to 1"),
        ((1, 3.0), "Each component of a Mixture must be"),
        ((1, desim.Recorded(values=[1])), "cannot be part of a Mixture"),
        ((1, desim.Discrete(values=["a"], probabilities=[1])), "cannot be part of a Mixture"),
        ((0.5, Poisson(mean=1), 0.5, Exponential(rate=1)), "cannot be mixed with a continuous"),
    ],
)
def test_bad_mixtures_are_refused(pairs, message):
    with pytest.raises(UsageError, match=message):
        mixed(*pairs)
