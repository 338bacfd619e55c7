from itertools import permutations

import numpy as np
import pytest

from desim import MRG32k3a, Normal
from desim.optimize import NormalFamily, maximize, minimize
from support.search_problems import FT53, GAMES, max_cut, play, read_ft53, shortest_tour


@pytest.mark.parametrize("game", GAMES)
def test_secrets_are_found_at_the_defaults(game):
    assert sum(play(game, seed)[0] for seed in range(20)) >= 19


def test_the_adaptive_variant_grows_small_rounds_and_finds_the_secret():
    solved, result = play(
        "Mastermind with repeats", 0, adaptive=True, round_size=300, max_round_size=1000
    )
    assert solved
    assert result.success
    assert (result.history.round_size.min(), result.history.round_size.max()) == (300, 1000)


def test_max_cut():
    result = max_cut(0)
    assert result.fun == 28
    assert result.x.tolist() in ([1, 1, 0, 0, 0], [0, 0, 1, 1, 1])


def test_a_small_tour_is_the_best_of_all():
    distances = MRG32k3a(1).random(64).reshape(8, 8)
    every = np.array([(0, *rest) for rest in permutations(range(1, 8))])
    best = every[distances[every, np.roll(every, -1, axis=1)].sum(axis=1).argmin()]
    assert shortest_tour(distances, 0).x.tolist() == best.tolist()


@pytest.mark.skipif(not FT53.exists(), reason="TSPLIB's ft53.atsp is not in ../shared/data")
def test_ft53():
    result = shortest_tour(read_ft53(), 0)
    assert sorted(result.x) == list(range(53))
    assert 6905 <= result.fun <= 1.04 * 6905


def test_real_and_whole_variables_with_an_optimum_on_a_bound():
    family = NormalFamily(bounds=[(-5, 5)] * 3 + [(2, 2)], integer=[False, True, False, False])
    result = minimize(lambda x: ((x - [1, 2.3, 9, 0]) ** 2).sum(axis=1), family, vectorized=True)
    np.testing.assert_allclose(result.x, [1, 2, 5, 2], atol=1e-4)
    assert result.success


def test_an_optimum_far_from_the_start():
    family = NormalFamily(bounds=[(-np.inf, np.inf)] * 2, mean=0, sd=1)
    result = minimize(lambda x: ((x - 500) ** 2).sum(axis=1), family, vectorized=True)
    np.testing.assert_allclose(result.x, 500, atol=1e-6)


def test_the_higher_of_two_peaks():
    def peaks(x):
        return np.exp(-((x[0] - 2) ** 2)) + 0.8 * np.exp(-((x[0] + 2) ** 2))

    assert maximize(peaks, NormalFamily(bounds=[(-8, 6)])).x[0] == pytest.approx(2, abs=1e-4)


def test_a_noisy_objective_is_asked_once_a_round_and_its_family_finds_the_optimum():
    noise, batches = MRG32k3a(1), []

    def profit(policies):
        batches.append(len(policies))
        shock = Normal(mean=0, sd=1).sample(noise, 1)  # Common to the round.
        own = Normal(mean=0, sd=0.1).sample(noise, len(policies))
        return shock + own - (((policies - [55, 0.3]) / [10, 0.1]) ** 2).sum(axis=1)

    family = NormalFamily(bounds=[(0, 150), (0, 1)], integer=[True, False])
    result = maximize(profit, family, vectorized=True, max_rounds=40)
    assert batches == [100] * result.nit
    assert np.all(abs(result.family.mean - [55, 0.3]) < [2, 0.02])
