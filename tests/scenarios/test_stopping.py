"""An experiment stops after few replications, and its intervals still cover."""

import math

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import desim
from desim import EstimateWarning, Normal
from desim._scenarios.stopping import replications_needed
from support.scripted import Scripted
from support.wards import DAYS, Day

matplotlib.use("agg")


def test_a_steady_output_stops_at_ten_whatever_the_others_do():
    with pytest.warns(EstimateWarning, match="^long .* Name this output in relative_error.$"):
        result = desim.experiment(DAYS, relative_error={"cost": 0.05})
    assert not desim.experiment(DAYS, relative_error={"cost": 0.05, "long": 0.2}).warnings
    assert result.n == 10
    assert result.estimates[0.5]["stay"].relative_error > 0.05


def test_a_number_holds_for_every_output_and_scenario():
    errors = desim.experiment(DAYS, relative_error=0.08).to_dataframe().relative_error
    assert 0.06 < errors.max() <= 0.08


def test_a_constant_output_holds_up_a_run_only_if_named_or_alone():
    model = Scripted(lambda run: {"x": 100 + run.draw("x"), "lost": 0})
    with pytest.warns(EstimateWarning, match="lost: All .* gave the same value"):
        unnamed, named, alone = (
            desim.experiment(each, relative_error=error).n
            for each, error in (
                (model, 0.05),
                (model, {"lost": 0.05}),
                (Scripted(lambda run: {"lost": 0}), 0.05),
            )
        )
    assert unnamed == 10
    assert 80 <= named == alone <= 90


def test_values_that_mostly_tie_are_not_taken_for_steady():
    values = np.array([100.0] * 9 + [99.0])
    assert replications_needed(values, 10, 0.05) > 10
    assert replications_needed(values - np.arange(10) / 10, 10, 0.05) <= 10


def test_a_budget_that_runs_out_names_what_fell_short():
    with pytest.warns(EstimateWarning, match="^stay, long: The budget of 40 replications ran out"):
        result = desim.experiment(DAYS, n=40, relative_error=0.01)
    assert not result.estimates[0.5]["cost"].warnings


@pytest.mark.slow
def test_the_intervals_cover_where_stopping_early_is_most_tempting():
    model, runs = Scripted(lambda run: {"x": run.draw("x")}, Normal(mean=1, sd=0.17)), 300
    results = [desim.experiment(model, relative_error=0.05, seed=seed) for seed in range(runs)]
    intervals = (result.estimates["Scripted"]["x"].interval for result in results)
    coverage = np.mean([low <= 1 <= high for low, high in intervals])
    assert abs(coverage - 0.95) <= 4 * math.sqrt(0.95 * 0.05 / runs)
    assert 10 < np.median([result.n for result in results]) < 25


def test_the_plots_show_the_intervals_and_how_they_narrowed():
    result = desim.experiment(DAYS, n=40)
    ax = desim.plots.scenarios(result, "cost", ax=Figure().add_subplot())
    assert tuple(ax.lines[2].get_xdata()) == result.estimates[1.0]["cost"].interval
    ax = desim.plots.narrowing(result, "cost", ax=Figure().add_subplot())
    corners = ax.collections[0].get_paths()[0].vertices
    for n in (10, 40):
        band = corners[corners[:, 0] == n, 1]
        then = desim.Crude(Day()).estimate("cost", n=n)
        assert (band.min(), band.max()) == pytest.approx(then.interval)
    with pytest.raises(desim.UsageError, match="Name the output to plot"):
        desim.plots.narrowing(result)
