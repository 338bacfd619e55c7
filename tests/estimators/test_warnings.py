"""Every kind of study gives every kind of warning, and its advice can be followed."""

import inspect
import re
import warnings

import attrs
import pytest

import desim
from desim import Crude, EstimateWarning, Exponential, FallsTo, ImportanceSampling, Normal, Reaches
from desim.optimize import best_parameters
from support.scripted import Scripted
from support.static_problems import Total

pytestmark = pytest.mark.filterwarnings("ignore::desim.EstimateWarning")


@attrs.frozen
class One(desim.Model):
    y: desim.Distribution = Exponential(rate=1.0)
    shift: float = 0.0

    def simulate(self, run):
        return {"y": run.draw("y") + self.shift}


@attrs.frozen
class Unrepeatable(One):
    def simulate(self, run):
        return {"y": run.draw("y") + self.shift + 1e-3 * (next(COUNTER) % 101)}


COUNTER = iter(range(10**12))
EVENT, N = Reaches("y", 1), 1000


def thin(model):
    return ImportanceSampling(model, {"y": Exponential(rate=2)})


class Wary(ImportanceSampling):
    def __init__(self, model):
        super().__init__(model, {})

    def prepare(self, target, pilot):
        pilot.warn("From the pilot.")
        return self


class Reviewing(ImportanceSampling):
    def __init__(self, model):
        super().__init__(model, {})

    def __desim_review__(self, draft):
        return attrs.evolve(draft, warnings=(*draft.warnings, "From the review."))


def two(model):
    return {"a": model, "b": attrs.evolve(model, shift=0.1)}


def comparison(make, model):
    return desim.compare(two(model), EVENT, estimator=make, n=N)


def optimum(make, model):
    space = {"shift": [0.0, 0.1]}
    return best_parameters(model, EVENT, space, estimator=make, n=N, final_n=N, max_rounds=2)


