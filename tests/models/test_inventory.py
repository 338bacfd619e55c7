from itertools import product

import attrs
import pytest

import desim
from desim import Bernoulli, DiscreteUniform, FallsTo, LevelTilt, Normal, Reaches
from desim.models import Inventory
from support.exact_inventory import exact_profit
from support.known_answers import assert_close


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_the_first_replications_are_those_of_ssj(engine):
    profits = desim.replicate(Inventory(), 3, engine=engine)["profit"]
    assert profits == pytest.approx([41.144, 39.564, 36.483], abs=1e-9)


@pytest.mark.parametrize(
    ("s", "S", "exact"), [(50, 156, 37.94802), (61, 167, 37.91947), (55, 160, 37.99137)]
)
def test_the_mean_profit_is_exact(s, S, exact):
    assert exact_profit(s, S) == pytest.approx(exact, abs=5e-6)
    estimate = desim.Crude(Inventory(reorder_point=s, order_up_to=S)).estimate("profit", n=100_000)
    assert_close(estimate, exact, within=3e-4)


def test_the_default_policy_is_the_best_of_144():
    policies = product(range(50, 62), range(156, 168))
    assert max(policies, key=lambda policy: exact_profit(*policy)) == (55, 160)


WIDER = DiscreteUniform(low=0, high=104)


@pytest.mark.parametrize("target", [None, FallsTo("stock", 0), Reaches("profit", 40)], ids=str)
@pytest.mark.parametrize(
    "tilt",
    [
        None,
        {"demand": WIDER, "delivery": Bernoulli(p=0.5)},
        LevelTilt(name="stock", edges=(30,), laws={"delivery": [Bernoulli(p=0.5)] * 2}),
        LevelTilt(name="stock", edges=(100,), laws={"demand": [WIDER, Inventory().demand]}),
    ],
)
def test_the_engines_agree(tilt, target):
    desim.check_engines(Inventory(days=12), target, tilt=tilt, n=40)


def test_a_negative_demand_sells_nothing():
    desim.check_engines(Inventory(demand=Normal(mean=10, sd=30), days=20), n=20)
    assert Inventory(demand=desim.Constant(value=-5)).run()["profit"] == pytest.approx(-16)


@attrs.frozen
class FixedLot(Inventory):
    lot: float = 80

    @desim.compiled
    def order_quantity(self, stock):
        return self.lot if stock < self.reorder_point else 0.0


class Unmarked(Inventory):
    def order_quantity(self, stock):
        return 80 if stock < self.reorder_point else 0


def test_another_policy_is_obeyed_on_whichever_engine_can_run_it():
    marked, unmarked, default = (
        desim.Crude(kind()).estimate("profit", n=20) for kind in (FixedLot, Unmarked, Inventory)
    )
    assert (marked.engine, unmarked.engine) == ("compiled", "simpy")
    assert marked.value == pytest.approx(unmarked.value, rel=1e-12)
    assert marked.value != pytest.approx(default.value)


def test_the_time_average_of_stock_is_the_stock_on_which_holding_is_paid():
    class Averaged(Inventory):
        def simulate(self, run):
            outputs = yield from super().simulate(run)
            return outputs | {"held": run.time_average("stock")}

    outputs = Averaged(price=0, order_cost=0, unit_cost=0, holding_cost=1).run()
    assert outputs["held"] == pytest.approx(-outputs["profit"])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"reorder_point": 161}, r"reorder_point \(161\) must be at most order_up_to \(160\)"),
        ({"days": 0}, "days .*must be a whole number"),
        ({"days": 2.5}, "days .*must be a whole number"),
        ({"price": "2"}, "price must be a finite number"),
        ({"delivery": desim.Uniform(low=0, high=1)}, "delivery must give only whole numbers"),
        ({"demand": desim.PoissonProcess(times=(0, 1), rates=(1,))}, "no delay"),
        ({"demand": None}, "demand must be a distribution"),
    ],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(desim.UsageError, match=message):
        Inventory(**fields)


def test_a_subclass_with_a_new_default_is_checked_too():
    @attrs.frozen
    class Small(Inventory):
        order_up_to: float = 20

    with pytest.raises(desim.UsageError, match="s ≤ S"):
        Small()
