import numpy as np
import pytest

import desim
from desim.models import MarkovChain, RandomWalk
from support.known_answers import assert_close, assert_mean

MATRIX = np.array(
    [[0.2, 0.3, 0.4, 0.1], [0.5, 0.1, 0.1, 0.3], [0.1, 0.2, 0.3, 0.4], [0.25, 0.25, 0.25, 0.25]]
)


def test_reaching_one_set_before_another_with_and_without_a_second_matrix():
    chain = MarkovChain(MATRIX, goal=[3], avoid=[2])
    visits = np.linalg.inv(np.eye(2) - MATRIX[:2, :2])[0]
    outputs = desim.replicate(chain, 50_000, engine="compiled")
    assert_mean(outputs["reached"], visits @ MATRIX[:2, 3], within=0.01)
    assert_mean(outputs["steps"], visits.sum(), within=0.01)
    tilted = desim.ImportanceSampling(chain, chain.tilt(np.full((4, 4), 0.25)))
    assert_close(tilted.estimate("reached", n=50_000), visits @ MATRIX[:2, 3], within=0.01)


def test_the_state_after_three_steps_follows_the_cube_of_the_matrix():
    final = desim.replicate(MarkovChain(MATRIX, start=1, horizon=3), 50_000)["final"]
    for state, chance in enumerate(np.linalg.matrix_power(MATRIX, 3)[1]):
        assert_mean(final == state, chance, within=0.01)


def test_a_path_is_that_of_the_same_replication():
    chain = MarkovChain(MATRIX, goal=3)
    for replication in range(20):
        path, outputs = chain.path(5, replication), chain.run(5, replication)
        assert (path[0], path.index(3), len(path) - 1) == (0, outputs["steps"], outputs["steps"])
    assert len(MarkovChain().path()) == 101
    assert MarkovChain(MATRIX, goal=0).path() == [0]


def test_the_walk_is_the_gamblers_ruin():
    outputs = desim.replicate(RandomWalk(start=2, top=5), 100_000, engine="compiled")
    chance = (2**2 - 1) / (2**5 - 1)
    assert_mean(outputs["reached"], chance, within=0.01)
    assert_mean(outputs["steps"], 3 * (2 - 5 * chance), within=0.01)


def test_swapping_the_chances_gives_every_hit_the_same_weight():
    tilted = desim.ImportanceSampling(RandomWalk(), {"up": desim.Bernoulli(p=2 / 3)})
    estimate = tilted.estimate(desim.Reaches("position", 101), n=2_000)
    assert estimate.value * 2**100 == pytest.approx(estimate.diagnostics.hits / 2_000, rel=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MarkovChain([[0.5, 0.5], [0.3, 0.6]]), "Row 1 .* must sum to 1, not 0.9"),
        (lambda: MarkovChain([[1.5, -0.5], [0, 1]]), "entry in row 0 must be .* at least 0"),
        (lambda: MarkovChain([[0.5, 0.5]]), "square"),
        (lambda: MarkovChain([0.5, 0.5]), "sequence of probabilities"),
        (lambda: MarkovChain(MATRIX, start=4), "start must be a whole number from 0 to 3"),
        (lambda: MarkovChain(MATRIX, goal=[7]), "Each state of goal"),
        (lambda: MarkovChain(MATRIX, goal=1, avoid=1), "both goal and avoid"),
        (lambda: MarkovChain(MATRIX, horizon=-1), "horizon"),
        (lambda: MarkovChain([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]], goal=2), "get to state 1"),
        (lambda: MarkovChain(MATRIX).tilt(np.eye(3)), "4 states, but its tilt has 3"),
        (lambda: MarkovChain(MATRIX, goal=3).tilt(np.eye(4)), "may never end"),
        (lambda: RandomWalk(start=7, top=5), "start must be a whole number from 0 to 5"),
        (lambda: RandomWalk(up=desim.Poisson(mean=1)), "up must give only whole numbers from 0"),
    ],
)
def test_bad_fields_are_refused(make, message):
    with pytest.raises(desim.UsageError, match=message):
        make()


def test_a_second_matrix_that_drops_a_transition_is_refused():
    chain = MarkovChain(MATRIX, goal=3)
    with pytest.raises(desim.UsageError, match="misses part of the support"):
        desim.ImportanceSampling(chain, chain.tilt(np.eye(4)[[3, 3, 3, 3]]))