STUDIES = {
    "estimate": lambda make, model: make(model).estimate(EVENT, n=N),
    "compare": comparison,
    "its estimates": lambda make, model: comparison(make, model).estimates["b"],
    "difference": lambda make, model: comparison(make, model).difference("a", "b"),
    "compare_estimators": lambda make, model: desim.compare_estimators(
        {1: make(model)}, EVENT, n=N
    ),
    "best_parameters": optimum,
    "its estimate": lambda make, model: optimum(make, model).estimate,
    "derivative": lambda make, model: desim.derivative(make(model), EVENT, "shift", n=N),
    "gradient": lambda make, model: desim.gradient(make(model), EVENT, ["shift"], n=N),
}
SOURCES = {
    "tail": (thin, One(), "variance is infinite"),
    "pilot": (Wary, One(), "From the pilot."),
    "review": (Reviewing, One(), "From the review."),
    "model": (Crude, Unrepeatable(), "Unrepeatable"),
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("study", STUDIES)
def test_no_study_drops_a_warning(study, source):
    make, model, words = SOURCES[source]
    with warnings.catch_warnings(record=True, action="always", category=EstimateWarning) as raised:
        result = STUDIES[study](make, model)
    assert any(words in sentence for sentence in result.warnings)
    assert any(words in str(warning.message) for warning in raised)


@pytest.mark.parametrize("source", ["tail", "pilot", "review"])
def test_a_finished_checkpoint_keeps_its_warnings(source, tmp_path):
    make, model, words = SOURCES[source]
    first, again = (make(model).estimate(EVENT, n=N, checkpoint=tmp_path / "c") for _ in "12")
    assert first.warnings == again.warnings
    assert words in " ".join(again.warnings)


def test_an_infinite_variance_rules_no_model_out():
    models = {"thin": thin(One()), "likelier": Crude(One(shift=0.9))}
    assert set(desim.compare(models, EVENT, n=N).best) == {"thin", "likelier"}


@pytest.mark.parametrize("target", [Reaches("y", 0.5), FallsTo("y", -0.5)])
def test_a_thin_tail_is_found_on_either_side(target):
    narrow = ImportanceSampling(One(y=Normal(mean=0, sd=1)), {"y": Normal(mean=0, sd=0.6)})
    assert "variance is infinite" in narrow.estimate(target, n=N).warnings[0]


RARE = Reaches("total", 12)
TILTED = ImportanceSampling(Total(), {"term": Exponential(mean=1.2)})
WILD = ImportanceSampling(Total(terms=20), {"term": Exponential(mean=2)})
STREAMS = {"streams": {"term": desim.MRG32k3a(5)}}
#: An estimator, a target and settings that draw a warning, and the advice that must end it.
CASES = [
    (Crude(Total()), RARE, {}, "Raise n, or try CrossEntropy or Splitting."),
    (Crude(Total()), RARE, STREAMS, "Raise n, or try CrossEntropy."),
    (Crude(Total(term=desim.Constant(value=1))), RARE, {}, "Raise n."),
    (desim.Antithetic(Total()), RARE, {}, "Raise n, or try CrossEntropy or Splitting."),
    (
        TILTED,
        RARE,
        {},
        "Raise n, tilt further towards the target, or try CrossEntropy or Splitting.",
    ),
    (WILD, "total", {}, "Raise n, use a milder tilt, or try CrossEntropy."),
]


def followed(remedy, estimator, target, settings):
    """The estimate after doing what `remedy` says."""
    model = estimator.model
    if remedy in ("CrossEntropy", "Splitting"):
        estimator = getattr(desim, remedy)(model)
    elif remedy == "tilt further":
        estimator = ImportanceSampling(model, {"term": Exponential(mean=12)})
    elif remedy == "milder tilt":
        estimator = ImportanceSampling(model, {"term": Exponential(mean=1.05)})
    return estimator.estimate(target, **{"n": 2 * N if remedy == "Raise n" else N} | settings)


@pytest.mark.parametrize(("estimator", "target", "settings", "advice"), CASES)
def test_advice_can_be_followed_and_changes_something(estimator, target, settings, advice):
    first = estimator.estimate(target, n=N, **settings)
    assert first.warnings[-1].endswith(f". {advice}")
    for remedy in re.findall("Raise n|CrossEntropy|Splitting|tilt further|milder tilt", advice):
        then = followed(remedy, estimator, target, settings)
        if remedy == "Raise n":
            assert then.n > first.n
        else:
            assert then.interval != first.interval
            assert then.relative_error < min(0.5, first.relative_error)


class Advised(Crude):
    def __desim_review__(self, draft):
        return attrs.evolve(draft, warnings=draft.advice)


def test_a_run_that_met_its_relative_error_is_not_told_to_raise_n():
    first = Advised(One()).estimate("y", relative_error=0.05)
    lower = re.fullmatch(r"Lower relative_error to (\S+), or try CrossEntropy\.", first.warnings[0])
    assert Advised(One()).estimate("y", relative_error=float(lower[1])).n > 2 * first.n


def test_each_study_names_its_own_arguments_and_methods():
    (final,) = optimum(Advised, One()).estimate.warnings
    assert final.startswith("Raise final_n")
    scarce = desim.derivative(One(), Reaches("y", 3), "y.rate", n=N).warnings[0]
    assert scarce.endswith("pass ImportanceSampling with a fixed tilt in place of the model.")


def test_the_estimator_in_use_is_never_advised():
    tuned = desim.CrossEntropy(Total()).estimate(Reaches("total", 40), n=30)
    tuned_never = desim.CrossEntropy(Total(term=desim.Uniform(low=0, high=1))).estimate(RARE, n=30)
    for sentence in (*tuned.warnings, *tuned_never.warnings):
        assert not re.search("CrossEntropy|by_level=True", sentence)
    split = desim.Splitting(Total(terms=5), particles=2).estimate(Reaches("total", 40), n=20)
    assert tuned_never.warnings
    # Splitting's check has just run a tuned tilt, so it alone may advise one.
    unchecked = [each for each in split.warnings if "a check by importance sampling" not in each]
    assert unchecked
    assert not re.search("CrossEntropy|try Splitting", " ".join(unchecked))


def test_a_users_estimator_gives_its_own_advice():
    class Deep(desim.Estimator):
        def prepare(self, target, pilot):
            return Crude(self.model)

        def sample(self, target, batch):
            raise NotImplementedError

        def __desim_advice__(self, draft):
            return ["raise depth"]

    assert Deep(Total()).estimate(RARE, n=N).warnings[0].endswith("Raise n, or raise depth.")


def test_a_review_cannot_hide_what_others_found():
    class Silent(Wary):
        def __desim_review__(self, draft):
            return attrs.evolve(draft, warnings=())

    assert Silent(Total()).estimate(RARE, n=N).warnings == ("From the pilot.",)


def test_a_subclass_may_use_any_ordinary_name():
    names = "review advice options interval warnings inputs draft _options _doubts _advice"
    mine = type("Mine", (desim.ControlVariates,), dict.fromkeys(names.split(), "mine"))(One())
    assert mine.estimate("y", n=N).value == desim.ControlVariates(One()).estimate("y", n=N).value
    assert mine.inputs == "mine"
    assert "inputs=['y']" in repr(mine)


@pytest.mark.parametrize(
    ("member", "returned", "message"),
    [
        ("prepare", None, "prepare must return the estimator"),
        ("__desim_review__", (0, 1), "must return the draft"),
    ],
)
def test_a_hook_that_returns_the_wrong_thing_is_named(member, returned, message):
    broken = type("Broken", (Crude,), {member: lambda *_: returned})
    with pytest.raises(desim.UsageError, match=message):
        broken(One()).estimate("y", n=10)


def test_repr_shows_the_options():
    class Mine(Crude):
        def __init__(self, model, depth=3, unkept=None):
            super().__init__(model)
            self.depth = depth

    model = One()
    assert repr(Mine(model, 5)) == f"Mine({model!r}, depth=5)"
    assert repr(thin(model)).endswith("tilt={'y': Exponential(rate=2.0)}, partial_support=False)")
    nested = desim.Stratified(desim.ConditionalMC(model), "y", strata=4)
    assert repr(nested) == f"Stratified(ConditionalMC({model!r}), input='y', strata=4)"


@pytest.mark.parametrize(
    "estimator",
    [
        desim.Antithetic(One()),
        desim.ControlVariates(One()),
        desim.CrossEntropy(One()),
        desim.QuasiMonteCarlo(One()),
        desim.Splitting(One()),
        desim.Stratified(One(), "y"),
        thin(One()),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_the_repr_of_a_built_in_estimator_has_every_option_and_rebuilds_it(estimator):
    _, *names = inspect.signature(type(estimator)).parameters
    options = estimator.__desim_options__()
    assert sorted(options) == sorted(names)
    assert all(f"{name}={value!r}" in repr(estimator) for name, value in options.items())
    assert repr(type(estimator)(One(), **options)) == repr(estimator)


def test_no_estimator_is_advised_where_it_would_be_refused():
    assert thin(One()).estimate(EVENT, n=N).warnings[0].endswith("tail, or try CrossEntropy.")
    inherited = desim.derivative(thin(One()), EVENT, "shift", n=N).warnings[0]
    assert inherited.endswith("Use a tilt with a heavier tail.")
    sometimes = Scripted(lambda run: {"y": x if (x := run.draw("x")) > 1 else None})
    assert Advised(sometimes).estimate("y", n=N).warnings == ("Raise n.",)


@pytest.mark.parametrize(("target", "ending"), [(EVENT, ", or try Splitting."), ("y", ".")])
def test_runs_that_disagree_are_sent_to_splitting_only_for_an_event(target, ending):
    class Drifting(desim.CrossEntropy):
        def prepare(self, target, pilot):
            return Crude(One(shift=0.9 * (next(COUNTER) % 2)))

    checked = desim.check_tuning(Drifting(One()), target, runs=2, n=N)
    assert checked.warnings[-1].endswith(f"Raise round_size{ending}")
