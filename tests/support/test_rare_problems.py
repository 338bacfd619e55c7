"""The exact answers of the rare problems, checked by plain simulation where they are common."""

import pytest

import desim
from support.known_answers import assert_close
from support.rare import PROBLEMS

#: name: (keywords that make the event common, replications)
COMMON = {
    "standby": ({"level": 14, "mains": 2e-3, "no_start": 0.1}, 30_000),
    "links": ({"stages": ((2, 0.06), (3, 0.15), (4, 0.25))}, 200_000),
    "unequal_groups": ({"scale": 20}, 20_000),
    "database": ({"scale": 40}, 50_000),
    "one_input": ({"margin": 9.0}, 200_000),
    "rare_loss": ({"fire": 1e-2, "damage": 1e3}, 200_000),
    "any_call_lost": ({"lines": 14}, 20_000),
    "calls_lost": ({"lines": 14}, 20_000),
    "stop_loss": ({"retention": 18.0}, 200_000),
    "last_wait": ({"level": 4}, 40_000),
    "lognormal_sum": ({"level": 40}, 200_000),
    "pareto_ruin": ({"capital": 30.0}, 40_000),
    "rp63": ({"margin": 1.5}, 40_000),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_formula_agrees_with_simulation_where_the_event_is_common(name):
    keywords, n = COMMON[name]
    model, target, exact = PROBLEMS[name](**keywords)
    estimate = desim.Crude(model).estimate(target, n=n, seed=1)
    assert_close(estimate, exact, within=0.1)
