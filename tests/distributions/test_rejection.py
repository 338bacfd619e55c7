import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import desim
from desim import MRG32k3a, Rejection, UsageError
from support.goodness_of_fit import assert_fits
from support.known_answers import assert_within_errors

FLAT = desim.Uniform(low=0, high=1)


def beta(x):
    return 12 * x**2 * (1 - x)


def bell(x):
    return math.exp(-x * x / 2)


class Counted(MRG32k3a):
    drawn = 0

    def random(self, size=None):
        self.drawn += size or 1
        return super().random(size)


CASES = {
    "flat": (Rejection(beta, hat=FLAT, bound=16 / 9), stats.beta(3, 2), 16 / 9),
    "one step": (Rejection.stepped(beta, edges=[0, 1]), stats.beta(3, 2), 16 / 9),
    "three steps": (
        Rejection.stepped(beta, edges=[0, 0.281023, 0.89538, 1]),
        stats.beta(3, 2),
        0.281023 * beta(0.281023) + 0.614357 * 16 / 9 + 0.10462 * beta(0.89538),  # 1.38897
    ),
    "given steps": (
        Rejection.stepped(beta, edges=[0, 0.5, 1], heights=[1.5, 2]),
        stats.beta(3, 2),
        1.75,
    ),
    "unnormalised": (
        Rejection(bell, hat=desim.Exponential(rate=1), bound=math.exp(0.5)),
        stats.halfnorm(),
        math.sqrt(2 * math.e / math.pi),
    ),
    "SciPy hat": (
        Rejection(bell, hat=stats.cauchy(), bound=2 * math.pi * math.exp(-0.5)),
        stats.norm(),
        math.sqrt(2 * math.pi / math.e),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_variates_fit_and_trials_are_accepted_at_the_known_rate(case):
    law, reference, trials = CASES[case]
    stream, n = Counted(), 1000 if case == "SciPy hat" else 5000
    assert_fits(law.sample(stream, n), reference)
    assert 1 / law.acceptance_rate == pytest.approx(trials, rel=1e-9)
    assert_within_errors(stream.drawn / 2 / n, math.sqrt(trials * (trials - 1) / n), trials)


@pytest.mark.parametrize("case", CASES)
def test_functions_are_those_of_the_normalised_density(case):
    law, reference, _ = CASES[case]
    q = np.array([0, 1e-6, 0.3, 0.9, 1])
    x = np.array([*reference.ppf(q[1:-1]), -math.inf, math.inf])
    for name in "cdf", "sf":
        assert_allclose(getattr(law, name)(x), getattr(reference, name)(x), rtol=1e-8)
    assert_allclose(law.logpdf(x), reference.logpdf(x), rtol=1e-8, atol=1e-10)
    assert_allclose(law.ppf(q), reference.ppf(q), rtol=1e-8)
    assert_allclose(law.isf(q), reference.isf(q), rtol=1e-8)
    assert math.isnan(law.cdf(math.nan))
    assert not law._inverts


def test_single_variates_equal_those_drawn_together():
    law, stream = CASES["three steps"][0], MRG32k3a()
    assert [law.sample(stream) for _ in range(9)] == law.sample(MRG32k3a(), 9).tolist()


def test_a_spike_that_the_first_look_misses_is_caught_while_sampling():
    law = Rejection(lambda x: 5 if 0.503 < x < 0.513 else 1, hat=FLAT, bound=1)
    with pytest.raises(UsageError, match=r"hat is below the density at 0\.5"):
        law.sample(MRG32k3a(), 2000)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Rejection(beta, hat=FLAT, bound=1.7), "hat is below the density"),
        (lambda: Rejection.stepped(beta, edges=[0, 0.5, 1], heights=[1, 2]), "hat is below"),
        (
            lambda: Rejection(stats.cauchy.pdf, hat=desim.Normal(mean=0, sd=1), bound=1000),
            "hat is below",
        ),
        (lambda: Rejection(lambda x: math.nan, hat=FLAT, bound=1), "is nan"),
        (lambda: Rejection(lambda x: -x, hat=FLAT, bound=1), "at least 0"),
        (lambda: Rejection(lambda x: None, hat=FLAT, bound=1), "is None"),
        (lambda: Rejection(lambda x: 0, hat=FLAT, bound=1).sample(MRG32k3a()), "density is 0"),
        (lambda: Rejection(beta, hat=FLAT, bound=1e12).sample(MRG32k3a()), "Only 1e-12"),
        (lambda: Rejection(FLAT, hat=FLAT, bound=1), "must be a function"),
        (lambda: Rejection(beta, hat=desim.Poisson(mean=1), bound=1), "continuous"),
        (lambda: Rejection(beta, hat=FLAT, bound=0), "bound"),
        (lambda: Rejection.stepped(beta, edges=[0, 1, 0.5]), "increasing"),
        (lambda: Rejection.stepped(beta, edges=[0, math.inf]), "finite"),
        (lambda: Rejection.stepped(beta, edges=[0, 1], heights=[2, 2]), "need 1 heights"),
        (lambda: Rejection.stepped(stats.beta(0.5, 1).pdf, edges=[0, 1]), "finite height"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(UsageError, match=words):
        call()
