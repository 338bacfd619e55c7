"""Thinning and pooling keep what the hits add up to."""

import math

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings, strategies as st

import desim
from desim._estimators.cross_entropy.pool import pooled
from desim._estimators.cross_entropy.problem import Problem, Round, Settings
from desim._estimators.cross_entropy.space import constant
from desim._estimators.cross_entropy.trials import thinned
from desim._experiment.pilot import Pilot
from desim._experiment.study import Study
from support.static_problems import Total


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.floats(-20, 0), min_size=2, max_size=60), st.floats(0, 1))
def test_thinning_keeps_the_count_and_the_sum(logs, share):
    sizes, count = np.exp(logs), 1 + int(share * (len(logs) - 2))
    rows, chances = thinned(sizes, count)
    assert len(set(rows)) == count
    assert (chances <= 1).all()
    assert (sizes[rows] / chances).sum() == pytest.approx(sizes.sum())


def test_rounds_that_fall_short_or_overshoot_do_not_spoil_the_pool():
    model, pool = Total(desim.Normal(mean=0, sd=1)), None
    with Study(seed=0, workers=1, executor=None, engine="auto") as study:
        problem = Problem.surveyed(model, desim.Reaches("total", 5), Pilot(study, None), Settings())
        (use,) = problem.space.active(problem.usual)
        for shift in (3.0, 9.0, 5.0):
            mixture = problem.mixture([{use: constant(use, shift)}], 100)
            hits = problem.trials.hits(problem.trials.run(mixture.tilt, 20_000))
            pool = pooled(pool, Round(mixture, 20_000, hits))
    error = pool.hits.effective_size**-0.5
    assert error < 0.02
    assert math.exp(pool.hits.log_mass) == pytest.approx(scipy.stats.norm.sf(5), rel=4 * error)
