import copy
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import desim
from desim import MRG32k3a, UsageError
from desim._distributions.base import hazard_functions
from desim._distributions.from_scipy import as_distribution
from support.goodness_of_fit import assert_fits

LOG_VARIANCE = math.log(1 + (2 / 3) ** 2)
CONTINUOUS = [
    (desim.Exponential(rate=2), stats.expon(scale=0.5)),
    (desim.Exponential(mean=3), stats.expon(scale=3)),
    (desim.Erlang(k=3, rate=2), stats.gamma(3, scale=0.5)),
    (desim.Gamma(shape=0.3, rate=4), stats.gamma(0.3, scale=0.25)),
    (desim.Gamma(shape=250.5, rate=1), stats.gamma(250.5)),
    (desim.Weibull(shape=0.7, scale=2), stats.weibull_min(0.7, scale=2)),
    (desim.Weibull(shape=3, scale=2), stats.weibull_min(3, scale=2)),
    (desim.Normal(mean=-1, sd=2), stats.norm(-1, 2)),
    (
        desim.Lognormal(mean=3, sd=2),
        stats.lognorm(math.sqrt(LOG_VARIANCE), scale=3 * math.exp(-LOG_VARIANCE / 2)),
    ),
    (desim.Uniform(low=-1, high=4), stats.uniform(-1, 5)),
    (desim.Triangular(low=1, mode=2, high=5), stats.triang(0.25, 1, 4)),
    (desim.Triangular(low=1, mode=1, high=5), stats.triang(0, 1, 4)),
    (desim.Triangular(low=1, mode=5, high=5), stats.triang(1, 1, 4)),
    (as_distribution(stats.beta(3, 2, loc=1, scale=2)), stats.beta(3, 2, 1, 2)),
]
DISCRETE = [
    (desim.Bernoulli(p=0.3), stats.bernoulli(0.3)),
    (desim.DiscreteUniform(low=-3, high=7), stats.randint(-3, 8)),
    (desim.Geometric(p=0.2), stats.geom(0.2, loc=-1)),
    (desim.Poisson(mean=3.5), stats.poisson(3.5)),
    (desim.Poisson(mean=5000), stats.poisson(5000)),
    (
        desim.Discrete(values=[7, -1, 2, 7, 4], probabilities=[0.15, 0.22, 0.33, 0.3, 0]),
        stats.rv_discrete(values=([-1, 2, 7], [0.22, 0.33, 0.45]))(),
    ),
    (as_distribution(stats.binom(9, 0.4)), stats.binom(9, 0.4)),
]
Q = np.array([1e-6, 0.013, 0.21, 0.49, 0.61, 0.93, 1 - 1e-6])


def laws(pairs):
    return pytest.mark.parametrize(("law", "reference"), pairs, ids=[repr(p[0]) for p in pairs])


@laws(CONTINUOUS + DISCRETE)
def test_functions_and_moments_match_scipy(law, reference):
    x = np.concatenate([reference.ppf(Q), reference.ppf(Q) + 0.37, [-50.0]])
    log_density = reference.logpmf if law.discrete else reference.logpdf
    with np.errstate(divide="ignore"):  # Older SciPy warns of the log of a probability of 0.
        expected = log_density(x)
    assert_allclose(law.logpdf(x), expected, rtol=1e-8)
    assert_allclose(law.cdf(x), reference.cdf(x), rtol=1e-8)
    assert_allclose(law.sf(x), reference.sf(x), rtol=1e-8, atol=1e-15)
    assert_allclose(np.exp(law.logsf(x)), law.sf(x), rtol=1e-12)
    assert_allclose(law.ppf(Q), reference.ppf(Q), rtol=1e-9)
    assert_allclose(law.isf(Q), reference.isf(Q), rtol=1e-9)
    assert_allclose([law.mean, law.variance], [reference.mean(), reference.var()], rtol=1e-12)
    assert law.support() == reference.support()


@laws(CONTINUOUS + DISCRETE)
def test_infinities_and_nan(law, reference):
    assert law.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert law.sf([-np.inf, np.inf]).tolist() == [1, 0]
    assert law.logpdf(-np.inf) == -np.inf
    assert np.isnan([law.cdf(np.nan), law.logpdf(np.nan), *law.ppf([-0.1, 1.1, np.nan])]).all()
    assert np.ndim(law.cdf(1)) == np.ndim(law.ppf(0.5)) == 0


@laws(CONTINUOUS + DISCRETE)
def test_sampler_fits_and_takes_one_uniform_a_variate(law, reference):
    stream, plain = MRG32k3a(), MRG32k3a()
    variates = law.sample(stream, 20_000)
    assert_fits(variates, reference)
    assert variates.dtype == (np.int64 if law.discrete else np.float64)
    plain.advance(20_000)
    assert stream.state == plain.state
    stream.reset_stream()
    assert_allclose([law.sample(stream) for _ in range(20)], variates[:20], rtol=1e-14)


@laws(CONTINUOUS + DISCRETE[1:])
def test_sampling_is_inversion(law, reference):
    assert_allclose(law.sample(MRG32k3a(), 500), reference.ppf(MRG32k3a().random(500)), rtol=1e-10)


@laws(DISCRETE)
def test_discrete_quantiles_return_to_their_values(law, reference):
    values = np.unique(reference.ppf(np.linspace(1e-6, 1 - 1e-6, 500)))
    assert np.array_equal(law.ppf(law.cdf(values)), values)
    assert np.array_equal(law.isf(law.sf(values)), values)


