import json
import math
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from scipy import stats

import desim
from desim import ConditionalMC, Exponential, Reaches, derivative, gradient
from desim.models import ActivityNetwork, Inventory, SingleServerQueue
from support.analysis_models import Draw
from support.exact_inventory import exact_profit
from support.known_answers import assert_close

METHODS = ["difference", "pathwise", "likelihood_ratio"]
LATE = Reaches("duration", 90)


@pytest.mark.parametrize(
    ("method", "error"), [("difference", 0.006), ("pathwise", 0.006), ("likelihood_ratio", 0.02)]
)
def test_the_networks_mean_duration(method, error):
    known = {"durations[2].mean": 0.2531, "durations[4].mean": 0.3048, "durations[9].mean": 0.5944}
    found = gradient(ActivityNetwork(), "duration", list(known), method=method, n=40_000)
    for path, exact in known.items():
        assert_close(found[path], exact, error_below=error, error_of_exact=0.0003)


@pytest.mark.parametrize(
    ("wrap", "method", "n", "error"),
    [
        (ConditionalMC, "pathwise", 10_000, 1e-4),
        (ConditionalMC, "likelihood_ratio", 4000, 6e-4),
        (desim.Crude, "likelihood_ratio", 100_000, 2.5e-4),
        (desim.Crude, "difference", 100_000, 4e-4),
    ],
)
def test_the_networks_chance_of_being_late(wrap, method, n, error):
    known = {"durations[2].mean": 0.001457, "durations[4].mean": 0.002800}
    found = gradient(
        wrap(ActivityNetwork(cut=(4, 5, 6, 8, 9))), LATE, list(known), method=method, n=n
    )
    for path, exact in known.items():
        assert_close(found[path], exact, error_below=error, error_of_exact=2e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("law", "target", "path", "exact"),
    [
        (Exponential(mean=2.0), "y", "x.rate", -4),
        (Exponential(mean=1.0), "excess", "x.mean", 2 / math.e),
        (desim.Normal(mean=1e4, sd=2.0), "square", "x.mean", 2e4),
        (desim.Normal(mean=0.0, sd=2.0), "square", "x.sd", 4),
        (desim.Gamma(shape=2.0, rate=0.5), "y", "x.shape", 2),
        (desim.Triangular(low=0, mode=1, high=3), "y", "x.mode", 1 / 3),
        (stats.expon(scale=2), "y", "x.scale", 1),
    ],
)
def test_each_method_on_known_laws(method, law, target, path, exact):
    found = derivative(Draw(x=law), target, path, method=method, n=5000)
    assert_close(found, exact, error_below=0.11 * abs(exact), error_of_exact=1e-7)


def test_the_score_of_a_queue_counts_unfinished_delays():
    # Over a horizon so short, most delays are still running at the end.
    queue = SingleServerQueue(horizon=0.5)
    paths = ["arrival.rate", "service.rate"]
    score = gradient(queue, "mean_length", paths, method="likelihood_ratio", n=100_000)
    path = gradient(queue, "mean_length", paths, method="pathwise", n=100_000, seed=1)
    for name in paths:
        assert_close(
            score[name], path[name].value, error_below=0.003, error_of_exact=path[name].std_error
        )


def test_the_score_of_a_discrete_law():
    exact = (exact_profit(55, 160, delivery=0.951) - exact_profit(55, 160, delivery=0.949)) / 0.002
    found = derivative(Inventory(), "profit", "delivery.p", method="likelihood_ratio", n=40_000)
    assert_close(found, exact, error_below=0.5)


@pytest.mark.parametrize("method", ["difference", "likelihood_ratio"])
def test_a_rare_event_under_a_tilt(method):
    tilted = desim.ImportanceSampling(Draw(), {"x": Exponential(mean=30)})
    found = derivative(tilted, Reaches("y", 30), "x.mean", method=method, n=50_000)
    assert_close(found, 30 * math.exp(-30), error_below=math.exp(-30) * 1.5)


def test_on_independent_numbers_the_variance_grows_as_the_step_shrinks():
    for step in (0.1, 0.01):
        found = derivative(Draw(shift=1.0), "y", "shift", step=step, common=False)
        assert found.std_error**2 * found.n == pytest.approx(2 / (2 * step) ** 2, rel=0.1)
        assert_close(found, 1, error_below=1)


def test_whole_parameters_move_by_whole_steps():
    inside = derivative(Draw(power=2), "y", "power", n=50_000)
    assert (inside.step, inside.side) == (1, "both")
    assert_close(inside, (6 - 1) / 2, error_below=0.08)
    edge = derivative(Draw(), "y", "power")
    assert edge.side == "above"
    assert_close(edge, 2 - 1, error_below=0.05)


def test_a_threshold_on_a_count_moves_by_a_whole_step():
    found = derivative(Inventory(reorder_point=30), "profit", "reorder_point")
    assert found.step == 1
    assert_close(found, (exact_profit(31, 160) - exact_profit(29, 160)) / 2, error_below=0.005)


@pytest.mark.parametrize("method", ["difference", "pathwise"])
def test_the_edge_of_a_range_is_met_from_one_side(method):
    found = derivative(Draw(), "square", "shift", method=method)
    assert found.side == "above"
    assert_close(found, 2, error_below=0.03)


def test_a_side_can_be_chosen():
    found = derivative(Draw(shift=1.0), "square", "shift", side="below", step=0.5)
    assert "backward difference, step 0.5" in str(found)
    assert_close(found, 4, error_below=0.03)


