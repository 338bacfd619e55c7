import json
import math
from concurrent.futures import ThreadPoolExecutor

import attrs
import pytest

import desim
from desim import Exponential, Reaches
from desim.models import Inventory
from desim.optimize import best_parameters
from support.analysis_models import Draw
from support.exact_inventory import exact_profit
from support.known_answers import assert_close

POLICIES = {"reorder_point": range(151), "order_up_to": range(50, 301)}


@attrs.frozen
class Bowl(desim.Model):
    """The mean cost is least, at 1, with centre 2, count 6 and the kind "b"."""

    noise: desim.Distribution = desim.Normal(mean=2, sd=1)
    centre: float = 0.0
    count: int = 0
    kind: str = "a"

    def simulate(self, run):
        cost = (run.draw("noise") - self.centre) ** 2 + (self.count - 6) ** 2 + (self.kind != "b")
        return {"cost": cost}


def test_the_best_inventory_policy():
    found = best_parameters(Inventory(), "profit", POLICIES)
    exact = exact_profit(*found.parameters.values())
    assert exact > exact_profit(55, 160) - 0.02
    assert_close(found.estimate, exact, error_below=0.03)
    assert found.model == Inventory(**found.parameters)
    assert (
        json.loads(json.dumps(found.to_dict(), allow_nan=False))["parameters"] == found.parameters
    )
    assert "E[profit] = " in str(found)


@pytest.mark.slow
def test_real_whole_and_listed_parameters_together():
    space = {"kind": ["a", "b", "c"], "centre": (-10, 10), "count": (0, 20)}
    found = best_parameters(Bowl(), "cost", space, goal="lowest", n=100, round_size=40)
    assert found.parameters == {"kind": "b", "centre": pytest.approx(2, abs=0.4), "count": 6}
    assert type(found.parameters["count"]) is int


def test_the_winner_is_estimated_on_streams_that_did_not_choose_it():
    found = best_parameters(Draw(), "y", {"power": range(1, 4, 2)}, n=50, final_n=300, seed=4)
    assert found.parameters == {"power": 3}
    assert found.estimate.value == desim.Crude(found.model).estimate("y", n=300, seed=4).value
    scores = found.estimate.value, found.finalists.estimates[3].value, found.history.best[-1]
    assert len(set(scores)) == 3
    assert found.candidates == 2


@pytest.mark.slow
def test_a_rare_event_through_an_estimator_over_listed_laws():
    laws = [Exponential(mean=1.2), Exponential(mean=1.0), Exponential(mean=1.1)]
    found = best_parameters(
        Draw(), Reaches("y", 30), {"x": laws}, goal="lowest", estimator=desim.CrossEntropy, n=2000
    )
    assert found.parameters == {"x": laws[1]}
    assert_close(found.estimate, math.exp(-30), error_below=0.1 * math.exp(-30))


def test_a_search_that_sees_no_hits_says_so():
    with pytest.warns(desim.EstimateWarning) as raised:
        best_parameters(Draw(), Reaches("y", 50), {"x.mean": (1, 2)}, goal="lowest", n=20)
    assert "rests on doubtful estimates" in str(raised[0].message)


@pytest.mark.slow
def test_workers_change_no_bit():
    def figures(**how):
        found = best_parameters(
            Bowl(), "cost", {"centre": (0.0, 5.0)}, goal="lowest", n=20, round_size=10, **how
        )
        return found.parameters, found.estimate.interval, found.history.level.tolist()

    with ThreadPoolExecutor(2) as executor:
        assert figures() == figures(workers=2) == figures(executor=executor)


def test_ctrl_c_gives_the_best_so_far():
    made = []

    def estimator(model):
        made.append(model)
        if len(made) == 70:
            raise KeyboardInterrupt
        return desim.Crude(model)

    with pytest.warns(desim.EstimateWarning, match="best parameters so far"):
        found = best_parameters(Draw(), "y", {"shift": (0, 1)}, estimator=estimator, n=100)
    assert (found.partial, found.candidates, found.estimate.n) == (True, 50, 100)


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(desim.EstimateWarning, match="had not settled"):
        best_parameters(Draw(), "y", {"shift": (0, 1)}, n=20, max_rounds=1)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({}, "must map parameters"),
        ({"shfit": (0, 1)}, "Did you mean 'shift'"),
        ({"shift": (1, 0)}, "empty"),
        ({"shift": range(0)}, "no values"),
        ({"shift": (0, math.inf)}, "finite"),
        ({"shift": (0, 1, 2)}, "choices in a list"),
        ({"shift": (-2, -1)}, "refused all.*shift must be at least 0"),
    ],
)
def test_bad_spaces(space, message):
    with pytest.raises(desim.UsageError, match=message):
        best_parameters(Draw(), "y", space)
