"""The examples in the manual give the known answers."""

import math
import runpy
from pathlib import Path

import pytest

import desim
from support.known_answers import assert_close, variance

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_the_exponential_tail():
    found, exact = example("exponential_tail"), math.exp(-4)
    crude, tilted, truncated = found["estimates"].values()
    assert_close(crude, exact, within=0.02)
    assert_close(tilted, exact, within=0.01)
    assert_close(truncated, exact, within=1e-12)
    assert variance(tilted) / (exact * (1 - exact)) == pytest.approx(0.0962, rel=0.02)
    too_light = desim.ImportanceSampling(found["model"], {"terms[0]": desim.Exponential(rate=2)})
    with pytest.warns(desim.EstimateWarning, match="Do not trust"):
        too_light.estimate(found["target"], n=100_000)


def test_the_two_step_truncation_cuts_the_variance_about_40_times():
    found = example("two_step_truncation")
    assert_close(found["crude"], 0.0742368, within=0.025)
    assert_close(found["tilted"], 0.0742368, within=0.015)
    assert variance(found["crude"]) == pytest.approx(0.119, rel=0.1)
    assert variance(found["tilted"]) == pytest.approx(0.0027, rel=0.1)


def test_the_gamblers_ruin():
    found = example("gamblers_ruin")
    assert_close(found["by_law"], 1 / (2**101 - 1), within=0.011)
    assert_close(found["by_matrix"], 1 / (2**101 - 1), within=0.025)


def test_a_users_estimator_runs_on_the_queue_the_bank_and_a_users_model():
    estimates = example("own_estimator")["estimates"]
    for estimate, exact in zip(estimates, (0.1374693, 8.247979, 30), strict=True):
        assert_close(estimate, exact, within=0.05)
