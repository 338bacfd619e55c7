import json
import math
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest

import desim
from desim import Exponential, ImportanceSampling, Reaches
from desim.models import ActivityNetwork, Inventory, SingleServerQueue
from support.analysis_models import Draw, Interrupting
from support.exact_inventory import exact_profit
from support.known_answers import assert_close, assert_within_errors

TWO = desim.grid(Draw(), {"x.mean": [1.0, 1.1]})


@pytest.fixture(scope="module")
def policies():
    values = {"reorder_point": range(50, 62), "order_up_to": range(156, 168)}
    return desim.compare(desim.grid(Inventory(), values), "profit", n=3000)


@pytest.fixture(scope="module")
def networks():
    durations = list(ActivityNetwork().durations)
    durations[2], durations[4] = Exponential(mean=10), Exponential(mean=18.5)
    return {"old": ActivityNetwork(), "new": ActivityNetwork(durations=durations)}


def test_the_144_policies_form_a_smooth_surface_near_the_exact_one(policies):
    errors = {}
    for label, estimate in policies.estimates.items():
        assert_close(estimate, exact_profit(*label), error_below=0.06)
        errors[label] = estimate.value - exact_profit(*label)
    steps = np.diff(np.reshape(list(errors.values()), (12, 12)), axis=0)
    # On independent numbers, neighbours' errors would differ by 1.4 standard errors.
    assert steps.std() < policies.estimates[55, 160].std_error / 5
    assert (55, 160) in policies.best
    assert len(policies.best) < 50
    assert policies.parameters[55, 160] == {"reorder_point": 55, "order_up_to": 160}
    gap = exact_profit(55, 160) - exact_profit(61, 167)
    assert_close(policies.difference((55, 160), (61, 167)), gap, error_below=0.01)


def test_many_models_print_briefly_and_export_whole(policies):
    lines = str(policies).splitlines()
    assert len(lines) < 30
    assert max(map(len, lines)) < 120
    assert lines[2].startswith(f"* {policies.best[0]}")
    assert "124 more" in lines[-1]
    stored = json.loads(json.dumps(policies.to_dict(), allow_nan=False))
    assert len(stored["models"]) == 144
    assert stored["leader"] == list(policies.best[0])
    assert sum(model["may_be_best"] for model in stored["models"]) == len(policies.best)


def test_common_numbers_cut_the_variance_of_the_networks_difference(networks):
    n = 100_000
    result = desim.compare(networks, "duration", n=n, goal="lowest")
    gap = result.difference("new", "old")
    assert_close(gap, 1.533, error_below=0.01, error_of_exact=0.001)
    assert gap.std_error**2 * n == pytest.approx(9.16, rel=0.05)
    assert gap.variance_ratio == pytest.approx(106, rel=0.05)
    assert_within_errors(gap.ties, math.sqrt(0.679 * 0.321 / n), 0.679)
    assert result.best == ("old",)
    assert result.parameters == {"old": {}, "new": {}}
    assert str(gap).startswith("E[duration] of new minus old = 1.5")


def test_independent_numbers_save_nothing(networks):
    gap = desim.compare(networks, "duration", n=40_000, common=False).difference("new", "old")
    assert gap.std_error**2 * gap.n == pytest.approx(967, rel=0.05)
    assert gap.variance_ratio == pytest.approx(1, abs=0.03)


def test_each_estimate_is_that_of_the_model_alone():
    models = desim.grid(SingleServerQueue(), {"service.rate": [1.5, 2, 2.5, 3], "horizon": [5, 30]})
    for label, estimate in desim.compare(models, "mean_wait", n=1500, seed=3).estimates.items():
        alone = desim.Crude(models[label]).estimate("mean_wait", n=1500, seed=3)
        assert estimate.value == pytest.approx(alone.value, rel=1e-12)
        assert estimate.interval == pytest.approx(alone.interval, rel=1e-10)


