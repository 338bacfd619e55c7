"""Inputs and parameters inside dicts, lists, dataclasses and attrs objects."""

import dataclasses
import math
from collections import namedtuple

import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import desim
from desim import Exponential, Reaches, UsageError
from desim._model.nesting import walk
from desim._model.parameters import parameter, parameters, with_parameters
from desim.models import SingleServerQueue
from support.known_answers import assert_close

ONE = Exponential(mean=1)
Shift = namedtuple("Shift", "staff pace")


@dataclasses.dataclass(frozen=True)
class Ward:
    stay: desim.Distribution = ONE
    beds: int = 10
    cost: float = 2

    def __post_init__(self):
        if self.beds < self.cost:
            raise ValueError("too few beds")


@attrs.frozen
class Site:
    wards: list = attrs.field(factory=lambda: [Ward()] * 2)
    _night: Shift = Shift(2, ONE)


@attrs.frozen
class Hospital(desim.Model):
    stay: dict = {"acute": {"stroke": Exponential(mean=7), "beds": 3}}  # noqa: RUF008
    site: Site = Site()
    arrival: desim.Distribution = ONE

    def simulate(self, run):
        ward = self.site.wards[1]
        return {
            "stroke": run.draw("stay[acute][stroke]"),
            "both": run.draw("site.wards[0].stay") + run.draw("site.wards[1].stay"),
            "bill": ward.cost**2 * ward.beds * run.draw("arrival"),
        }


@attrs.frozen
class Holder(desim.Model):
    held: object
    x: desim.Distribution = ONE
    name: str = "x"

    def simulate(self, run):
        return {"y": run.draw(self.name)}


def test_nested_inputs_follow_the_others():
    assert list(desim.inputs(Hospital())) == [
        "arrival",
        "stay[acute][stroke]",
        "site.wards[0].stay",
        "site.wards[1].stay",
        "site._night[1]",
    ]


def ring(size):
    @dataclasses.dataclass(eq=False)
    class Station:
        service: desim.Distribution
        neighbours: list

    stations = [Station(ONE, []) for _ in range(size)]
    for station in stations:
        station.neighbours += stations
    return stations


@pytest.mark.parametrize(
    "held",
    [
        Ward(),
        [[ONE], 3],
        {"a": {"b": stats.norm([1, 2])}},
        stats.rv_histogram(([1], [0, 1])),
        [stats.rv_discrete(values=([1], [1])), "text"],
        SingleServerQueue(),
        [dataclasses.make_dataclass("Recipe", ["dist"])(stats.gamma)],
        ring(30),
    ],
)
def test_what_used_to_be_plain_data_takes_no_earlier_inputs_stream(held):
    assert Holder(held).run() == {"y": ONE.sample(desim.MRG32k3a(0, 0))}


def test_rows_of_data_are_not_visited_one_by_one():
    rows = [{"time": float(k), "ward": Shift(k, "slow")} for k in range(1000)]
    assert [path for path, _ in walk("rows", rows)] == ["rows"]
    rows[500]["time"] = Ward()
    assert list(desim.inputs(Holder(rows))) == ["x", "held[500][time].stay"]


def test_a_comparison_keeps_its_streams_too():
    @attrs.frozen
    class Extended(Holder):
        more: desim.Distribution = ONE

    def compared(held):
        models = {"x": Holder(held), "more": Extended(held, name="more")}
        return desim.compare(models, "y", n=100).estimates["more"].value

    assert compared(Ward()) == compared(None)


def test_one_distribution_in_two_places_gives_independent_inputs():
    found = desim.CrossEntropy(Hospital()).estimate(Reaches("both", 20), n=3000)
    assert_close(found, 21 * math.exp(-20), within=0.1)


@pytest.mark.parametrize(
    "tilt",
    [
        {"stay[acute][stroke]": Exponential(mean=77)},
        {"stay": {"acute": {"stroke": Exponential(mean=77), "beds": 3}}},
    ],
)
def test_a_tilt_names_a_nested_input_or_mirrors_its_field(tilt):
    found = desim.ImportanceSampling(Hospital(), tilt).estimate(Reaches("stroke", 70), n=5000)
    assert_close(found, math.exp(-10), within=0.06)


def test_controls_may_be_named_by_what_holds_them():
    controls = desim.ControlVariates(Hospital(), inputs="site.wards")
    assert "inputs=['site.wards[0].stay', 'site.wards[1].stay']" in repr(controls)


