"""What any release has stored opens in this one."""

import json
import shutil
from pathlib import Path

import pytest

import desim
from desim import UsageError
from desim._checkpoints import checkpoint
from desim._checkpoints.file import VERSION
from desim._checkpoints.fingerprint import Fingerprint
from desim._checkpoints.version_1 import OldFingerprint
from desim.stats._summary import Summary
from support.known_answers import assert_close
from support.stored_runs import (
    FAR,
    MANY,
    RUNS,
    SCIPY,
    Labelled,
    Shifted,
    Two,
    by_band,
    interrupted_at,
    subjects,
    tuned,
)

SAMPLES = Path(__file__).parents[1] / "samples" / "checkpoints"
#: Their digits depend on how desim tunes and tilts, which may change.
MAY_CHANGE = (
    "importance level-tilt scipy-tilt cross-entropy mixture scipy splitting subset compare-tuned "
    "reshaped routes"
)

pytestmark = pytest.mark.filterwarnings("ignore::desim.EstimateWarning")


def samples(state):
    found = (path for path in sorted(SAMPLES.glob(f"*/*-{state}.json")))
    return [f"{path.parent.name}/{path.stem}" for path in found if "warm-up" not in path.stem]


def copy_of(sample, folder):
    path = Path(shutil.copy(SAMPLES / f"{sample}.json", folder / "run.json"))
    return sample[3:].rpartition("-")[0], path, json.loads(path.read_text())["run"]


def stored_summary(run):
    return Summary.from_json(run["total"].get("each", [run["total"]])[0])


def first(result):
    return result if isinstance(result, desim.Estimate) else result.estimates[0]


def about_the_checkpoint(result):
    return [sentence for sentence in result.warnings if "checkpoint" in sentence]


def test_there_are_samples_of_each_version_and_of_every_estimator():
    assert {path.name for path in SAMPLES.iterdir()} == {f"v{k + 1}" for k in range(VERSION)}
    text = "".join(path.read_text() for path in SAMPLES.glob("v1/*"))
    released = "Crude ConditionalMC ImportanceSampling CrossEntropy Splitting Antithetic"
    for name in f"{released} ControlVariates Stratified QuasiMonteCarlo".split():
        assert f'"estimator": "{name}"' in text


@pytest.mark.parametrize("sample", samples("finished"))
def test_a_finished_one_gives_the_stored_result(sample, tmp_path):
    name, path, run = copy_of(sample, tmp_path)
    result, stored = RUNS[name][0](checkpoint=path), stored_summary(run)
    estimate = first(result)
    assert (estimate.n, estimate.value) == (run["position"], stored.mean)
    assert estimate.std_error == stored.std_error
    assert estimate.interval[0] <= estimate.value <= estimate.interval[1]
    assert not about_the_checkpoint(result)
    assert path.read_bytes() == (SAMPLES / f"{sample}.json").read_bytes()


@pytest.mark.parametrize("sample", samples("unfinished"))
def test_an_unfinished_one_keeps_its_replications_and_goes_on(sample, tmp_path):
    name, path, run = copy_of(sample, tmp_path)
    call, exact = RUNS[name]
    result = call(checkpoint=path)
    estimate, now = first(result), json.loads(path.read_text())
    assert (now["version"], now["run"]["finished"]) == (VERSION, True)
    assert now["run"]["inherited"] == run["total"] or run.get("desim") == now["run"]["desim"]
    assert estimate.n == now["run"]["position"] > run["position"]
    if exact is not None:
        assert_close(estimate, exact, within=0.5)
    if notes := about_the_checkpoint(result):
        assert name in MAY_CHANGE.split()
        assert len(notes) == 1
        assert f"The {run['position']} replications" in notes[0]
        assert "can no longer be had" in notes[0]
    else:  # Then it is the run that the release would have finished.
        finished = json.loads((SAMPLES / f"{sample.replace('-unf', '-f')}.json").read_text())
        assert estimate.value == pytest.approx(stored_summary(finished["run"]).mean, rel=1e-6)
    again = call(checkpoint=path)
    assert (first(again).value, again.warnings) == (estimate.value, result.warnings)


@pytest.mark.parametrize("name", ["cross-entropy", "mixture", "scipy", "reshaped", "routes"])
def test_a_stored_tilt_of_each_kind_is_rebuilt(name, tmp_path, monkeypatch):
    _, path, run = copy_of(f"v2/{name}-finished", tmp_path)
    monkeypatch.setattr(desim.CrossEntropy, "prepare", None)
    tuning = RUNS[name][0](checkpoint=path).tuning
    stored = run["tunings"]["0"]["form"]["learnt"]["tuning"]["fields"]
    assert (tuning.n, len(tuning.routes)) == (stored["n"], len(stored.get("routes", ())))