@laws(CONTINUOUS)
def test_scalar_hazards_and_their_inverses(law, reference):
    hazard, inverse, parameters = hazard_functions(law)
    for x in reference.ppf(Q).tolist():
        assert hazard(x, parameters) == pytest.approx(-reference.logsf(x), rel=1e-7)
        assert inverse(hazard(x, parameters), parameters) == pytest.approx(x, rel=1e-8)
    assert hazard(-1e3, parameters) == 0


@laws([pair for pair in CONTINUOUS if pair[1].support()[1] == np.inf])
def test_far_tails_keep_their_digits(law, reference):
    x = law.isf(1e-200)
    assert_allclose([law.sf(x), reference.sf(x)], 1e-200, rtol=1e-8)
    hazard, inverse, parameters = hazard_functions(law)
    assert hazard(x, parameters) == pytest.approx(200 * math.log(10))
    assert inverse(200 * math.log(10), parameters) == pytest.approx(x)


@laws(CONTINUOUS[:-1] + DISCRETE[:-1])
def test_laws_are_values(law, reference):
    law.sample(MRG32k3a())
    for twin in copy.deepcopy(law), pickle.loads(pickle.dumps(law)):
        assert (twin, hash(twin), repr(twin)) == (law, hash(law), repr(law))
        assert twin.sample(MRG32k3a()) == law.sample(MRG32k3a())


def test_bernoulli_is_one_below_p():
    ones = desim.Bernoulli(p=0.3).sample(MRG32k3a(), 100)
    assert np.array_equal(ones, MRG32k3a().random(100) < 0.3)


@pytest.mark.parametrize(
    ("law", "value"),
    [
        (desim.Constant(value=2.5), 2.5),
        (desim.Bernoulli(p=0), 0),
        (desim.Bernoulli(p=1), 1),
        (desim.Geometric(p=1), 0),
        (desim.Poisson(mean=0), 0),
        (desim.DiscreteUniform(low=4, high=4), 4),
    ],
    ids=repr,
)
def test_laws_with_one_value(law, value):
    assert set(law.sample(MRG32k3a(), 50).tolist()) == {value}
    assert (law.mean, law.variance, law.support()) == (value, 0, (value, value))
    assert (law.logpdf(value), law.cdf(value), law.sf(value), law.cdf(value - 1)) == (0, 1, 0, 0)
    assert law.ppf(0.5) == law.isf(0.5) == value


def test_index_table_agrees_with_a_binary_search_and_looks_at_few_values():
    weights = MRG32k3a(1).random(100_000) ** 8
    law = desim.Discrete(values=range(100_000), probabilities=weights / weights.sum())
    uniforms, table = MRG32k3a().random(50_000), law._atoms.table
    variates = law.sample(MRG32k3a(), 50_000)
    assert np.array_equal(variates, np.searchsorted(table.cumulative, uniforms))
    assert np.mean(variates - table._starts[(uniforms * 100_000).astype(int)]) < 1


def test_a_subclass_that_changes_the_quantiles_is_sampled_by_them():
    class Shifted(desim.Normal):
        def ppf(self, q):
            return stats.norm(100).ppf(q)

    assert_fits(Shifted(mean=0, sd=1).sample(MRG32k3a(), 1000), stats.norm(100))


@pytest.mark.parametrize(
    ("kind", "parameters", "words"),
    [
        ("Exponential", {}, "either rate= or mean="),
        ("Exponential", {"rate": 1, "mean": 1}, "either rate= or mean="),
        ("Exponential", {"rate": 0}, "rate must be greater than 0"),
        ("Exponential", {"mean": math.nan}, "mean must be a finite number"),
        ("Erlang", {"k": 1.5, "rate": 1}, "k must be a whole number"),
        ("Gamma", {"shape": -1, "rate": 1}, "shape"),
        ("Weibull", {"shape": 1, "scale": math.inf}, "scale"),
        ("Normal", {"mean": "0", "sd": 1}, "mean"),
        ("Normal", {"mean": 0, "sd": 0}, "sd"),
        ("Lognormal", {"mean": 0, "sd": 1}, "mean"),
        ("Uniform", {"low": 1, "high": 1}, "greater than low"),
        ("Triangular", {"low": 0, "mode": 3, "high": 2}, "mode"),
        ("Constant", {"value": math.nan}, "finite"),
        ("Bernoulli", {"p": 1.1}, "at most 1"),
        ("DiscreteUniform", {"low": 2, "high": 1}, "at least low"),
        ("Geometric", {"p": 0}, "greater than 0"),
        ("Poisson", {"mean": -1}, "at least 0"),
        ("Discrete", {"values": [1, 2], "probabilities": [1]}, "2 values"),
        ("Discrete", {"values": [1, 2], "probabilities": [0.5, 0.6]}, "sum to 1"),
        ("Discrete", {"values": [1, 2], "probabilities": [1.5, -0.5]}, "at least 0"),
        ("Discrete", {"values": [], "probabilities": []}, "at least one value"),
    ],
)
def test_bad_parameters(kind, parameters, words):
    with pytest.raises(UsageError, match=words):
        getattr(desim, kind)(**parameters)


def test_a_call_in_the_style_of_numpy_is_told_the_names():
    with pytest.raises(TypeError, match=r"Exponential takes .* by name.* It takes rate=, mean=\."):
        desim.Exponential(5)
    with pytest.raises(TypeError, match=r"Normal has no parameter std\. It takes mean=, sd=\."):
        desim.Normal(mean=1, std=2)


@pytest.mark.parametrize(
    ("law", "words"),
    [(stats.norm(0, -1), "out of range"), (stats.norm([0, 1]), "array"), (stats.norm, "frozen")],
)
def test_bad_scipy_laws(law, words):
    with pytest.raises(UsageError, match=words):
        as_distribution(law)
