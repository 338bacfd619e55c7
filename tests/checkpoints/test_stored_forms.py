"""What `prepare` learnt is stored, so that a resumed run does not tune again."""

import json
import re

import attrs
import pytest
import scipy.stats

import desim
from desim import Reaches
from desim._checkpoints.forms import FORMS, class_of
from desim._checkpoints.tunings import NoStoredForm, restored_tuning, stored_tuning
from desim._estimators.assembly import prepare
from desim._experiment.study import Study
from support.scaling import figures
from support.stored_runs import BUSY, FAR, SCIPY, Calls, Ends, Pairs, Two, interrupted_at, tuned

pytestmark = pytest.mark.filterwarnings("ignore::desim.EstimateWarning")

THIN = {"first": desim.Exponential(rate=3)}
COUNTS = Two(first=scipy.stats.binom(40, 0.1), second=desim.Bernoulli(p=0.1))
BOUNDED = Two(first=desim.Uniform(low=0, high=5), second=desim.Gamma(shape=2, rate=2))
CASES = {
    "by level": (tuned(Calls()), BUSY),
    "fixed": (desim.CrossEntropy(Calls(), by_level=False, round_size=200), BUSY),
    "mixture": (desim.CrossEntropy(Two(), round_size=400), FAR),
    "reshaped": (desim.CrossEntropy(Ends(), round_size=200), Reaches("product", 12.5)),
    "routes": (desim.CrossEntropy(Pairs(), round_size=200), Reaches("failed", 1)),
    "a mean": (tuned(Two()), "sum"),
    "scipy": (tuned(SCIPY), FAR),
    "counts": (tuned(COUNTS), Reaches("sum", 13)),
    "bounded": (tuned(BOUNDED), FAR),
    "thin tail": (desim.ImportanceSampling(Two(), THIN), Reaches("sum", 1)),
    "controls": (desim.ControlVariates(desim.ConditionalMC(Two())), "sum"),
    "quasi": (desim.QuasiMonteCarlo(Two()), "sum"),
    "paths": (desim.Splitting(Calls()), BUSY),
    "subset": (desim.Splitting(Two()), FAR),
}


@pytest.mark.parametrize(("estimator", "target"), CASES.values(), ids=CASES)
def test_a_run_resumes_to_the_same_digits_without_tuning(estimator, target, tmp_path, monkeypatch):
    path = tmp_path / "run.json"
    whole = estimator.estimate(target, n=200)
    with interrupted_at(100):
        assert estimator.estimate(target, n=200, checkpoint=path).partial
    if "form" not in json.loads(path.read_text())["run"]["tunings"]["0"]:
        with Study(seed=0, workers=1, executor=None, engine="auto") as study:
            stored_tuning(estimator, prepare(estimator, target, study, 200).final, target)
    monkeypatch.setattr(type(estimator), "prepare", None)
    for _ in ("unfinished", "finished"):
        resumed = estimator.estimate(target, n=200, checkpoint=path)
        assert figures(resumed) == figures(whole)
        assert repr(resumed.tuning) == repr(whole.tuning)
    assert not re.search(r'desim[./]|\.py\b|[".]_[a-z]|Distribution', path.read_text())


@pytest.mark.parametrize("name", FORMS)
def test_each_form_names_a_class_and_all_its_fields(name):
    kind, stored = class_of(name), set(FORMS[name].fields.values())
    if attrs.has(kind):
        assert {field.name for field in attrs.fields(kind) if field.init} == stored
    else:
        assert set(getattr(kind, "_fields", stored)) == stored


@pytest.mark.parametrize(
    "stored",
    [
        {"estimator": "trace", "options": {}, "learnt": {}},
        {"learnt": {"tuning": {"class": "os:system", "fields": {"command": "true"}}}},
        {"learnt": {"tuning": {"class": "Tuning", "fields": {}}}},
        {"learnt": {"tuning": {"the": "input third"}}},
    ],
)
def test_only_known_classes_are_rebuilt(stored):
    with pytest.raises(NoStoredForm):
        restored_tuning(desim.Crude(Two()), stored, "sum")


def test_a_users_own_prepare_runs_in_every_sitting(tmp_path):
    class InPlace(desim.Crude):
        def prepare(self, target, pilot):
            self.scale = 1 + 0 * pilot.batch(1).random()[0, 0]
            return self

        def sample(self, target, batch):
            return self.scale * batch.run(self.model, target).values

    with interrupted_at(50):
        InPlace(Two()).estimate("sum", n=100, checkpoint=tmp_path / "run.json")
    resumed = InPlace(Two()).estimate("sum", n=100, checkpoint=tmp_path / "run.json")
    assert resumed.value == desim.Crude(Two()).estimate("sum", n=100).value
