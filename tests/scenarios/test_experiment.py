"""Every output of every scenario, from one run of each replication."""

import json
import math
import shutil
from collections import Counter
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

import desim
from desim import Crude, EstimateWarning, UsageError
from support.known_answers import assert_close
from support.scripted import Scripted
from support.stored_runs import interrupted_at
from support.wards import ARRIVALS, DAYS, Arrivals, Day

SAMPLE = Path(__file__).parents[1] / "samples" / "experiments" / "v2-unfinished.json"
quiet = pytest.mark.filterwarnings("ignore::desim.EstimateWarning")


@pytest.fixture(scope="module")
def days():
    return desim.experiment(DAYS, n=2000)


def test_the_means_are_right_and_are_those_of_crude(days):
    for cut, own in days.estimates.items():
        for output, exact in {"stay": 1, "cost": 100 + 10 * cut, "long": cut + 1}.items():
            assert_close(own[output], exact, within=0.03)
            alone = Crude(DAYS[cut]).estimate(output, n=2000)
            assert own[output].interval == pytest.approx(alone.interval)
            assert (own[output].n, own[output].undefined) == (alone.n, alone.undefined)


def test_each_replication_runs_once_but_for_the_check_of_the_first():
    draws = []
    model = Scripted(lambda run: draws.append(x := run.draw("x")) or {"a": x, "b": 2 * x})
    assert desim.experiment(model).n == 30
    assert sorted(Counter(draws).values()) == [1] * 29 + [2]


def test_a_difference_is_that_of_compare():
    result = desim.experiment(ARRIVALS, n=60)
    mine = result.difference(5.0, 3.0, "count")
    theirs = desim.compare(ARRIVALS, "count", n=60).difference(5.0, 3.0)
    assert isinstance(mine, desim.Estimate)
    assert (*mine.interval, mine.ties) == pytest.approx((*theirs.interval, theirs.ties))
    assert_close(mine, 2, within=0.15)


def test_inputs_of_one_name_are_common_to_different_models():
    @attrs.frozen
    class Other(desim.Model):
        extra: desim.Distribution = desim.Exponential(rate=1.0)
        stay: desim.Distribution = desim.Exponential(rate=1.0)

        def simulate(self, run):
            return {"stay": run.draw("stay") + 0.01 * run.draw("extra")}

    models = {"a": Day(), "b": Other()}
    with pytest.warns(EstimateWarning, match="cost, long in scenario b: .* defined in none of 30"):
        paired, apart = (desim.experiment(models, common=common) for common in (True, False))
    assert paired.difference("a", "b", "stay").variance_ratio > 1000
    assert apart.difference("a", "b", "stay").variance_ratio < 3
    assert math.isnan(paired.estimates["b"]["cost"].value)


def test_a_difference_of_sometimes_undefined_outputs_keeps_unpaired_replications(days):
    # Both are equal wherever both are defined, so whole pairs alone would give 0.
    assert_close(days.difference(1.0, 0.5, "long"), 0.5, within=0.06)


@quiet
@pytest.mark.slow
def test_the_interval_of_such_a_difference_covers():
    runs = [desim.experiment(DAYS, n=120, seed=seed) for seed in range(60)]
    differences = [result.difference(1.0, 0.5, "long") for result in runs]
    errors = np.array([(each.value - 0.5) / each.std_error for each in differences])
    assert abs(errors.std() - 1) < 4 / math.sqrt(2 * len(errors))
    assert sum(low < 0.5 < high for low, high in (each.interval for each in differences)) >= 50


def test_a_models_own_likelihood_ratio_weighs_every_output():
    @attrs.frozen
    class Stretched(desim.Model):
        x: desim.Distribution = desim.Exponential(mean=2)

        def simulate(self, run):
            x = run.state["x"] = run.draw("x")
            return {"x": x, "large": x if x > 1 else None}

        def log_likelihood_ratio(self, run):
            return math.log(2) - run.state["x"] / 2

    result = desim.experiment(Stretched(), n=3000)
    assert_close(result.estimates["Stretched"]["x"], 1, within=0.02)
    assert_close(result.estimates["Stretched"]["large"], 2, within=0.02)
    raw = result.replications()
    assert (raw.x * raw.weight).mean() == pytest.approx(result.estimates["Stretched"]["x"].value)


