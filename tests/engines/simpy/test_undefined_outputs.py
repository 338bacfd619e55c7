"""Outputs that some replications lack, and results that are pandas objects."""

import math

import numpy as np
import pandas as pd
import pytest

import desim
from desim import Crude, EstimateWarning, Reaches, UsageError
from support.known_answers import assert_close
from support.scripted import Scripted
from support.stored_runs import interrupted_at

WAYS = {
    "NaN": lambda x: {"x": x, "large": x if x > 1 else math.nan},
    "None": lambda x: {"x": x, "large": x if x > 1 else None},
    "NA": lambda x: {"x": x, "large": x if x > 1 else pd.NA},
    "left out": lambda x: {"x": x} | ({"large": x} if x > 1 else {}),
    "Series": lambda x: pd.Series({"x": x, "large": x if x > 1 else None}),
    "one row": lambda x: pd.DataFrame([{"x": x, "large": x if x > 1 else None}]),
}


def sometimes(way="None"):
    return Scripted(lambda run: WAYS[way](run.draw("x")))


@pytest.mark.parametrize("way", WAYS)
def test_an_undefined_output_is_nan_and_leaves_the_others_alone(way):
    outputs = desim.replicate(sometimes(way), n=200)
    x = outputs["x"]
    np.testing.assert_array_equal(outputs["large"], np.where(x > 1, x, np.nan))
    assert Crude(sometimes(way)).estimate("x", n=200).value == pytest.approx(x.mean())


def test_an_undefined_output_reaches_no_level_and_says_so():
    with pytest.warns(EstimateWarning, match="large of Scripted is undefined in some"):
        estimate = Crude(sometimes()).estimate(Reaches("large", 0.5), n=4000)
    assert_close(estimate, math.exp(-1), within=0.03)


def test_the_labels_of_a_grouped_series_become_names():
    frame = pd.DataFrame({"ward": ["a", "a", "b"], "class": [1, 2, 1], "wait": [1.0, 2.0, 4.0]})
    model = Scripted(lambda run: frame.groupby(["ward", "class"])["wait"].mean())
    assert model.run() == {"a.1": 1, "a.2": 2, "b.1": 4}


@pytest.mark.parametrize("result", [pd.Series([1, 2], ["a", "a"]), pd.DataFrame({"a": [1, 2]})])
def test_a_table_with_several_values_for_a_name_is_refused(result):
    with pytest.raises(UsageError, match="one label for each"):
        Scripted(lambda run: result).run()


@pytest.mark.parametrize("way", ["None", "NA", "Series"])
def test_a_trace_with_an_undefined_output_is_saved_and_replayed(way, tmp_path):
    model = sometimes(way)
    replication = int(np.isnan(desim.replicate(model, n=20)["large"]).argmax())
    desim.trace(model, 0, replication, path=tmp_path / "t.csv")
    loaded = desim.Trace.load(tmp_path / "t.csv")
    assert "large" in str(loaded)
    assert loaded.replay(model)["x"] == loaded.outputs["x"] < 1


def test_a_misspelt_output_is_still_refused():
    with pytest.raises(UsageError, match="Did you mean 'large'"):
        Crude(sometimes("left out")).estimate("larg")


@pytest.mark.parametrize("way", ["None", "left out"])
def test_a_mean_is_over_the_replications_that_have_the_output(way):
    estimate = Crude(sometimes(way)).estimate("large", n=2000)
    assert_close(estimate, 2.0, within=0.025)
    defined = np.count_nonzero(desim.replicate(sometimes(), n=2000)["x"] > 1)
    assert (estimate.n, estimate.undefined) == (defined, 2000 - defined)
    assert f"n = {defined} (undefined in {2000 - defined:,} more)" in str(estimate)
    assert estimate.to_dict()["undefined"] == 2000 - defined


def test_such_a_mean_stops_at_its_relative_error_and_resumes(tmp_path):
    crude, path = Crude(sometimes()), tmp_path / "run.json"
    whole = crude.estimate("large", relative_error=0.03)
    with interrupted_at(100), pytest.warns(EstimateWarning, match="Interrupted"):
        assert crude.estimate("large", relative_error=0.03, checkpoint=path).partial
    resumed = crude.estimate("large", relative_error=0.03, checkpoint=path)
    assert (resumed.value, resumed.n, resumed.undefined) == (whole.value, whole.n, whole.undefined)
    assert 0.025 < whole.relative_error <= 0.03


def test_an_output_that_is_never_defined_has_no_mean():
    with pytest.warns(EstimateWarning, match="defined in none of 50 replications"):
        estimate = Crude(Scripted(lambda run: {"a": None})).estimate("a", n=50)
    assert math.isnan(estimate.value)
    assert "undefined in 50 more" in str(estimate)


@pytest.mark.parametrize(
    "study",
    [
        lambda model: desim.Antithetic(model).estimate("large"),
        lambda model: desim.ImportanceSampling(model, {"x": desim.Exponential(mean=2)}).estimate(
            "large"
        ),
        lambda model: desim.compare({"a": model, "b": model}, "large"),
        lambda model: desim.derivative(model, "large", "x.rate"),
    ],
)
def test_a_study_that_cannot_leave_replications_out_names_one_that_can(study):
    with pytest.raises(UsageError, match="sometimes undefined, use Crude"):
        study(sometimes())


def test_controls_that_would_bias_such_a_mean_are_not_used():
    estimate = desim.ControlVariates(sometimes()).estimate("large", n=2000)
    assert not any(estimate.tuning.values())
    assert_close(estimate, 2.0, within=0.025)


@pytest.mark.filterwarnings("ignore:The output large of Scripted is undefined")
def test_the_others_can_take_such_a_mean_as_a_conditional_one():
    model, given = sometimes(), desim.Given("large", Reaches("large", 0))
    for estimate in (
        desim.Antithetic(model).estimate(given, n=2000),
        desim.ImportanceSampling(model, {"x": desim.Exponential(mean=2)}).estimate(given, n=2000),
        desim.compare({"a": model, "b": model}, given, n=2000).estimates["b"],
    ):
        assert_close(estimate, 2.0, within=0.025)


def test_a_mean_of_a_handful_of_the_replications_has_a_warning():
    seldom = Scripted(lambda run: {"a": x if (x := run.draw("x")) > 3 else None})
    with pytest.warns(EstimateWarning, match=r"defined in only \d of 100 .* Raise n\.$"):
        Crude(seldom).estimate("a", n=100)
