import math
from itertools import permutations

import numpy as np
import pytest

from desim import MRG32k3a, UsageError
from desim.mcmc import MallowsHamming, metropolis_hastings
from support.goodness_of_fit import assert_outcomes_fit
from support.known_answers import assert_mean, assert_within_errors

SMALL = [
    MallowsHamming(centre=[2, 0, 3, 1], concentration=0.8),
    MallowsHamming(centre=[3, 1], concentration=1.2, symbols=4),
    MallowsHamming(centre=[4, 0, 2], concentration=0.5, symbols=5),
    MallowsHamming(centre=[0, 1, 2], concentration=0),
]


def enumerated(law):
    every = np.array(list(permutations(range(law.symbols), len(law.centre))))
    distances = (every != law.centre).sum(axis=1)
    weights = np.exp(-law.concentration * distances)
    return every, distances, weights / weights.sum()


def table(law):
    every, _, probabilities = enumerated(law)
    return dict(zip(map(tuple, every.tolist()), probabilities, strict=True))


@pytest.mark.parametrize("law", SMALL, ids=repr)
def test_formulas_and_the_exact_sampler_match_enumeration(law):
    every, distances, probabilities = enumerated(law)
    np.testing.assert_allclose(np.exp(law.logpdf(every)), probabilities)
    assert law.mean_distance == pytest.approx(distances @ probabilities)
    assert law.logpdf([0] * len(law.centre)) == -math.inf
    assert_outcomes_fit(law.sample(MRG32k3a(), 50_000), table(law))


@pytest.mark.parametrize("law", SMALL, ids=repr)
def test_the_metropolis_chain_matches_enumeration(law):
    def log_density(x):
        return -law.concentration * np.count_nonzero(x != law.centre)

    start = np.array(law.centre)
    chain = metropolis_hastings(log_density, start, propose=law.propose, n=1500, thin=20)
    assert_outcomes_fit(chain.samples, table(law))


def test_an_asymmetric_chain_on_arrangements_matches_enumeration():
    law = SMALL[1]
    other = MallowsHamming(centre=[0, 1], concentration=0.7, symbols=4)
    target, offered = table(law), table(other)
    offers = iter(map(tuple, other.sample(MRG32k3a(1), 60_000).tolist()))
    chain = metropolis_hastings(
        lambda x: math.log(target[x]),
        law.centre,
        propose=lambda x, stream: next(offers),
        log_proposal=lambda x, candidate: math.log(offered[candidate]),
        n=3000,
        thin=20,
    )
    assert_outcomes_fit(chain.samples, target)


@pytest.mark.parametrize("symbols", [10, 12])
@pytest.mark.parametrize("concentration", [0.5, 2.0])
def test_the_fit_recovers_centre_and_concentration(symbols, concentration):
    centre = [3, 9, 0, 5, 1, 8, 2, 7, 6, 4]
    law = MallowsHamming(centre=centre, concentration=concentration, symbols=symbols)
    samples = law.sample(MRG32k3a(), 5000)
    fitted = MallowsHamming.fit(samples, symbols=symbols)
    distances = (samples != centre).sum(axis=1)
    std_error = 1 / math.sqrt(5000 * distances.var())  # From Fisher's information.
    assert fitted.centre == law.centre
    assert_within_errors(fitted.concentration, std_error, concentration, error_below=0.015)
    assert fitted.mean_distance == pytest.approx(distances.mean())


def test_the_fit_at_both_extremes():
    assert MallowsHamming.fit(list(permutations(range(4)))).concentration == pytest.approx(0)
    certain = MallowsHamming.fit([[2, 0]] * 3, symbols=3)
    assert certain == MallowsHamming(centre=[2, 0], concentration=math.inf, symbols=3)
    assert certain.sample(MRG32k3a(), 5).tolist() == [[2, 0]] * 5
    assert certain.logpdf([[2, 0], [0, 2]]).tolist() == [0, -math.inf]


def test_long_arrangements_do_not_overflow():
    law = MallowsHamming(centre=range(500), concentration=6, symbols=600)
    distances = (law.sample(MRG32k3a(), 400) != law.centre).sum(axis=1)
    assert_mean(distances, law.mean_distance, error_below=2.5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: MallowsHamming(centre=[0, 0], concentration=1), "distinct"),
        (lambda: MallowsHamming(centre=[1, 2], concentration=1), "from 0 to 1"),
        (lambda: MallowsHamming(centre=[], concentration=1), "centre"),
        (lambda: MallowsHamming(centre=[0], concentration=-1), "at least 0"),
        (lambda: MallowsHamming(centre=[0], concentration=math.nan), "must be a number"),
        (lambda: MallowsHamming.fit([]), "one or more"),
        (lambda: MallowsHamming.fit([[0, 1], [0]]), "equal length"),
        (lambda: MallowsHamming.fit([[0, 1], [0, 2]]), "Row 1 .* give symbols="),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(UsageError, match=words):
        call()