def test_an_infinite_or_undefined_output_costs_no_other():
    def odd(run):
        x = run.draw("x")
        return {"x": x, "huge": math.inf if x > 1 else x, "never": None}

    models = {"a": Scripted(odd), "b": Scripted(lambda run: odd(run) | {"never": 1.5})}
    with pytest.warns(EstimateWarning) as raised:
        result = desim.experiment(models)
    assert any("huge: The output is infinite in" in str(each.message) for each in raised)
    assert not result.estimates["a"]["x"].warnings
    assert result.estimates["a"]["huge"].value == math.inf
    for output in ("huge", "never"):
        with pytest.warns(EstimateWarning):
            assert result.difference("a", "b", output).interval == (-math.inf, math.inf)
    json.dumps(result.to_dict(), allow_nan=False)


def test_the_frames_hold_the_estimates_and_the_raw_values(days):
    frame, raw = days.to_dataframe(), days.replications()
    assert list(frame)[:4] == ["scenario", "cut", "output", "value"]
    assert list(raw) == ["scenario", "cut", "replication", "stay", "cost", "long"]
    assert (len(frame), len(raw)) == (6, 4000)
    grouped = raw.melt("scenario", ["stay", "cost", "long"], "output").groupby(
        ["scenario", "output"]
    )
    indexed = frame.set_index(["scenario", "output"]).sort_index()
    np.testing.assert_allclose(indexed.value, grouped.value.mean())
    np.testing.assert_allclose(indexed.std_error, grouped.value.sem())
    np.testing.assert_array_equal(indexed.n, grouped.value.count())


def test_a_users_names_never_replace_a_column():
    @attrs.frozen
    class Clashing(Day):
        n: int = 1

        def simulate(self, run):
            return {name: run.draw("stay") for name in ("n", "scenario", "scenario (output)")}

    result = desim.experiment(desim.grid(Clashing(), {"n": [1, 2], "cut": [3]}))
    frame, raw = result.to_dataframe(), result.replications()
    assert (set(frame["n"]), set(frame["n (parameter)"])) == ({30}, {1, 2})
    assert raw.shape == (60, 7)
    assert set(raw["scenario"]) == {(1, 3), (2, 3)}


def test_it_prints_as_a_table(days):
    title, header, *rows = str(days).splitlines()
    assert title.startswith("2 scenarios, 2,000 replications each on common random numbers")
    assert header.split() == ["cut", "0.5", "1"]
    long = days.estimates[0.5]["long"]
    reach = long.interval[1] - long.value
    assert f"{long.value:.3f} ± {reach:.3f} (n = {long.n:,})" in rows[2]
    assert days._repr_html_().count("<tr>") == 4


def test_a_wide_table_goes_on_below_and_many_scenarios_become_rows():
    wide = Scripted(lambda run: {f"output {k}": run.draw("x") for k in range(16)})
    lines = str(desim.experiment({f"scenario number {k}": wide for k in range(6)})).splitlines()
    assert max(map(len, lines)) <= 100
    assert sum(line.startswith("output 15") for line in lines) == 2
    lines = str(desim.experiment(desim.grid(Day(), {"cut": np.arange(9) / 10}))).splitlines()
    assert lines[1].split() == ["cut", "stay", "cost", "long"]