def test_a_step_that_biases_is_shrunk_or_warned_of():
    steep = Draw(x=desim.Normal(mean=0, sd=1e-4), shift=1.0, power=20)
    assert_close(derivative(steep, "y", "shift"), 20, error_below=0.001)
    with pytest.warns(desim.EstimateWarning, match="step of 0.02 biases"):
        derivative(steep, "y", "shift", step=0.02)


@pytest.mark.parametrize("output", ["count", "flag", "nicked"])
def test_pathwise_refuses_an_output_with_jumps(output):
    with pytest.raises(desim.UsageError, match=f"{output} jumps by"):
        derivative(Draw(), output, "x.mean", method="pathwise")


@pytest.mark.parametrize("horizon", [20.0, 2000.0])
@pytest.mark.parametrize("seed", range(2))
def test_pathwise_refuses_a_mean_over_a_random_number_of_customers(horizon, seed):
    queue = SingleServerQueue(horizon=horizon)
    with pytest.raises(desim.UsageError, match="mean_wait jumps by"):
        derivative(queue, "mean_wait", "service.rate", method="pathwise", n=200, seed=seed)


def test_an_event_that_never_happens_gives_no_derivative():
    for method in ("difference", "likelihood_ratio"):
        with pytest.warns(desim.EstimateWarning, match="None of 500 replications responded"):
            found = derivative(Draw(), Reaches("y", 50), "x.mean", method=method, n=500)
        assert found.interval == (-math.inf, math.inf)


def test_a_negative_derivative_of_a_probability_is_not_clipped():
    found = derivative(Draw(), Reaches("y", 1), "x.rate", method="likelihood_ratio")
    assert found.interval[0] < -1 / math.e < found.interval[1] < 0
    assert str(found).startswith("d P[y reaches 1] / d x.rate = -0.3")
    assert found.to_dict()["quantity"] == "d P[y reaches 1] / d x.rate"


def test_the_score_refuses_a_law_that_the_model_also_reads():
    @attrs.frozen
    class AboveMean(desim.Model):
        x: desim.Distribution = Exponential(mean=1.0)

        def simulate(self, run):
            x = run.draw("x")
            return {"above": x > self.x.mean, "centred": x - self.x.mean}

    with pytest.raises(desim.UsageError, match=r"reads x\.mean itself"):
        derivative(AboveMean(), "above", "x.mean", method="likelihood_ratio", n=1000)
    found = derivative(AboveMean(), "centred", "x.mean", method="likelihood_ratio", n=5000)
    assert_close(found, 0, error_below=0.06)


def test_the_whole_gradient_says_what_it_left_out():
    assert list(gradient(Draw(), "square", n=200)) == ["x.mean", "shift", "factor"]
    found = gradient(Draw(), "square", method="likelihood_ratio")
    assert (list(found), list(found.skipped)) == (["x.mean"], ["shift", "factor"])
    assert "Left out: shift belongs to no input's distribution" in str(found)
    stored = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert stored["derivatives"]["x.mean"]["value"] == found["x.mean"].value


@pytest.mark.parametrize("method", METHODS)
def test_workers_and_engines_change_nothing(method):
    def figures(**how):
        found = derivative(Draw(), "excess", "x.mean", method=method, n=3000, **how)
        return found.value, found.std_error

    with ThreadPoolExecutor(2) as executor:
        assert figures() == figures(workers=2) == figures(executor=executor)
    np.testing.assert_allclose(figures(), figures(engine="simpy"), rtol=1e-6)


SCORE = {"method": "likelihood_ratio"}


@pytest.mark.parametrize(
    ("model", "target", "path", "options", "message"),
    [
        (Draw(), Reaches("y", 1), "x.mean", {"method": "pathwise"}, "indicator.*is 0, and wrong"),
        (Draw(), "y", "power", {"method": "pathwise"}, "whole number"),
        (Draw(), "y", "power", {"step": 0.5}, "step cannot be 0.5"),
        (Draw(), "y", "factor", SCORE, "no input's distribution"),
        (Draw(x=desim.Uniform(low=0, high=1)), "y", "x.high", SCORE, "moves the support"),
        (Draw(x=desim.Bernoulli(p=1)), "y", "x.p", SCORE, "moves the support"),
        (Draw(x=desim.Constant(value=1.0)), "y", "x.value", SCORE, "moves the support"),
        (Draw(x=stats.expon()), "y", "x.loc", SCORE, "moves the support"),
        (Draw(x=desim.Erlang(k=2, rate=1)), "y", "x.k", SCORE, "whole number"),
        (Draw(), "y", "shift", {"side": "below"}, "refuses the values"),
        (Draw(), "y", "x", {}, "Did you mean 'x.rate'"),
        (Draw(), "y", "shfit", {}, "Did you mean 'shift'"),
        (Draw(), "z", "shift", {}, "no output 'z'"),
        (Draw(), "y", "shift", {"method": "score"}, "no method 'score'"),
        (Draw(), "y", "shift", {"step": 0}, "step must be greater than 0"),
        (Draw(), "y", "shift", {"method": "pathwise", "step": 1}, "belong to method"),
        (ConditionalMC(Draw()), "y", "shift", {}, "no conditional form"),
        (desim.CrossEntropy(Draw()), "y", "shift", {}, "not this CrossEntropy"),
    ],
)
def test_refusals(model, target, path, options, message):
    with pytest.raises(desim.UsageError, match=message):
        derivative(model, target, path, n=100, **options)