def test_the_samples_hold_every_kind_of_tuned_tilt():
    text = "".join(path.read_text() for path in SAMPLES.glob("v2/*-finished.json"))
    for name in ("MixedTilt", "StateTilt", "Table", "StateVariable", "Reshaped", "Route"):
        assert f'"class": "{name}"' in text


@pytest.mark.parametrize("name", ["cross-entropy", "subset", "controls"])
def test_a_finished_one_takes_another_confidence(name, tmp_path):
    _, path, run = copy_of(f"v1/{name}-finished", tmp_path)
    usual, wider = (RUNS[name][0](checkpoint=path, confidence=level) for level in (0.95, 0.99))
    assert (wider.value, wider.n) == (usual.value, run["position"])
    assert wider.interval[1] > usual.interval[1]
    assert (usual.tuning is not None) == run["notes"]["ending"]["has_tuning"]


@pytest.mark.parametrize(("version", "kind"), [(1, OldFingerprint), (2, Fingerprint)])
def test_every_distribution_model_and_long_list_of_estimators_is_known_again(version, kind):
    stored = json.loads((SAMPLES / f"v{version}" / "fingerprints.json").read_text())
    given = subjects()
    assert len(stored) > 40
    found = {name: kind({"it": given[name]}).differences(old) for name, old in stored.items()}
    assert not {name: differences for name, differences in found.items() if differences}


OTHER_MANY = MANY | {12: Two()}


@pytest.mark.parametrize(
    ("sample", "estimator", "named"),
    [
        ("scipy", tuned(Two()), "model.first was"),
        ("scipy", desim.CrossEntropy(SCIPY, round_size=300, components=1), "round_size was 200"),
        ("subset", desim.Splitting(Two(), particles=50), "particles was None"),
        ("own", Shifted(Two(), 0.5), "_share was 0.25"),
        ("own-subclass", Labelled(Two(), "yours"), "_label was 'mine'"),
        ("stratified", desim.Stratified(Two(), "second", strata=4), "input was 'first'"),
        ("controls", desim.ControlVariates(Two(), squares=False), "squares was True"),
    ],
)
def test_version_1_still_refuses_another_run(sample, estimator, named, tmp_path):
    _, path, _ = copy_of(f"v1/{sample}-unfinished", tmp_path)
    call = RUNS[sample][0]
    with pytest.raises(UsageError, match=named):
        estimator.estimate(*call.args, **call.keywords, checkpoint=path)


def test_version_1_still_tells_a_long_grid_from_another(tmp_path):
    _, path, _ = copy_of("v1/compare-many-unfinished", tmp_path)
    with pytest.raises(UsageError, match="models was 13 items"):
        desim.compare(OTHER_MANY, "sum", n=96, checkpoint=path)


def test_a_given_tilt_may_differ_between_versions_since_desim_may_have_tuned_it(tmp_path):
    _, path, run = copy_of("v1/scipy-tilt-unfinished", tmp_path)
    estimate = desim.ImportanceSampling(SCIPY, by_band(2)).estimate("sum", n=96, checkpoint=path)
    assert f"The {run['position']} replications" in about_the_checkpoint(estimate)[0]
    assert_close(estimate, 2, error_below=0.25)


def test_another_version_may_choose_other_groups(tmp_path, monkeypatch):
    _, path, _ = copy_of("v1/quasi-unfinished", tmp_path)
    whole, prepare = RUNS["quasi"][0](), desim.QuasiMonteCarlo.prepare

    def halved(self, target, pilot):
        final = prepare(self, target, pilot)
        final.group_size //= 2
        return final

    monkeypatch.setattr(desim.QuasiMonteCarlo, "prepare", halved)
    assert RUNS["quasi"][0](checkpoint=path).value == whole.value


def test_a_later_build_goes_on_under_the_stored_tilt(tmp_path, monkeypatch):
    path, estimator = tmp_path / "run.json", desim.CrossEntropy(Two(), round_size=400)
    whole = estimator.estimate(FAR, n=200)
    with interrupted_at(100):
        estimator.estimate(FAR, n=200, checkpoint=path)
    monkeypatch.setattr(checkpoint, "build", lambda: "9.0")
    monkeypatch.setattr(desim.CrossEntropy, "prepare", None)
    resumed = estimator.estimate(FAR, n=200, checkpoint=path)
    assert (resumed.value, resumed.warnings) == (whole.value, whole.warnings)
