"""Ways in which a model changes under a checkpoint, and two runs that share one."""

import importlib
import json
import os
import shutil
import sys
from pathlib import Path

import pytest

import desim
from desim import UsageError
from desim._checkpoints import checkpoint
from support.known_answers import assert_close
from support.scaling import PATIENCE, Pair, Staged, script, wait_for
from support.stored_runs import RUNS, interrupted_at

pytestmark = pytest.mark.filterwarnings("ignore::desim.EstimateWarning")

RULES = """
import collections, dataclasses, enum, functools, typing, attrs

LIMIT = 7
LIMITS = collections.defaultdict(lambda: 7)

@functools.singledispatch
def by_kind(x):
    return False

by_kind.register(float, lambda x: x > 7)

def late(x):
    return x > LIMIT

def rule_strict(x):
    return x > 7

def scaled(x):
    scaled.calls += 1
    return x > scaled.limit
scaled.limit, scaled.calls = 7, 0

class Shift(enum.Enum):
    DAY = 1

    def late(self, x):
        return x > 7

@dataclasses.dataclass
class Order:
    size: float

    def __post_init__(self):
        self.late = self.size > 7

@attrs.frozen
class Terms:
    limit: float = 7

class Pact(typing.NamedTuple):
    limit: float = 7

class Meter:
    @property
    def size(self):
        return self.late

    @size.setter
    def size(self, x):
        self.late = x > 7
"""
MODEL = """
import importlib, json, os, pathlib, attrs, numpy, desim
{top}

@attrs.frozen
class Shop(desim.Model):
    x: desim.Distribution = desim.Exponential(rate=1.0)
    held: object = {held}

    def simulate(self, run):
        x = run.draw("x")
        {body}
        return {{"late": found}}
"""
FILES = {
    "shop_rules.py": RULES,
    "shop_parts/deep.py": RULES,
    "limit.json": "7",
    "limits.csv": "limit\n7\n",
}


