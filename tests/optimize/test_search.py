import inspect
import math
import pickle
import sys

import numpy as np
import pytest

from desim import MRG32k3a, UsageError
from desim.optimize import BernoulliFamily, Family, NormalFamily, maximize, minimize

BITS = BernoulliFamily(length=12)


def test_the_result_agrees_with_the_calls_and_the_history():
    scores = []

    def ones(x):
        scores.append(x.sum())
        return scores[-1]

    result = maximize(ones, BITS)
    assert (result.fun, result.x.tolist(), result.success) == (12, [1] * 12, True)
    assert result.nfev == len(scores) == result.history.round_size.sum() == 120 * result.nit
    by_round = np.reshape(scores, (result.nit, -1))
    assert np.array_equal(result.history.best, np.maximum.accumulate(by_round.max(axis=1)))
    assert result.history.level[0] == np.sort(by_round[0])[-math.ceil(120 * math.log(12) / 12)]
    assert result.history.level[-6:].tolist() == [12] * 6
    assert "    fun: 12\n" in repr(pickle.loads(pickle.dumps(result)))
    assert np.all(BITS.probabilities == 0.5)


def test_minimising_mirrors_maximising_however_the_objective_is_called():
    high = maximize(np.sum, BITS, seed=3)
    low = minimize(lambda x: -x.sum(axis=1), BITS, vectorized=True, stream=MRG32k3a(3))
    assert np.array_equal(high.family.probabilities, low.family.probabilities)
    assert np.array_equal(high.history.level, -low.history.level)
    assert high.fun == -low.fun
    assert inspect.signature(minimize) == inspect.signature(maximize)


def test_one_round_refits_to_the_elite_and_smooths():
    powers = 2 ** np.arange(12)
    result = maximize(
        lambda x: x @ powers, BITS, round_size=50, elite_share=0.1, smoothing=0.4, max_rounds=1
    )
    candidates = BITS.sample(MRG32k3a(), 50)
    elite = candidates[np.argsort(-candidates @ powers)[:5]]
    assert np.array_equal(result.elite, elite)
    np.testing.assert_allclose(result.family.probabilities, 0.4 * elite.mean(axis=0) + 0.6 * 0.5)
    assert not result.success
    assert "max_rounds" in result.message


def test_each_way_to_stop():
    assert maximize(lambda x: 1, BITS, stall_rounds=3).nit == 4
    assert "collapsed" in maximize(np.sum, BITS, smoothing=1).message
    assert maximize(np.sum, BITS, tolerance=100).nit == 6
    stopped = minimize(np.sum, BITS, callback=lambda so_far: so_far.nit == 2)
    assert (stopped.nit, stopped.success) == (2, False)


def test_infeasible_candidates_never_join_the_elite():
    result = minimize(lambda x: x.sum() if x[:5].all() else math.inf, BITS)
    assert result.x.tolist() == [1] * 5 + [0] * 7
    assert np.isfinite(result.history.level).all()


def test_a_rare_success_among_ties_leads_the_search():
    result = maximize(lambda x: x[:5].all(), BITS)
    assert result.family.probabilities[:5].min() > 0.99


def test_an_objective_may_change_its_argument():
    def spoil(x):
        total = x.sum()
        x[:] = 0
        return total

    assert maximize(spoil, BITS).x.tolist() == [1] * 12


def test_a_family_of_the_users_own():
    class Rate(Family):
        variables = 1

        def __init__(self, mean):
            self.mean = mean

        def sample(self, stream, size):
            return -self.mean * np.log(stream.random(size))

        def updated(self, elite, smoothing):
            return Rate(smoothing * elite.mean() + (1 - smoothing) * self.mean)

    result = minimize(lambda x: abs(x - 40), Rate(1.0), max_rounds=60)
    assert result.x == pytest.approx(40, abs=0.1)


def test_the_history_plots():
    figures = pytest.importorskip("matplotlib.figure")
    history, ax = maximize(np.sum, BITS).history, figures.Figure().subplots()
    assert history.plot(ax) is ax
    assert np.array_equal([line.get_ydata() for line in ax.lines], [history.best, history.level])


def test_plotting_without_matplotlib_names_the_extra(monkeypatch):
    for name in "matplotlib", "matplotlib.axes", "matplotlib.pyplot":
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(UsageError, match="pip install matplotlib"):
        maximize(np.sum, BITS).history.plot()


def test_an_unbounded_objective():
    family = NormalFamily(bounds=[(0, math.inf)], mean=1, sd=1e140)
    with pytest.raises(UsageError, match="unbounded"):
        maximize(np.sum, family)


@pytest.mark.parametrize(
    ("objective", "options", "words"),
    [
        (lambda x: math.nan if x[0] else 1, {}, r"NaN for the candidate \[1 "),
        (lambda x: -math.inf, {}, "search space seems empty"),
        (lambda x: None, {}, "one number for a candidate"),
        (lambda x: "3", {}, "one number for a candidate"),
        (lambda x: x, {}, "one number for a candidate"),
        (lambda x: x[x > 0], {}, "one number for a candidate"),
        (np.sum, {"vectorized": True}, "each of its 120 rows"),
        (3, {}, "must be a function"),
        (np.sum, {"family": [(0, 1)]}, "must be a Family"),
        (np.sum, {"round_size": 1}, "round_size must be at least 2"),
        (np.sum, {"elite_share": 1}, "elite_share"),
        (np.sum, {"smoothing": 0}, "smoothing"),
        (np.sum, {"max_rounds": 0}, "max_rounds"),
        (np.sum, {"max_round_size": 500}, "adaptive=True"),
        (np.sum, {"max_round_size": 5, "adaptive": True}, "max_round_size must be at least 120"),
    ],
)
def test_bad_arguments(objective, options, words):
    with pytest.raises(UsageError, match=words):
        maximize(objective, **{"family": BITS} | options)
