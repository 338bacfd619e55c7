import math

import attrs
import numpy as np
import pytest
import scipy.stats

import desim
from desim import Constant, Exponential, Normal, Uniform, UsageError
from desim._model.parameters import parameters, with_parameters
from desim.models import SingleServerQueue


@attrs.frozen
class Pair(desim.Model):
    first: desim.Distribution = Uniform(low=0, high=1)
    scale: float = 1.0
    second: desim.Distribution = Uniform(low=0, high=1)

    def simulate(self, run):
        return {name: self.scale * run.draw(name) for name in desim.inputs(self)}


def test_input_k_reads_stream_k_and_replication_i_its_substream_i():
    expected = [desim.MRG32k3a(7, stream, 3).random() for stream in (0, 1)]
    assert list(Pair().run(seed=7, replication=3).values()) == expected
    assert [column[3] for column in desim.replicate(Pair(), n=50, seed=7).values()] == expected


def test_an_overridden_field_keeps_its_stream():
    @attrs.frozen
    class Wider(Pair):
        third: desim.Distribution = Uniform(low=0, high=1)
        first: desim.Distribution = Uniform(low=0, high=2)

    assert list(desim.inputs(Wider())) == ["first", "second", "third"]
    assert Wider().run()["first"] == 2 * Pair().run()["first"]
    assert Wider().run()["third"] == desim.MRG32k3a(stream=2).random()


def test_collections_of_laws_are_inputs():
    @attrs.frozen
    class Many(Pair):
        listed: tuple = (Normal(mean=0, sd=1), scipy.stats.expon())
        named: dict = attrs.field(factory=lambda: {"x": Constant(value=4)})

    assert list(Many().run())[2:] == ["listed[0]", "listed[1]", "named[x]"]
    changed = with_parameters(Many(), {"listed[1].scale": 2.0, "named[x].value": 5})
    assert changed.run()["listed[1]"] == pytest.approx(2 * Many().run()["listed[1]"])
    assert changed.run()["named[x]"] == 5
    assert parameters(changed)["listed[0].sd"] == 1


def test_a_subclass_without_the_decorator_is_told():
    class Longer(SingleServerQueue):
        horizon: float = 100.0

    with pytest.raises(UsageError, match="Longer sets horizon, but is not decorated"):
        Longer()


def test_a_mixin_or_property_that_sets_a_field_is_told():
    class Long:
        horizon = 100.0

    class Mixed(Long, SingleServerQueue):
        pass

    with pytest.raises(UsageError, match="Long sets horizon"):
        Mixed()
    with pytest.raises(UsageError, match="horizon needs a type annotation"):
        type("Computed", (SingleServerQueue,), {"horizon": property(lambda self: 3.0)})


def test_a_decorated_child_does_not_hide_an_undecorated_parent():
    class Longer(SingleServerQueue):
        horizon: float = 100.0

    @attrs.frozen
    class Child(Longer):
        colour: str = "red"

    with pytest.raises(UsageError, match="Longer sets horizon"):
        Child()


@pytest.mark.parametrize("body", [{"horizon": 100.0}, {"patience": Exponential(rate=1)}])
def test_a_field_without_its_annotation_is_told(body):
    with pytest.raises(UsageError, match="needs a type annotation"):
        attrs.frozen(type("Slip", (SingleServerQueue,), body))


def test_a_subclass_that_only_adds_methods_needs_no_decorator():
    class Chatty(SingleServerQueue):
        def describe(self):
            return "a queue"

    assert Chatty(horizon=5).run() == SingleServerQueue(horizon=5).run()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SingleServerQueue(horizon=-1), "horizon must be"),
        (lambda: SingleServerQueue(horizon=math.nan), "horizon must be"),
        (lambda: Pair(scale=math.nan).run(), "Pair.scale is NaN"),
        (lambda: Pair(first=2.0).run(), "Pair.first must be a desim distribution"),
        (lambda: Pair(first=scipy.stats.expon).run(), "frozen scipy.stats"),
        (lambda: Pair(first=scipy.stats.expon(scale=-1)).run(), "out of range or NaN"),
        (lambda: desim.Crude(Pair), r"Did you mean Pair\(\)"),
        (lambda: Pair().run(seed=-1), "seed must be at least 0"),
        (lambda: Pair().run(streams={"frist": desim.MRG32k3a()}), "Did you mean 'first'"),
        (lambda: Pair().run(streams={"first": np.random.default_rng()}), "NumPyStream"),
        (lambda: with_parameters(Pair(), {"first.hihg": 3}), "Did you mean 'first.high'"),
        (lambda: desim.Model().run(), "needs a method simulate"),
    ],
)
def test_bad_definitions_are_named(make, message):
    with pytest.raises(UsageError, match=message):
        make()
