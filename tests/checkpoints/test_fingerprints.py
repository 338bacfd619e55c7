"""What counts as a change of a model."""

import json
import linecache
import uuid

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings, strategies as st

import desim
import desim.models
from desim._checkpoints.fingerprint import Fingerprint
from support.scaling import PATIENCE, Pair, script

SOURCE = """
import dataclasses, functools, math, attrs, numpy, desim

LIMIT = 3.0
TABLE = {"a": numpy.arange(5000.0), "names": {"x", "y", "z"}}
MEMO = {}

@functools.cache
def helper(x, power=2):
    MEMO[x] = True
    return x**power if x not in {"p", "q", "r"} else 0

@dataclasses.dataclass
class Costs:
    fixed: float

class Plain:
    def __init__(self, size):
        self.size, self.me = size, self

def maker(step):
    return lambda x: x + step

class Base(desim.Model):
    SCALE = 10

    @property
    def bonus(self):
        return 1.5

@attrs.frozen
class Shop(Base):
    x: desim.Distribution = desim.Exponential(rate=1.0)
    costs: Costs = attrs.Factory(lambda: Costs(4.0))
    plain: Plain = Plain(7)
    rule: object = maker(0.25)

    @functools.cached_property
    def slow(self):
        return 123

    def simulate(self, run):
        # A comment.
        return {"y": min(helper(run.draw("x")), LIMIT) + TABLE["a"][0] + math.sqrt(self.slow)}
"""


def shop(source):
    name, cell = f"<cell {uuid.uuid4()}>", {"__name__": "__main__"}
    linecache.cache[name] = (len(source), None, source.splitlines(keepends=True), name)
    exec(compile(source, name, "exec"), cell)  # noqa: S102
    return cell["Shop"]()


def stored(value):
    return json.loads(json.dumps(Fingerprint({"model": value}).to_json()))


def differences(old, new):
    return Fingerprint({"model": new}).differences(stored(old))


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("min(", "max(", "the code of Shop.simulate has changed"),
        ("LIMIT = 3.0", "LIMIT = 3.5", "LIMIT in Shop.simulate was 3 and is now 3.5"),
        ("arange(5000.0)", "arange(5000.0).clip(0, 4998)", "TABLE in Shop.simulate['a']"),
        ('"z"', '"w"', "['names']"),
        ("x**power", "x*power", "the code of helper in Shop.simulate"),
        ("power=2", "power=3", "defaults"),
        ("SCALE = 10", "SCALE = 11", "Base.SCALE was 10"),
        ("return 1.5", "return 2.5", "Base.bonus"),
        ("return 123", "return 124", "Shop.slow"),
        ("Costs(4.0)", "Costs(5.0)", "model.costs.fixed was 4"),
        ("Plain(7)", "Plain(8)", "model.plain.size was 7"),
        ("maker(0.25)", "maker(0.5)", "step in model.rule was 0.25"),
        ("x + step", "x - step", "the code of model.rule"),
        ("    SCALE = 10", "    SCALE, OTHER = 10, 1", "Base.OTHER is new"),
    ],
)
def test_a_change_is_named(old, new, named):
    assert named in differences(shop(SOURCE), shop(SOURCE.replace(old, new)))


def test_comments_layout_and_use_change_nothing():
    model = shop(SOURCE)
    before = stored(model)
    desim.Crude(model).estimate("y", n=50)
    assert stored(model) == before
    assert not differences(model, shop("\n\n" + SOURCE.replace("# A comment.", '"A docstring."')))


def test_it_is_the_same_in_every_process(tmp_path):
    ending = """
import json
from desim._checkpoints.fingerprint import Fingerprint
print(json.dumps(Fingerprint({"model": Shop()}).to_json()))
"""
    with script(tmp_path, SOURCE + ending, PYTHONHASHSEED="1") as process:
        assert json.loads(process.communicate(timeout=PATIENCE)[0]) == stored(shop(SOURCE))


@pytest.mark.parametrize("name", desim.models.__all__)
def test_ready_made_models_are_named_without_their_code(name):
    assert not stored(getattr(desim.models, name)())["code"]


def histogram(counts):
    return scipy.stats.rv_histogram((counts, [0, 1, 2]), density=False)()


@pytest.mark.parametrize(
    "make",
    [
        lambda k: Pair(first=scipy.stats.gamma(2, scale=k)),
        lambda k: Pair(first=scipy.stats.rv_discrete(values=([0, k], [0.5, 0.5]))()),
        lambda k: Pair(first=histogram([1, k])),
        lambda k: Pair(first=desim.Empirical(values=[*range(500), k, *range(500)])),
        lambda k: Pair(first=desim.Truncated(desim.Normal(mean=0, sd=1), low=k)),
        lambda k: desim.MRG32k3a(substream=k),
        lambda k: desim.NumPyStream(np.random.PCG64(k)),
        lambda k: desim.LevelTilt(name="a", edges=[1], hazards={"first": [1, k]}),
        lambda k: desim.CrossEntropy(Pair(), elite_share=k / 10),
        lambda k: pytest.importorskip("pandas").DataFrame({"a": [0.5] * 100 + [k]}),
    ],
)
def test_every_kind_of_parameter_counts(make):
    assert not differences(make(1), make(1))
    assert differences(make(1), make(2))


def test_an_option_from_a_later_release_counts_only_if_it_is_used():
    earlier = stored(desim.ImportanceSampling(Pair(), {}))
    del earlier["values"]["model.partial_support"]
    for used in (False, True):
        later = Fingerprint({"model": desim.ImportanceSampling(Pair(), {}, partial_support=used)})
        assert bool(later.differences(earlier)) == used


VALUES = st.recursive(
    st.none() | st.integers(2, 5) | st.floats(0.1, 0.9) | st.text("ab", max_size=30),
    lambda inner: st.lists(inner, max_size=15),
    max_leaves=20,
)


@settings(derandomize=True, deadline=None)
@given(VALUES, VALUES)
def test_plain_values_differ_just_if_they_are_unequal(old, new):
    assert bool(differences(old, new)) == (old != new)