@pytest.fixture
def shop(tmp_path, monkeypatch):
    """Runs a model whose first replications all give 0, as a new process would."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("shop_parts").mkdir()

    def forget():
        for name in [name for name in sys.modules if name.startswith("shop_")]:
            del sys.modules[name]

    def call(body, top="", held="None", limit="7"):
        for name, text in FILES.items():
            Path(name).write_text(text.replace("7", limit))
        Path("shop_model.py").write_text(MODEL.format(top=top, held=held, body=body))
        forget()
        model = importlib.import_module("shop_model").Shop()
        return desim.Crude(model).estimate("late", n=100, checkpoint="run.json")

    yield call
    forget()


RULES_AT_TOP = "import shop_rules"


@pytest.mark.parametrize(
    ("body", "top", "held", "named"),
    [
        ("from shop_rules import late; found = late(x)", "", None, "LIMIT in shop_rules.late"),
        ("import shop_rules as r; found = x > r.LIMIT", "", None, "shop_rules.LIMIT was 7"),
        (
            "import shop_rules as r; e = KeyError(); e.LIMIT = found = x > r.LIMIT",
            "",
            None,
            "LIMIT",
        ),
        ("found = x > shop_rules.LIMITS['any']", RULES_AT_TOP, None, "default_factory"),
        ("found = shop_rules.by_kind(float(x))", RULES_AT_TOP, None, "registry"),
        ("from shop_parts import deep; found = deep.late(x)", "", None, "LIMIT"),
        ("import shop_parts.deep; found = shop_parts.deep.late(x)", "", None, "LIMIT"),
        ("found = importlib.import_module('shop_rules').late(x)", "", None, "LIMIT"),
        ("found = self.held.late(x)", RULES_AT_TOP, "shop_rules", "LIMIT"),
        ("found = getattr(shop_rules, self.held)(x)", RULES_AT_TOP, "'late'", "LIMIT"),
        ("found = getattr(shop_rules, f'rule_{self.held}')(x)", RULES_AT_TOP, "'strict'", "strict"),
        ("found = globals()[self.held](x)", "from shop_rules import late", "'late'", "LIMIT"),
        ("found = shop_rules.scaled(x)", RULES_AT_TOP, None, "limit was 7"),
        ("found = self.held.late(x)", RULES_AT_TOP, "shop_rules.Shift.DAY", "Shift.late"),
        ("found = shop_rules.Order(x).late", RULES_AT_TOP, None, "Order.__post_init__"),
        ("found = x > shop_rules.Terms().limit", RULES_AT_TOP, None, "default of Terms.limit"),
        ("found = x > shop_rules.Pact().limit", RULES_AT_TOP, None, "default of Pact.limit"),
        ("m = shop_rules.Meter(); m.size = x; found = m.size", RULES_AT_TOP, None, "size.setter"),
        ("found = x > json.loads(pathlib.Path('limit.json').read_text())", "", None, "limit.json"),
        ("found = x > numpy.loadtxt('limits.csv', skiprows=1)", "", None, "limits.csv"),
        ("found = x > desim.data.read_column('limits.csv')[0]", "", None, "limits.csv"),
    ],
)
def test_a_change_that_the_first_replications_do_not_show_is_refused(body, top, held, named, shop):
    with interrupted_at(30):
        assert shop(body, top, held).partial
    with pytest.raises(UsageError, match=named):
        shop(body, top, held, limit="6")
    assert shop(body, top, held).n == 100


@pytest.mark.parametrize(
    "body",
    [
        "import shop_rules; found = x > 7",
        "import shop_rules as r; r.LIMIT += 1; found = x > 7",
        "log = pathlib.Path('limit.json'); log.write_text('7'); found = x > int(log.read_text())",
        "found = x > 7\n        if x < 0: import no_such_module",
    ],
)
def test_what_a_model_does_not_depend_on_may_change(body, shop):
    with interrupted_at(30):
        shop(body)
    assert shop(body, limit="6").n == 100


def test_a_changed_environment_variable_is_named(shop, monkeypatch):
    body = "found = x > float(os.environ.get('SHOP_LIMIT', 9))"
    with interrupted_at(30):
        shop(body)
    monkeypatch.setenv("SHOP_LIMIT", "8")
    assert any("variable SHOP_LIMIT" in sentence for sentence in shop(body).warnings)


class Drifting(desim.Crude):
    """Its results move by what the test sets here, from some replication on."""

    def sample(self, target, batch):
        shift, start = getattr(desim, "drift", (0, 0))
        return batch.run(self.model, target).values + shift * (batch.replications >= start)


def drifted(path, monkeypatch, *drift, other_build):
    def call():
        return Drifting(Pair()).estimate("sum", n=1000, checkpoint=path)

    with interrupted_at(500):
        call()
    monkeypatch.setattr(desim, "drift", drift, raising=False)
    if other_build:
        monkeypatch.setattr(checkpoint, "build", lambda: "9.0")
    return call()


def test_more_than_the_first_replication_is_run_again(tmp_path, monkeypatch):
    with pytest.raises(UsageError, match="now gives another result"):
        drifted(tmp_path / "run.json", monkeypatch, 1, 5, other_build=False)


def test_replications_that_a_later_version_corrects_are_set_aside(tmp_path, monkeypatch):
    estimate = drifted(tmp_path / "run.json", monkeypatch, 1, 0, other_build=True)
    fresh = Drifting(Pair()).estimate("sum", n=1000)
    assert (estimate.value, estimate.history) == (fresh.value, fresh.history)
    assert "started afresh. The old file is kept as run.json.old1" in estimate.warnings[0]
    assert not json.loads((tmp_path / "run.json.old1").read_text())["run"]["finished"]


def test_old_replications_that_disagree_with_new_ones_bring_a_warning(tmp_path, monkeypatch):
    estimate = drifted(tmp_path / "run.json", monkeypatch, 1, 50, other_build=True)
    assert "Do not trust this estimate or its interval: the replications" in estimate.warnings[0]


@pytest.mark.parametrize("state", ["finished", "unfinished"])
def test_version_1_with_events_in_the_warm_up_is_never_wrong_in_silence(state, tmp_path):
    """Version 1 counted them, and so holds replications whose mean is 0.6."""
    sample = Path(__file__).parents[1] / "samples" / "checkpoints" / "v1" / f"warm-up-{state}.json"
    call = RUNS["warm-up"][0]
    estimate, fresh = call(checkpoint=shutil.copy(sample, tmp_path)), call()
    if state == "unfinished":
        assert (estimate.n, estimate.value) == (fresh.n, fresh.value)
    else:
        assert_close(estimate, 0.6, within=0.1)
        assert "Do not trust" in estimate.warnings[0]
    assert "counted events during the warm-up" in estimate.warnings[0]


def test_a_second_run_in_the_same_process_is_refused_at_once(tmp_path):
    path = tmp_path / "run.json"

    def second():
        with pytest.raises(UsageError, match="in use by another run"):
            desim.Crude(desim.Model()).estimate("sum", seed=1, checkpoint=path)

    assert Staged(Pair(), 0, second).estimate("sum", n=10, checkpoint=path).n == 10
    assert os.listdir(tmp_path) == ["run.json"]


WAITING = """
import pathlib, time, desim

class Waiting(desim.Model):
    def simulate(self, run):
        pathlib.Path("started").touch()
        time.sleep(600)

desim.Crude(Waiting()).estimate("sum", checkpoint="run.json")
"""


@pytest.mark.skipif(os.name != "posix", reason="kills a process group")
def test_a_second_process_is_refused_until_the_first_is_killed(tmp_path):
    def call():
        return desim.Crude(Pair()).estimate("sum", n=10, seed=1, checkpoint=tmp_path / "run.json")

    with script(tmp_path, WAITING):
        wait_for((tmp_path / "started").exists, PATIENCE)
        with pytest.raises(UsageError, match="in use by another run"):
            call()
    assert call().n == 10
    assert not list(tmp_path.glob(".*"))