def test_the_log_has_every_record_of_every_replication():
    result = desim.experiment(ARRIVALS, n=8, log=True)
    log, raw = result.log(), result.replications()
    own = ["scenario", "horizon", "replication", "time", "event"]
    assert list(log) == [*own, "entity", "kind", "time (field)"]
    assert log.entity.dtype == "Int64"
    counts = log.groupby(["scenario", "replication"]).entity.count()
    assert counts.tolist() == raw["count"].tolist()
    traced = [each.time for each in desim.trace(ARRIVALS[5.0], 0, 6) if each.kind == "log"]
    assert log.query("scenario == 5 and replication == 6").time.tolist() == traced
    pd.testing.assert_frame_equal(raw, desim.experiment(ARRIVALS, n=8).replications())


def test_an_empty_log_has_its_columns_and_a_missing_one_says_how_to_get_it(days):
    assert list(desim.experiment(Day(), log=True).log()) == [
        "scenario",
        "replication",
        "time",
        "event",
    ]
    with pytest.raises(UsageError, match="log=True"):
        days.log()


@pytest.mark.parametrize("log", [False, True])
def test_a_warning_about_the_model_is_passed_on(log):
    counter = iter(range(1000))
    model = Scripted(lambda run: {"a": run.draw("x") + next(counter)})
    with pytest.warns(EstimateWarning, match="cannot be reproduced"):
        result = desim.experiment(model, log=log)
    assert result.warnings == result.estimates["Scripted"]["a"].warnings


@pytest.mark.parametrize("where", ["thread pool", "workers"], indirect=True)
def test_workers_change_nothing(where):
    here, there = (
        desim.experiment(ARRIVALS, relative_error={"count": 0.1}, log=True, **options)
        for options in ({}, where)
    )
    pd.testing.assert_frame_equal(here.to_dataframe(), there.to_dataframe(), check_exact=True)
    pd.testing.assert_frame_equal(here.log(), there.log())


def test_ctrl_c_gives_the_table_so_far_and_a_checkpoint_goes_on(tmp_path):
    options = {"n": 20, "log": True, "checkpoint": tmp_path / "run.json"}
    with interrupted_at(12), pytest.warns(EstimateWarning, match="partial result, from 12"):
        assert desim.experiment(ARRIVALS, **options).partial
    whole = desim.experiment(ARRIVALS, n=20, log=True)
    for _ in ("unfinished", "finished"):
        resumed = desim.experiment(ARRIVALS, **options)
        pd.testing.assert_frame_equal(resumed.to_dataframe(), whole.to_dataframe())
        pd.testing.assert_frame_equal(resumed.log(), whole.log())
    with pytest.raises(UsageError, match="of another run"):
        desim.experiment({3.0: Arrivals(horizon=4.0), 5.0: Arrivals()}, **options)


def test_a_stored_checkpoint_opens(tmp_path):
    path = shutil.copy(SAMPLE, tmp_path)
    resumed = desim.experiment(ARRIVALS, n=20, log=True, checkpoint=path)
    pd.testing.assert_frame_equal(resumed.log(), desim.experiment(ARRIVALS, n=20, log=True).log())


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([Day()], {}, "map labels to models"),
        ({}, {}, "map labels to models"),
        (Day, {}, r"Did you mean Day\(\)"),
        ({"a": Crude(Day())}, {}, "use desim.compare"),
        (Day(), {"n": 1}, "at least 2"),
        (Day(), {"n": 1e14}, "memory"),
        (Day(), {"relative_error": ["stay"]}, "map outputs to numbers"),
        (Day(), {"relative_error": {"stay": 5}}, "relative_error of stay must be less than 1"),
        (Day(), {"relative_error": {"stya": 0.1}}, "Did you mean 'stay'"),
        (Scripted(lambda run: None), {}, "No scenario returns an output"),
    ],
)
def test_bad_arguments_are_named(models, options, message):
    with pytest.raises(UsageError, match=message):
        desim.experiment(models, **options)


def test_a_wrong_label_or_output_is_named(days):
    with pytest.raises(UsageError, match=r"no scenario 2\. Choose from: 0\.5, 1\.0"):
        days.difference(2, 1, "stay")
    with pytest.raises(UsageError, match="Did you mean 'stay'"):
        days.difference(0.5, 1, "stays")
