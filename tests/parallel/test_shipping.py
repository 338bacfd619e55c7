"""What travels to workers, and what comes back."""

import importlib.util
import linecache
import os
import sys
import threading
import traceback
from concurrent.futures import Executor

import attrs
import numpy as np
import pytest

import desim
from support.scaling import PATIENCE, Pair, Staged, figures, script

APART = pytest.mark.parametrize("where", ["workers", "dask"], indirect=True)

USERS_CODE = """
import functools, attrs, numpy, desim

FACTOR = 2.0

def scaled(x):
    return FACTOR * x

@functools.cache
def offset(k):
    return k and offset(k - 1) + 1

@attrs.frozen
class Fast(desim.Model):
    x: desim.Distribution = desim.Exponential(rate=1.0)

    @desim.compiled
    def simulate(self, run):
        return {"y": scaled(run.draw("x"))}

class Twice(desim.Estimator):
    @functools.cached_property
    def shift(self):
        return offset(3)

    def sample(self, target, batch):
        return batch.run(self.model, target).values + self.shift

class Own(desim.NumPyStream):
    def random(self, size=None):
        return super().random(size) ** FACTOR

def results(**where):
    tilt = {"x": lambda drawn: desim.Exponential(rate=1 / FACTOR)}
    streams = {"x": Own(numpy.random.PCG64(1))}
    estimates = [
        desim.Crude(Fast()).estimate("y", n=300, engine="compiled", **where),
        Twice(Fast()).estimate("y", n=300, streams=streams, **where),
        desim.ImportanceSampling(Fast(), tilt).estimate("y", n=300, **where),
    ]
    return [(estimate.value, estimate.std_error, estimate.engine) for estimate in estimates]
"""


def load(path, monkeypatch):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, path.stem, module)
    spec.loader.exec_module(module)
    return module


@pytest.mark.slow
@APART
def test_a_module_that_workers_cannot_import(where, tmp_path, monkeypatch):
    (tmp_path / "by_path.py").write_text(USERS_CODE)
    module = load(tmp_path / "by_path.py", monkeypatch)
    assert module.results(**where) == module.results()


@APART
def test_a_notebook_cell(where, monkeypatch):
    lines = USERS_CODE.splitlines(keepends=True)
    monkeypatch.setitem(linecache.cache, "<cell-1>", (len(USERS_CODE), None, lines, "<cell-1>"))
    cell = {"__name__": "__main__"}
    exec(compile(USERS_CODE, "<cell-1>", "exec"), cell)  # noqa: S102
    assert cell["results"](**where) == cell["results"]()


@pytest.mark.slow
def test_a_script_without_a_guard(tmp_path):
    ending = """
from desim._parallel.processes import Processes
Processes.short_handed = False
print(results(workers=2) == results())
"""
    with script(tmp_path, USERS_CODE + ending) as process:
        assert process.communicate(timeout=PATIENCE) == ("True\n", "")


@APART
def test_reused_workers_see_a_helper_module_as_it_is_now(where, tmp_path, monkeypatch):
    (tmp_path / "knobs.py").write_text("SHIFT = 0\ndef shifted(x):\n    return x + SHIFT\n")
    monkeypatch.syspath_prepend(tmp_path)
    knobs = load(tmp_path / "knobs.py", monkeypatch)

    class Shifted(Pair):
        def simulate(self, run):
            return {"shift": knobs.shifted(0)}

    for knobs.SHIFT in (1, 2):
        assert set(desim.replicate(Shifted(), 50, **where)["shift"]) == {knobs.SHIFT}


@pytest.mark.parametrize("where", ["workers"], indirect=True)
def test_reused_workers_follow_the_folder_and_environment(where, tmp_path, monkeypatch):
    class Looking(Pair):
        def simulate(self, run):
            return {"sees": os.path.exists(os.environ.get("DESIM_TEST_FILE", ""))}

    assert not desim.replicate(Looking(), 50, **where)["sees"].any()
    (tmp_path / "here").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DESIM_TEST_FILE", "here")
    assert desim.replicate(Looking(), 50, **where)["sees"].all()


def test_what_cannot_be_pickled_is_named_and_still_runs_on_threads(pools):
    estimator = Staged(Pair(), 5, threading.Lock().locked)
    with pytest.raises(desim.UsageError, match=r"cannot be sent to other processes.*lock"):
        estimator.estimate("sum", n=100, workers=2)
    assert estimator.estimate("sum", n=100, executor=pools["thread pool"]).n == 100


@pytest.mark.parametrize("where", ["workers"], indirect=True)
def test_workers_import_a_module_whose_globals_cannot_travel(where, tmp_path, monkeypatch):
    source = "import threading\nLOCK = threading.Lock()\ndef act():\n    LOCK.locked()\n"
    (tmp_path / "guarded.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    act = load(tmp_path / "guarded.py", monkeypatch).act
    assert Staged(Pair(), 50, act).estimate("sum", n=100, **where).n == 100


def test_a_large_model_is_not_sent_with_every_task(pools):
    sizes = []

    class Spy(Executor):
        def submit(self, function, ticket, parts):
            sizes.append(len(ticket.payload or b""))
            return pools["spawn"].submit(function, ticket, parts)

    estimator = desim.Crude(Pair(first=desim.Empirical(values=np.arange(20_000.0))))
    shared = estimator.estimate("sum", n=2000, executor=Spy(), workers=2)
    assert figures(shared) == figures(estimator.estimate("sum", n=2000))
    assert 0 < np.count_nonzero(sizes) <= 5 < sizes.count(0)


class Awkward(LookupError):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")
        self.lock, self.first = threading.Lock(), first


@attrs.frozen
class Failing(Pair):
    awkward: bool = False

    def simulate(self, run):
        if run.draw("first") > 4:
            raise Awkward("this", "that") if self.awkward else ZeroDivisionError("this and that")
        return {"one": run.draw("second")}


@pytest.mark.parametrize("where", ["workers", "thread pool", "spawn", "dask"], indirect=True)
@pytest.mark.parametrize("kind", [ZeroDivisionError, Awkward])
def test_an_error_keeps_its_type_traceback_and_note(where, kind):
    estimator, method = desim.Crude(Failing(awkward=kind is Awkward)), Awkward.__init__
    with pytest.raises(kind) as here:
        estimator.estimate("one", seed=1)
    with pytest.raises(kind, match="this and that") as there:
        estimator.estimate("one", seed=1, **where)
    assert there.value.__notes__ == here.value.__notes__
    assert "with seed 1" in there.value.__notes__[0]
    assert "replication 0 " not in there.value.__notes__[0]
    assert ", in simulate\n" in "".join(traceback.format_exception(there.value))
    assert Awkward.__init__ is method


@pytest.mark.parametrize("where", ["workers", "thread pool"], indirect=True)
def test_an_error_beyond_the_stopping_point_does_not_count(where):
    serial = desim.Crude(Pair()).estimate("sum", relative_error=0.05)
    estimator = Staged(Pair(), serial.n, lambda: 1 / 0)
    assert figures(estimator.estimate("sum", relative_error=0.05, **where)) == figures(serial)


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 1.5}, {"executor": "localhost"}])
def test_bad_options_are_named(options):
    with pytest.raises(desim.UsageError, match=next(iter(options))):
        desim.Crude(Pair()).estimate("sum", **options)
