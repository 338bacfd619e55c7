import copy
import math
import os
import random
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest

import desim
from desim import Exponential, Reaches, UsageError, check_estimator
from desim._comparison.estimator_tests import bias, dependence
from support.static_problems import Total

BUILT_IN = {
    "Crude": desim.Crude,
    "ConditionalMC": desim.ConditionalMC,
    "ImportanceSampling": lambda model: desim.ImportanceSampling(
        model, {"x": Exponential(mean=1.3)}
    ),
    "CrossEntropy": desim.CrossEntropy,
    "Splitting": desim.Splitting,
    "ControlVariates": desim.ControlVariates,
    "Antithetic": desim.Antithetic,
    "Stratified": lambda model: desim.Stratified(model, "x"),
    "QuasiMonteCarlo": desim.QuasiMonteCarlo,
}


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def test_no_built_in_estimator_is_left_out():
    exported = (getattr(desim, name) for name in desim.__all__)
    estimators = [e for e in exported if isinstance(e, type) and issubclass(e, desim.Estimator)]
    assert {each.__name__ for each in estimators} == {"Estimator", *BUILT_IN}


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_estimator_passes(name):
    report = check_estimator(BUILT_IN[name])
    assert (len(report.answers), len(report.refused)) == ((3, 2) if name == "Splitting" else (5, 0))
    assert all(error < 0.06 * exact for _, error, exact in report.answers.values())


class Plain(desim.Estimator):
    def sample(self, target, batch):
        return self.changed(batch.run(self.model, target).values, batch)

    def changed(self, values, batch):
        return values


class SlightlyHigh(Plain):
    def changed(self, values, batch):
        return values * 1.002


class ForgetsWeights(desim.Estimator):
    def sample(self, target, batch):
        return batch.run(self.model, target, tilt={"x": Exponential(mean=1.2)}).values


class Twins(Plain):
    def changed(self, values, batch):
        return np.repeat(values[::2], 2)[: len(values)]


class SharedShift(Plain):
    def changed(self, values, batch):
        return values + 3 * (batch.random()[0, 0] - 0.5)


class StrataWithoutGroups(desim.Estimator):
    def sample(self, target, batch):
        ranks = batch.random(4).argsort(axis=0).argsort(axis=0)
        points = (ranks[:, :2] + batch.random(4)[:, 2:]) / len(batch)
        return batch.run(self.model, target, uniforms={"x": points[:, 0], "y": points[:, 1]})


class IgnoresTheSeed(desim.Estimator):
    def sample(self, target, batch):
        points = np.random.default_rng(batch.replications[0]).random((len(batch), 2))
        return batch.run(self.model, target, uniforms={"x": points[:, 0], "y": points[:, 1]})


class Remembers(Plain):
    last = 0.0

    def changed(self, values, batch):
        earlier, self.last = self.last, values[-1]
        return values + earlier * (batch.random()[:, 0] - 0.5)


class TunesItself(Plain):
    noise = 0.0

    def prepare(self, target, pilot):
        self.noise += 0.1
        return self

    def changed(self, values, batch):
        return values + self.noise * (batch.random()[:, 0] - 0.5)


class OutsideRandomness(Plain):
    def changed(self, values, batch):
        return values + 1e-3 * random.gauss()


class RandomTuning(TunesItself):
    def prepare(self, target, pilot):
        tuned = copy.copy(self)
        tuned.noise = random.random()
        return tuned


class Overconfident(Plain):
    def __desim_review__(self, draft):
        reach = draft.std_error / 5
        return attrs.evolve(draft, interval=(draft.value - reach, draft.value + reach))


@pytest.mark.parametrize(
    ("estimator", "complaint"),
    [
        (SlightlyHigh, "is biased: it gives 0.006 ± .* too much"),
        (ForgetsWeights, "is biased"),
        (Twins, "dependent observations: those 1 apart"),
        (SharedShift, "dependent observations"),
        (StrataWithoutGroups, "dependent observations: the means of the batches"),
        (IgnoresTheSeed, "dependent observations"),
        (Remembers, "keeps state between calls of sample"),
        (TunesItself, "keeps state between estimates"),
        (OutsideRandomness, "uses outside randomness"),
        (RandomTuning, "uses outside randomness"),
        (Overconfident, "intervals that are too narrow"),
    ],
)
def test_each_broken_rule_is_named(estimator, complaint, threads):
    with pytest.raises(AssertionError, match=f"{estimator.__name__} .*{complaint}"):
        check_estimator(estimator, executor=threads)


@pytest.mark.slow
def test_the_workers_are_other_processes():
    here = os.getpid()

    class Homesick(desim.Estimator):
        def sample(self, target, batch):
            return batch.run(self.model, target).values + (os.getpid() != here)

    with pytest.raises(AssertionError, match="on workers"):
        check_estimator(Homesick, n=2000)


def test_a_sound_estimator_gets_a_report(threads):
    class OnlyMeans(Plain):
        def prepare(self, target, pilot):
            if not isinstance(target, str):
                raise UsageError("It takes means.")
            return self

    report = check_estimator(OnlyMeans, n=2000, executor=threads)
    assert list(report.answers) == ["E[total] of TwoTasks", "E[arrivals] of TwoSources"]
    assert "Refused P[total reaches 6] of TwoTasks: It takes means." in str(report)


def test_it_checks_on_a_model_of_the_users(threads):
    tilted = desim.ImportanceSampling(Total(), {"term": Exponential(mean=20)})
    rare, options = Reaches("total", 20), {"executor": threads}
    assert check_estimator(tilted, rare, exact=math.exp(-20), **options).answers
    with pytest.raises(AssertionError, match="too little"):
        check_estimator(tilted, rare, exact=1.5 * math.exp(-20), **options)
    with pytest.raises(UsageError, match="Pass exact="):
        check_estimator(tilted, rare, **options)
    with pytest.raises(AssertionError, match="is biased"):
        check_estimator(SlightlyHigh(Total()), "total", **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Plain(Total()),), "an estimator and a target"),
        ((Plain, "total"), "an estimator and a target"),
        ((Total(),), "takes a class or a function"),
        ((lambda model: model,), "must make an estimator"),
        ((lambda model: desim.Stratified(model, "term"),), "refused every question.*'term'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(UsageError, match=message):
        check_estimator(*arguments)


@pytest.mark.parametrize("share", [0.002, 0.02, 0.1, 1.0])
def test_independent_observations_pass_however_skewed(share):
    generator = np.random.default_rng(0)
    for _ in range(20):
        runs = generator.lognormal(size=(20, 200)) * (generator.random((20, 200)) < share)
        assert dependence(runs, 5) is None
        assert share < 0.1 or bias(runs - share * math.exp(0.5), 1.0) is None
