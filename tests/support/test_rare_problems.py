"""The exact answers of the rare problems, checked by plain simulation where they are common."""

import pytest

import desim
from support.known_answers import assert_close
from support.rare import FURTHER, HELD_OUT, PROBLEMS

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
    "fault_tree": ({"power": 0.25}, 15_000),
    "warm_spares": ({"life": 6e-4, "switch_life": 2e-4, "switch_sticks": 0.1}, 6_000),
    "grid": ({"power": 0.2}, 10_000),
    "imperfect_coverage": ({"life": 2.5e-3, "uncovered": 0.06}, 5_000),
    "catastrophe_ruin": ({"capital": 5.0, "catastrophes": 1e-2}, 5_000),
    "weibull_sum": ({"level": 30}, 10_000),
    "credit_portfolio": ({"loss": 2}, 10_000),
    "aggregate_deductible": ({"deductible": 30.0}, 8_000),
    "multirate_blocking": ({"capacity": 12}, 5_000),
    "on_off_buffer": ({"level": 6, "bursts": 0.04}, 4_000),
    "machine_shop": ({"down": 4, "mean_life": 300.0}, 1_500),
    "tank": ({"capacity": 120, "threshold": 50}, 4_000),
    "many_inputs": ({"inputs": 10, "level": 4}, 3_000),
    "priority_and": ({"pumps": 4e-4, "arrester": 6e-4, "strikes": 2e-3}, 4_000),
    "periodic_testing": ({"life": 1.5e-4, "demands": 3e-4, "valve_sticks": 0.05}, 3_000),
    "all_terminal": ({"scale": 4.0, "splices": 2.0}, 1_000),
    "unserved_demand": ({"power": 0.25, "demand": 14.0}, 5_000),
    "reinsured_layer": (
        {"capital": 16, "cover": 10, "retention": 3, "reinsurer_fails": 0.3},
        3_000,
    ),
    "investment_ruin": ({"barrier": 25}, 4_000),
    "default_contagion": ({"loss": 4, "downgrades": 1.0, "defaults": 0.05}, 2_500),
    "senior_tranche": ({"attachment": 2}, 6_000),
    "ward_overflow": ({"load": 7.0}, 400),
    "abandonments": ({"level": 2, "calls": 0.5}, 1_200),
    "shared_spares": ({"life": 90.0, "flood": 200.0}, 1_000),
    "repaired_network": ({"aerial": 100.0, "buried": 200.0}, 600),
    "long_repair": ({"stock": 2}, 1_200),
    "student_copula": ({"defaults": 1}, 3_000),
    "lognormal_stop_loss": ({"retention": 20}, 3_000),
    "trunk_reservation": ({"lines": 4, "reserve": 1}, 3_000),
    "common_cause": ({"power": 0.2}, 5_000),
    "cold_standby": ({"scale": 3.0, "switch_fails": 0.1}, 3_000),
    "consecutive_stations": ({"dead": 0.3}, 4_000),
    "flow_network": ({"burst": 0.3, "silted": 0.3}, 3_000),
    "renewal_ruin": ({"capital": 1.0}, 2_000),
    "rating_migration": ({"loss": 1}, 4_000),
    "spare_backorders": ({"spares": 1}, 3_000),
    "finite_sources": ({"channels": 2}, 1_500),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_formula_agrees_with_simulation_where_the_event_is_common(name):
    keywords, n = COMMON[name]
    model, target, exact = PROBLEMS[name](**keywords)
    estimate = desim.Crude(model).estimate(target, n=n, seed=1)
    assert_close(estimate, exact, within=0.1)


@pytest.mark.parametrize("name", [*FURTHER, *HELD_OUT, "machine_shop", "tank", "many_inputs"])
def test_the_event_is_rare_at_the_defaults(name):
    _, _, exact = PROBLEMS[name]()
    assert 1e-10 < exact < 1e-6


def test_idle_inputs_leave_the_answer_and_the_replications_alone():
    (few, _, exact), (many, _, same) = (PROBLEMS["many_inputs"](inputs) for inputs in (3, 100))
    assert (len(desim.inputs(few)), len(desim.inputs(many))) == (3, 100)
    assert exact == same
    assert all(few.run(seed)["left"] == many.run(seed)["left"] for seed in range(20))