def test_a_grid_reaches_inside_and_leaves_the_original_alone():
    model = Hospital()
    values = {
        "site.wards[1].beds": [1],
        "site.wards[1].cost": [0.5],
        "site._night[0]": [5],
        "stay[acute][stroke].rate": [4],
    }
    (changed,) = desim.grid(model, values).values()
    assert changed.site == Site([Ward(), Ward(beds=1, cost=0.5)], Shift(5, ONE))
    assert changed.site._night.staff == 5
    assert changed.stay == {"acute": {"stroke": Exponential(rate=4), "beds": 3}}
    assert (model.site, model.stay["acute"]["stroke"].mean) == (Site(), 7)


def test_a_nested_annotation_says_whether_a_parameter_is_an_integer():
    by_cost, by_beds = (
        desim.derivative(Hospital(), "bill", f"site.wards[1].{name}", n=2000)
        for name in ("cost", "beds")
    )
    assert_close(by_cost, 40, within=0.03)
    assert_close(by_beds, 4, within=0.03)
    assert (by_cost.step < 0.5, by_beds.step) == (True, 1)


def test_a_whole_gradient_leaves_out_tables_of_numbers():
    assert list(parameters(Holder({"table": [[1.0, 2.0]], "ward": Ward()}))) == [
        "held[ward].stay.mean",
        "x.mean",
    ]


def trees(depth):
    inner = trees(depth - 1) if depth else st.just(0.0)
    keys = st.sampled_from(["a", "a.b", "a b", "[", 1, 1.5])
    return st.just(0.0) | st.lists(inner, max_size=2) | st.dictionaries(keys, inner, max_size=3)


def leaves(path, tree):
    if isinstance(tree, float):
        return [path]
    items = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return [leaf for key, member in items for leaf in leaves(f"{path}[{key}]", member)]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(trees(3))
def test_each_path_sets_its_own_value(tree):
    changes = {path: k + 1.0 for k, path in enumerate(leaves("held", tree))}
    changed = with_parameters(Holder(tree), changes)
    assert {path: parameter(changed, path) for path in leaves("held", changed.held)} == changes
    assert not any(parameter(Holder(tree), path) for path in changes)


class Settings:
    def __init__(self):
        self.stay = ONE


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Holder(Ward(), name="held.stai"), "Did you mean 'held.stay'"),
        (Holder(Ward(), name="held.beds"), r"held\.beds is no input: it holds 10"),
        (Holder([[stats.norm([1, 2])]], name="held[0][0]"), "has array parameters"),
        (Holder(Settings(), name="held.stay"), "only if it is a dataclass or an attrs class"),
        (Holder([ONE, 3.0]), r"held\[1\] must be a desim distribution"),
    ],
)
def test_what_is_no_input_says_why(model, message):
    with pytest.raises(UsageError, match=message):
        model.run()


def test_a_misspelt_path_gets_the_nearest():
    with pytest.raises(UsageError, match=r"Did you mean 'site.wards\[1\].beds'"):
        desim.grid(Hospital(), {"site.wards[1].bed": [3]})


def test_a_checkpoint_sees_a_nested_change(tmp_path):
    options = {"n": 200, "checkpoint": tmp_path / "run"}
    desim.Crude(Hospital()).estimate("both", **options)
    changed = with_parameters(Hospital(), {"site.wards[0].stay.mean": 2})
    with pytest.raises(UsageError, match=r"wards\[0\]\.stay"):
        desim.Crude(changed).estimate("both", **options)


def test_a_trace_of_nested_inputs_replays():
    trace = desim.trace(Hospital())
    assert trace[0].event == "stay[acute][stroke]"
    assert trace.replay(Hospital()) == trace.outputs


@attrs.frozen
class Compiled(desim.Model):
    ward: Ward = Ward(desim.Mixture(components=[ONE, stats.uniform()], probabilities=[0.5] * 2))

    @desim.compiled
    def simulate(self, run):
        return {"y": self.ward.beds * run.draw("ward.stay")}


@pytest.mark.slow
def test_a_kernel_reads_nested_inputs_and_parameters():
    found = [desim.replicate(Compiled(), 50, engine=each)["y"] for each in ("compiled", "simpy")]
    np.testing.assert_array_equal(*found)