def test_inputs_share_a_stream_by_name_across_classes():
    @attrs.frozen
    class Other(desim.Model):
        noise: desim.Distribution = desim.Normal(mean=0, sd=0.01)
        x: desim.Distribution = Exponential(mean=1.0)

        def simulate(self, run):
            return {"y": run.draw("noise") + run.draw("x")}

    gap = desim.compare({"a": Draw(), "b": Other()}, "y", n=2000).difference("b", "a")
    assert gap.std_error == pytest.approx(0.01 / math.sqrt(2000), rel=0.1)


def test_identical_models_tie():
    result = desim.compare({"a": Draw(), "b": Draw(), "c": Draw(factor=0.5)}, "y", n=500)
    assert result.best == ("a", "b")
    with pytest.warns(desim.EstimateWarning, match="same value in all 500"):
        gap = result.difference("a", "b")
    assert (gap.value, gap.ties) == (0, 1)


def test_the_true_best_is_kept_as_often_as_promised():
    models = {label: Draw(x=desim.Normal(mean=0, sd=1)) for label in range(5)}
    runs = [
        desim.compare(models, "y", n=20, seed=seed, common=False, confidence=0.8)
        for seed in range(200)
    ]
    kept = np.mean([0 in run.best for run in runs])
    assert 0.8 - 3 * math.sqrt(0.8 * 0.2 / 200) < kept < 0.97


def test_events_that_never_happen_rule_nothing_out():
    with pytest.warns(desim.EstimateWarning, match="1.0, 1.1: None of 1,000") as raised:
        result = desim.compare(TWO, Reaches("y", 40), n=1000)
    assert len(raised) == 1
    assert set(result.best) == {1.0, 1.1}
    with pytest.warns(desim.EstimateWarning, match="rarer difference"):
        low, high = result.difference(1.0, 1.1).interval
    assert low < -0.002 < 0.002 < high


def test_no_hits_do_not_beat_a_precise_rare_estimate():
    rarer = ImportanceSampling(Draw(), {"x": Exponential(mean=40)})
    with pytest.warns(desim.EstimateWarning, match="None of"):
        result = desim.compare({"crude": TWO[1.1], "is": rarer}, Reaches("y", 40), goal="lowest")
    assert set(result.best) == {"crude", "is"}


def test_paired_indicators():
    result = desim.compare(TWO, Reaches("y", 3), n=20_000)
    gap, exact = result.difference(1.1, 1.0), math.exp(-3 / 1.1) - math.exp(-3)
    assert_close(gap, exact, error_below=0.001)
    assert gap.interval[1] - gap.interval[0] == pytest.approx(3.92 * gap.std_error, rel=0.02)
    assert result.best == (1.1,)


def test_weights_are_paired_down_to_the_smallest_floats():
    models = desim.grid(Draw(), {"x.mean": [1.0, 1.001]})
    result = desim.compare(
        models,
        Reaches("y", 650),
        estimator=lambda model: ImportanceSampling(model, {"x": Exponential(mean=650)}),
        n=400_000,
        goal="lowest",
    )
    exact = math.exp(-650 / 1.001) - math.exp(-650)
    assert_close(result.difference(1.001, 1.0), exact, error_below=0.06 * exact)
    assert result.best == (1.0,)


def test_untrustworthy_weights_rule_nothing_out():
    poor = ImportanceSampling(Draw(), {"x": Exponential(mean=2)})
    good = ImportanceSampling(Draw(factor=2.0), {"x": Exponential(mean=7)})
    with pytest.warns(desim.EstimateWarning):
        result = desim.compare({"poor": poor, "good": good}, Reaches("y", 14))
    assert set(result.best) == {"poor", "good"}
    assert "neither ruled out" in result.warnings[-1]


def test_each_model_is_tuned_for_itself():
    result = desim.compare(TWO, Reaches("y", 30), estimator=desim.CrossEntropy, goal="lowest")
    for mean, estimate in result.estimates.items():
        assert_close(estimate, math.exp(-30 / mean), error_below=0.1 * math.exp(-30 / mean))
        assert estimate.tuning is not None
    assert result.best == (1.0,)


