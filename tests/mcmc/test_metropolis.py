import math

import numpy as np
import pytest
from scipy import signal, stats

from desim import EstimateWarning, MRG32k3a, Normal, UsageError
from desim.mcmc import metropolis_hastings
from desim.mcmc._chain import Chain
from support.goodness_of_fit import assert_fits, assert_outcomes_fit
from support.known_answers import assert_within_errors


def bell(x):
    return -np.sum(x * x) / 2


def test_a_random_walk_on_the_normal_law():
    chain = metropolis_hastings(bell, 30, n=2000, step=2.4, burn_in=200, thin=15)
    assert_fits(chain.samples, stats.norm())
    assert chain.acceptance_rate == pytest.approx(2 / math.pi * math.atan(2 / 2.4), abs=0.012)
    np.testing.assert_allclose(chain.log_densities, -(chain.samples**2) / 2)
    assert "2,000 states" in repr(chain)


def test_a_vector_chain_has_an_error_that_its_effective_size_predicts():
    scale = np.array([1.0, 10.0])
    chain = metropolis_hastings(lambda x: bell(x / scale - 3), [3, 30], n=20_000, step=1.7 * scale)
    size = chain.effective_sample_size
    assert np.all((size > 1500) & (size < 5000))
    for mean, effective in np.broadcast(chain.samples.mean(axis=0) / scale, size):
        assert_within_errors(mean, 1 / np.sqrt(effective), 3)
    assert chain.autocorrelation(5).shape == (6, 2)


def test_an_asymmetric_proposal_on_a_ring():
    weights = [1, 2, 3, 4]

    def propose(state, stream):
        return (state + (1 if stream.random() < 0.7 else -1)) % 4

    def log_proposal(state, candidate):
        return math.log(0.7 if candidate == (state + 1) % 4 else 0.3)

    chain = metropolis_hastings(
        lambda i: math.log(weights[i]),
        0,
        n=4000,
        thin=15,
        propose=propose,
        log_proposal=log_proposal,
    )
    assert_outcomes_fit(chain.samples, {i: weight / 10 for i, weight in enumerate(weights)})


def test_an_independent_proposal_on_a_half_line():
    chain = metropolis_hastings(
        lambda x: 2 * math.log(x) - x,
        1.0,
        n=3000,
        thin=8,
        propose=lambda x, stream: -3 * math.log(stream.random()),
        log_proposal=lambda x, candidate: -candidate / 3,
    )
    assert_fits(chain.samples, stats.gamma(3))


def test_burn_in_and_thinning_select_from_one_chain():
    full = metropolis_hastings(bell, 0, n=110, step=1, seed=4).samples
    part = metropolis_hastings(bell, 0, n=20, step=1, burn_in=10, thin=5, stream=MRG32k3a(4))
    assert np.array_equal(part.samples, full[14::5])


def test_a_proposal_may_change_its_argument():
    def in_place(x, stream):
        x += stream.random() - 0.5
        return x

    start = np.zeros(1)
    changed = metropolis_hastings(bell, start, n=200, propose=in_place)
    fresh = metropolis_hastings(bell, start, n=200, propose=lambda x, s: x + (s.random() - 0.5))
    assert np.array_equal(changed.samples, fresh.samples)
    assert start[0] == 0


def test_states_need_not_be_numbers():
    chain = metropolis_hastings(
        lambda word: 0.0, "a", n=50, propose=lambda word, stream: "ab"[stream.integers(0, 1)]
    )
    assert set(chain.samples) == {"a", "b"}
    assert repr(chain) == "Chain of 50 states, 100% accepted"
    with pytest.raises(UsageError, match="not numbers"):
        chain.autocorrelation()


def test_diagnostics_of_an_autoregression():
    series = signal.lfilter([1], [1, -0.8], Normal(mean=0, sd=1).sample(MRG32k3a(), 200_000))
    chain = Chain(samples=series, log_densities=series, acceptance_rate=1.0)
    np.testing.assert_allclose(chain.autocorrelation(3), 0.8 ** np.arange(4), atol=0.012)
    assert chain.effective_sample_size == pytest.approx(200_000 * 0.2 / 1.8, rel=0.1)


def test_a_stuck_chain_says_so():
    with pytest.warns(EstimateWarning, match="accepted only 0 of 500"):
        chain = metropolis_hastings(bell, 0, n=500, step=1e9)
    assert chain.effective_sample_size == 1
    assert chain.warnings[0] in repr(chain)


def shift(x, stream):
    return x + 1


@pytest.mark.parametrize(
    ("log_density", "options", "words"),
    [
        (bell, {}, "either step="),
        (bell, {"step": 1, "propose": shift}, "either step="),
        (bell, {"step": 1, "log_proposal": max}, "either step="),
        (bell, {"step": 0}, "step must be greater than 0"),
        (bell, {"step": [1, 2]}, "shape of start"),
        (bell, {"step": 1, "thin": 0}, "thin"),
        (bell, {"step": 1, "stream": 3}, "must be a RandomStream"),
        (bell, {"step": 1, "stream": MRG32k3a(), "seed": 1}, "not both"),
        (bell, {"propose": lambda x, stream: None}, "returned None"),
        (bell, {"propose": shift, "log_proposal": lambda x, y: -math.inf}, "impossible"),
        (lambda x: -math.inf, {"step": 1}, "0 at the start"),
        (lambda x: math.nan if x else 0, {"propose": shift}, r"log_density\(1\) gave nan"),
        (lambda x: math.inf, {"step": 1}, "gave inf"),
        (lambda x: np.zeros(2), {"step": 1}, "finite number"),
        (None, {"step": 1}, "must be a function"),
    ],
)
def test_bad_arguments(log_density, options, words):
    with pytest.raises(UsageError, match=words):
        metropolis_hastings(log_density, 0, n=10, **options)
