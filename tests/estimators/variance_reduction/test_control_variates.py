import attrs
import numpy as np
import pytest
from scipy import stats

import desim
from desim import ControlVariates, Exponential, Normal, Reaches
from desim.models import Bank, RandomWalk, Sum
from support.known_answers import assert_close, variance


@attrs.frozen
class Quadratic(desim.Model):
    x: desim.Distribution = Normal(mean=1, sd=2)
    noise: desim.Distribution = Normal(mean=0, sd=1)

    def simulate(self, run):
        x = run.draw("x")
        return {"x": x, "y": 3 * x + x * x + run.draw("noise")}


@pytest.mark.parametrize(
    ("options", "left"),
    [
        ({"inputs": "x"}, 1),
        ({"inputs": ["x"], "squares": False}, 33),
        ({"inputs": [], "outputs": {"x": 1}}, 33),
    ],
)
def test_controls_leave_the_exact_residual_variance(options, left):
    estimate = ControlVariates(Quadratic(), **options).estimate("y", n=20_000)
    assert_close(estimate, 8, within=0.006)
    assert variance(estimate) == pytest.approx(left, rel=0.12)


def test_the_coefficients_are_reported():
    estimate = ControlVariates(Quadratic(), inputs="x").estimate("y", n=1_000)
    assert estimate.tuning == pytest.approx({"x": 10, "x^2": 4}, abs=0.2)


def test_an_output_is_a_control_though_replications_stop_at_the_target():
    walk = RandomWalk(start=2, top=4)
    estimator = ControlVariates(walk, inputs=[], outputs={"reached": 1 / 5})
    estimate = estimator.estimate(Reaches("position", 3), n=20_000)
    assert_close(estimate, 3 / 7, within=0.01)
    assert variance(estimate) == pytest.approx(4 / 5 * 2 / 7 * 5 / 7, rel=0.05)


def test_a_wrong_mean_gets_a_warning():
    with pytest.warns(desim.EstimateWarning, match="given as 2, but the pilot run found"):
        ControlVariates(Quadratic(), inputs=[], outputs={"x": 2}).estimate("y", n=100)


class Doubled(Exponential):
    """Its inherited `mean` is wrong."""

    def ppf(self, q):
        return 2 * Exponential.ppf(self, q)


@pytest.mark.parametrize(
    ("law", "median"),
    [(Doubled(rate=1), 2 * np.log(2)), (stats.cauchy(), 0), (stats.lognorm(3), 1)],
)
def test_a_law_without_trusty_moments_is_replaced_by_its_uniform(law, median):
    estimate = ControlVariates(Sum([law])).estimate(Reaches("total", median), n=5_000)
    assert_close(estimate, 0.5, within=0.01)
    assert variance(estimate) == pytest.approx(1 / 16, rel=0.1)


def test_useless_controls_cost_next_to_nothing():
    model = Sum([desim.Uniform(low=0, high=1e-9)] * 20 + [Exponential(rate=1)])
    names = [f"terms[{i}]" for i in range(20)]
    estimate = ControlVariates(model, inputs=names, pilot_size=100).estimate("total", n=20_000)
    assert_close(estimate, 1, within=0.01)
    assert variance(estimate) < 1.15  # Plain least squares would give about 1.7.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": ["teller"]}, "Did you mean 'tellers'"),
        ({"inputs": []}, "needs a control"),
        ({"outputs": ["arrivals"]}, "must map names"),
        ({"outputs": {"arrivals": "many"}}, "finite number"),
        ({"outputs": {"served": 239, "arrived": 247.5}}, "no output 'arrived'"),
        ({"outputs": {"abandoned": 8}}, "its own control"),
        ({"pilot_size": 3}, "at least 50"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(desim.UsageError, match=message):
        ControlVariates(Bank(), **options).estimate("abandoned", n=10)
