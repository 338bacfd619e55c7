"""Resuming a run, and refusing the wrong file."""

import json
import os
import shutil
import signal
from pathlib import Path

import attrs
import pytest

import desim
from desim import Exponential, Reaches, UsageError
from desim._checkpoints import code_digests
from desim._checkpoints.file import CheckpointFile
from desim._experiment.study import Study
from support.scaling import PATIENCE, Pair, figures, script, timeless

SAMPLE = Path(__file__).parents[1] / "samples" / "checkpoint-v1.json"
RARE = Reaches("sum", 12)

pytestmark = pytest.mark.filterwarnings("ignore::desim.EstimateWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.fixture
def ran(monkeypatch):
    """The final replications that run. An interrupt comes once `stop_after` have."""

    class Ran(list):
        stop_after = None

    seen, gather = Ran(), Study.gather

    def watched(study, work, *arguments, **options):
        def noted(batch):
            if seen.stop_after is not None and batch.replications[0] >= seen.stop_after:
                seen.stop_after = None
                raise KeyboardInterrupt
            seen.extend(batch.replications)
            return work(batch)

        return gather(study, noted, *arguments, **options)

    monkeypatch.setattr(Study, "gather", watched)
    return seen


@pytest.mark.parametrize(
    ("estimator", "target", "options"),
    [
        (desim.Crude(Pair()), "sum", {"n": 1000}),
        (desim.Crude(Pair()), "sum", {"relative_error": 0.02}),
        (desim.CrossEntropy(Pair()), RARE, {"n": 1000}),
        (desim.Splitting(Pair()), Reaches("sum", 5), {"n": 1000}),
    ],
)
def test_an_interrupted_run_resumes_to_the_identical_result(estimator, target, options, path, ran):
    whole = estimator.estimate(target, **options)
    seconds = 0
    for ran.stop_after in (1, 300):
        part = estimator.estimate(target, checkpoint=path, **options)
        assert part.partial
        assert part.seconds > seconds
        seconds = json.loads(path.read_text())["run"]["seconds"]
    ran.clear()
    resumed = estimator.estimate(target, checkpoint=path, **options)
    assert figures(resumed) == figures(whole)
    assert resumed.seconds > seconds
    assert [r for r in ran if r >= whole.n // 10] == list(range(part.n, whole.n))
    assert figures(estimator.estimate(target, checkpoint=path, **options)) == figures(whole)


def test_a_finished_run_returns_without_running_anything(path, ran, monkeypatch):
    estimator = desim.CrossEntropy(Pair())
    first = estimator.estimate(RARE, n=1000, checkpoint=path)
    stored = path.read_bytes()
    ran.clear()
    with monkeypatch.context() as patch:
        patch.setattr(desim.CrossEntropy, "prepare", None)
        again = estimator.estimate(RARE, n=1000, checkpoint=path)
    assert not ran
    assert figures(again) == figures(first)
    assert repr(again.tuning) == repr(first.tuning)
    wider = estimator.estimate(RARE, n=1000, checkpoint=path, confidence=0.99)
    assert figures(wider) == figures(estimator.estimate(RARE, n=1000, confidence=0.99))
    assert path.read_bytes() == stored


@pytest.mark.slow
def test_a_comparison_resumes_too(path, ran):
    def call(rate=3, **options):
        models = {"a": Pair(), "b": Pair(second=Exponential(rate=rate))}
        return desim.compare(models, RARE, estimator=desim.CrossEntropy, n=1000, **options)

    whole, ran.stop_after = call(), 300
    assert call(checkpoint=path).partial
    refused(path, r"models\['b'\].model.second.rate was 3", lambda: call(4, checkpoint=path))
    ran.clear()
    assert timeless(call(checkpoint=path).to_dict()) == timeless(whole.to_dict())
    assert len(ran) <= 710


KILLED = """
import json, os, signal, sys
import desim
from desim._checkpoints import checkpoint
from support.scaling import PATIENCE, Pair, figures

checkpoint._SHORTEST = checkpoint._SHARE = checkpoint._PAUSE_PER_WRITE = 0
owner, name, calls = {
    "tuning": (Pair, "simulate", 300), "writing": (os, "fsync", 20), "written": (os, "replace", 9)
}[sys.argv[1]]
original, count = getattr(owner, name), iter(range(1, 1000))

def fatal(*arguments):
    result = original(*arguments)
    if next(count) == calls:
        os.kill(os.getpid(), signal.SIGKILL)
    return result

setattr(owner, name, fatal)
desim.CrossEntropy(Pair()).estimate(desim.Reaches("sum", 12), n=2000, checkpoint="run.json")
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_run_killed_again_and_again_resumes_on_other_workers(path, idle_caller):
    for hashing, moment in enumerate(["tuning", "written", "writing"]):
        with script(path.parent, KILLED, moment, PYTHONHASHSEED=str(hashing)) as process:
            assert process.communicate(timeout=PATIENCE) == ("", "")
        assert process.returncode == -signal.SIGKILL
    assert 256 < json.loads(path.read_text())["run"]["position"] < 2000
    assert list(path.parent.glob(".*.draft"))
    estimator = desim.CrossEntropy(Pair())
    resumed = estimator.estimate(RARE, n=2000, checkpoint=path, workers=2)
    assert figures(resumed) == figures(estimator.estimate(RARE, n=2000))
    assert not list(path.parent.glob(".*.draft"))


@pytest.mark.skipif(os.name != "posix", reason="reads POSIX permissions")
def test_a_file_keeps_its_permissions_and_may_have_the_longest_name(tmp_path):
    path = tmp_path / ("x" * 255)
    file = CheckpointFile(path)
    file.claim()
    file.write({"position": 1})
    path.chmod(0o600)
    file.write({"position": 2})
    file.release()
    assert (file.read().run, path.stat().st_mode & 0o777) == ({"position": 2}, 0o600)


def refused(path, match, call):
    before = path.read_bytes()
    with pytest.raises(UsageError, match=match):
        call()
    assert path.read_bytes() == before
    assert [file.name for file in path.parent.iterdir()] == [path.name]


TILT = {"first": Exponential(rate=0.5)}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"target": Reaches("sum", 3)}, "target.level was 2 and is now 3"),
        ({"target": desim.FallsTo("sum", 2)}, "target was Reaches and is now FallsTo"),
        ({"n": 600}, "n was 500 and is now 600"),
        ({"relative_error": 0.1}, "relative_error was None and is now 0.1"),
        ({"engine": "simpy"}, "engine was 'auto'"),
        ({"streams": {"second": desim.MRG32k3a(5)}}, "streams was {} and is now {'second'}"),
        ({"estimator": desim.Crude(Pair())}, "estimator was ImportanceSampling and is now Crude"),
        (
            {"estimator": desim.ImportanceSampling(Pair(second=Exponential(rate=3)), TILT)},
            "model.second.rate was 2 and is now 3",
        ),
        (
            {"estimator": desim.ImportanceSampling(Pair(), {"first": Exponential(rate=0.6)})},
            r"tilt\['first'\].rate was 0.5 and is now 0.6",
        ),
        (
            {"estimator": desim.ImportanceSampling(Pair(), TILT, partial_support=True)},
            "partial_support was False",
        ),
    ],
)
def test_another_run_is_refused_by_name(change, named, path):
    def call(estimator=desim.ImportanceSampling(Pair(), TILT), target=Reaches("sum", 2), **options):
        return estimator.estimate(target, checkpoint=path, **{"n": 500} | options)

    call()
    refused(path, named, lambda: call(**change))


def test_a_tuning_that_comes_out_differently_is_refused(path, ran, monkeypatch):
    class Moody(desim.Crude):
        def prepare(self, target, pilot):
            rate = float(os.environ["DESIM_TEST_RATE"])
            return desim.ImportanceSampling(self.model, {"first": Exponential(rate=rate)})

    def call(rate):
        monkeypatch.setenv("DESIM_TEST_RATE", rate)
        return Moody(Pair()).estimate("sum", n=2000, checkpoint=path)

    ran.stop_after = 1000
    call("0.9")
    refused(path, r"tuned to another result.*rate was 0.9 and is now 0.8", lambda: call("0.8"))
    assert call("0.9000000000001").n == 2000


def test_a_change_that_only_running_shows_is_refused(path, monkeypatch):
    class Reading(Pair):
        def simulate(self, run):
            return {"sum": run.draw("first") * float(os.environ["DESIM_TEST_SCALE"])}

    def call(scale):
        monkeypatch.setenv("DESIM_TEST_SCALE", scale)
        return desim.Crude(Reading()).estimate("sum", n=100, checkpoint=path)

    call("1")
    refused(path, "first replication now gives another result", lambda: call("2"))


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda text: "", "not a desim checkpoint"),
        (lambda text: "name,age\n", "not a desim checkpoint"),
        (lambda text: '{"version": 1}', "not a desim checkpoint"),
        (lambda text: text[:-100], "damaged"),
        (lambda text: text.replace('"position": 100', '"position": 10'), "damaged"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "needs a newer desim"),
    ],
)
def test_a_spoilt_file_is_refused(spoil, named, path):
    def call():
        return desim.Crude(Pair()).estimate("sum", n=100, checkpoint=path)

    call()
    path.write_text(spoil(path.read_text()))
    refused(path, named, call)


def test_an_unusable_path_fails_before_anything_runs(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "missing" / "run.json", tmp_path / "file" / "run.json", 3):
        with pytest.raises(UsageError, match="checkpoint"):
            desim.Crude(desim.Model()).estimate("sum", checkpoint=path)


def test_writes_are_few_and_a_failed_one_costs_only_a_warning(path, monkeypatch):
    attempts = []

    def full(file, run):
        attempts.append(run["position"])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(CheckpointFile, "write", full)
    with pytest.warns(UserWarning, match="No space left"):
        estimate = desim.Crude(Pair()).estimate("sum", n=1000, checkpoint=path)
    assert (estimate.n, attempts[0], attempts[-1]) == (1000, 1, 1000)
    assert len(attempts) <= 2 + estimate.seconds


def test_numbers_that_json_lacks_survive(path):
    file, run = CheckpointFile(path), {"a": [float("inf"), -float("inf"), 5e-324]}
    file.write(run)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    assert file.read().run == run


@attrs.frozen
class Stored(desim.Model):
    """The model of the sample file. Neither may ever be changed."""

    life: desim.Distribution = Exponential(rate=1.0)
    spares: int = 2

    def simulate(self, run):
        return {"life": sum(run.draw("life") for _ in range(1 + self.spares))}


def stored_run(**options):
    estimator = desim.ImportanceSampling(Stored(), {"life": Exponential(rate=0.3)})
    return estimator.estimate(Reaches("life", 10), n=3000, seed=7, **options)


@pytest.mark.parametrize("other_python", [False, True])
def test_the_sample_of_version_1_still_resumes(other_python, path, ran, monkeypatch):
    if other_python:
        monkeypatch.setattr(code_digests.platform, "python_version", lambda: "3.99.0")
        monkeypatch.setattr(code_digests, "_bytecode", lambda code: "other")
    shutil.copy(SAMPLE, path)
    resumed = stored_run(checkpoint=path)
    assert len(ran) < 2001
    whole = stored_run()
    assert resumed.value == pytest.approx(whole.value, rel=1e-12)
    assert resumed.std_error == pytest.approx(whole.std_error, rel=1e-12)
    assert [point[0] for point in resumed.history] == [point[0] for point in whole.history]