def test_estimators_with_groups_keep_the_gain_of_pairing():
    models = desim.grid(Draw(), {"factor": [1.0, 1.001]})
    result = desim.compare(models, "y", estimator=desim.Antithetic, n=2000)
    assert result.best == (1.001,)
    assert_close(result.difference(1.001, 1.0), 0.001, error_below=2e-5)


def test_groups_of_different_sizes_are_paired():
    mixed = {"pairs": desim.Antithetic(TWO[1.1]), "strata": desim.Stratified(Draw(), "x", strata=5)}
    gap = desim.compare(mixed, "y", n=10_000).difference("pairs", "strata")
    assert_close(gap, 0.1, error_below=0.01)


def without_times(stored):
    if isinstance(stored, dict):
        timed = ("seconds", "efficiency")
        return {key: without_times(value) for key, value in stored.items() if key not in timed}
    return list(map(without_times, stored)) if isinstance(stored, list) else stored


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_workers_change_no_bit(engine):
    models = desim.grid(Draw(), {"x.mean": [1.0, 1.1], "shift": [0.0, 0.5]})
    with ThreadPoolExecutor(2) as executor:
        one, *others = (
            without_times(desim.compare(models, "excess", n=4000, engine=engine, **how).to_dict())
            for how in ({}, {"workers": 2}, {"executor": executor})
        )
    assert others == [one, one]


def test_ctrl_c_gives_a_partial_result_with_equal_replications():
    with pytest.warns(desim.EstimateWarning, match="Interrupted") as raised:
        result = desim.compare({"a": Draw(), "b": Interrupting(TWO[1.1], at=700)}, "y", n=5000)
    assert len(raised) == 1
    assert result.partial
    assert 500 < result.n <= 700
    assert {estimate.n for estimate in result.estimates.values()} == {result.n}


def test_labels_are_escaped():
    assert "<b>" not in desim.compare({"<b>": Draw(), "c": TWO[1.1]}, "y", n=50)._repr_html_()


def test_a_grid_can_skip_what_the_model_refuses():
    values = {"reorder_point": np.array([50, 200]), "order_up_to": [160, 250]}
    with pytest.raises(desim.UsageError, match="s ≤ S"):
        desim.grid(Inventory(), values)
    kept = desim.grid(Inventory(), values, skip_invalid=True)
    assert list(kept) == [(50, 160), (50, 250), (200, 250)]
    assert kept[200, 250] == Inventory(reorder_point=200, order_up_to=250)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: desim.compare([Draw()], "y"), "must map labels"),
        (lambda: desim.compare({}, "y"), "must map labels"),
        (lambda: desim.compare({"a": Draw}, "y"), r"Did you mean Draw\(\)"),
        (lambda: desim.compare(TWO, "z"), "no output 'z'"),
        (lambda: desim.compare(TWO, "y", goal="max"), "no goal 'max'"),
        (lambda: desim.compare(TWO, "y", n=1), "n must be at least 2"),
        (lambda: desim.compare(TWO, "y", estimator=desim.Crude(Draw())), "must make an estimator"),
        (lambda: desim.compare(TWO, "y", n=50).difference(1.0, 7), "no label 7"),
        (lambda: desim.grid(Draw(), {"shfit": [1]}, skip_invalid=True), "Did you mean 'shift'"),
        (lambda: desim.grid(Draw(), {"shift": 1}), "list or a range"),
        (lambda: desim.grid(Draw(), {"shift": []}), "no values"),
        (lambda: desim.grid(Draw(), {"shift": [-1]}, skip_invalid=True), "refuses every"),
        (lambda: desim.grid(Draw(), {"shift": range(99), "power": range(1, 99)}), "too many"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(desim.UsageError, match=message):
        call()
